"""Building the hooked FMU around a few lines of C, and running it in a scenario."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import fmpy

from petc_master.toolchain import find_compiler
from tests.plants.support import VARIABLE_STEPS
from tests.support import observer, run

SOURCE = Path(__file__).parent / "fmus" / "hooked.c"
HOOKS = {"make": "", "begin": "", "step": "flow(m, h)", "event": "", "get": "", "end": ""}
IRREGULAR = {"kind": "uniform", "min": 0.001, "max": 0.01}
EULER = "m->v[Y] += h * (m->v[U] - m->v[A] * m->v[Y])"
_REALS = {
    "a": ('causality="parameter" variability="fixed"', 'start="1"'),
    "y0": ('causality="parameter" variability="fixed"', 'start="1"'),
    "u": ('causality="input"', 'start="0"'),
    "y": ('causality="output"', ""),
    "z": ('causality="output"', ""),
}


def compile_c(source, target, *options, language="c"):
    target.parent.mkdir(parents=True, exist_ok=True)
    command = [*find_compiler(), "-shared", "-fPIC", "-w", "-x", language, "-", "-x", "none"]
    command += [*map(str, options), "-o", str(target), "-lm"]
    subprocess.run(command, input=source, text=True, check=True)


@cache
def _binary(source, *options):
    with tempfile.TemporaryDirectory() as folder:
        compile_c(source, Path(folder, "binary"), *options)
        return Path(folder, "binary").read_bytes()


def binaries(folder, version=2):
    return folder / "binaries" / (fmpy.platform_tuple if version == 3 else fmpy.platform)


def build(folder, version=2, *, top="", link=(), binary="Hooked", xml=None, **hooks):
    """An unpacked FMU. `xml` holds arguments of `description`, and `top` comes before the hooks."""
    macros = [
        f"#define ON_{name.upper()} {' '.join(code.split())}"
        for name, code in (HOOKS | hooks).items()
    ]
    source = SOURCE.read_text().replace('#include "hooks.h"', "\n".join([top, *macros]))
    (place := binaries(folder, version)).mkdir(parents=True, exist_ok=True)
    (place / f"{binary}.so").write_bytes(_binary(source, f"-DVERSION={version}", *link))
    (folder / "modelDescription.xml").write_text(description(version, **xml or {}))
    return str(folder)


def description(version, flags=VARIABLE_STEPS, exchange=False, head="", more="", time="", **roles):
    """`roles` replaces a variable's causality and variability. `exchange` may be "too"."""
    variables = []
    for reference, (name, (role, start)) in enumerate(_REALS.items()):
        common = f'name="{name}" valueReference="{reference}" {roles.get(name, role)}'
        scalar = f"<ScalarVariable {common}><Real {start}/></ScalarVariable>"
        variables.append(f"<Float64 {common} {start}/>" if version == 3 else scalar)
    interface = f'<CoSimulation modelIdentifier="Hooked" {flags}/>'
    if exchange:
        optional = 'completedIntegratorStepNotNeeded="true"' * (version == 2)
        other = interface * (exchange == "too")
        interface = f'<ModelExchange modelIdentifier="Hooked" {optional}/>{other}'
    if version == 3:
        return f"""<fmiModelDescription fmiVersion="3.0" modelName="Hooked" instantiationToken="h">
        {interface}{head}<ModelVariables>{"".join(variables)}
        <Float64 name="slope" valueReference="5" derivative="3"/>
        <Float64 name="t" valueReference="9" causality="independent" {time}/>{more}</ModelVariables>
        <ModelStructure><Output valueReference="3" dependencies=""/><Output valueReference="4"/>
        <ContinuousStateDerivative valueReference="5"/><InitialUnknown valueReference="3"/>
        <InitialUnknown valueReference="4"/><InitialUnknown valueReference="5"/>
        </ModelStructure></fmiModelDescription>"""
    return f"""<fmiModelDescription fmiVersion="2.0" modelName="Hooked" guid="h">{interface}{head}
    <ModelVariables>{"".join(variables)}
    <ScalarVariable name="slope" valueReference="5"><Real derivative="4"/></ScalarVariable>{more}
    </ModelVariables><ModelStructure>
    <Outputs><Unknown index="4" dependencies=""/><Unknown index="5"/></Outputs>
    <Derivatives><Unknown index="6"/></Derivatives>
    <InitialUnknowns><Unknown index="4"/><Unknown index="5"/><Unknown index="6"/></InitialUnknowns>
    </ModelStructure></fmiModelDescription>"""


def agent(model, **keys):
    return observer(model, ["y", "z"]) | keys


def simulate(*agents, engine="python", **keys):
    """The agents are p, q and r."""
    document = {"stop_time": 1.0, "agents": dict(zip("pqr", agents, strict=False))}
    return run(document | keys, engine=engine)


def ends(result, output="y"):
    return [outputs[output] for outputs in result.summary["final"].values()]


def said(result):
    return " | ".join(result.summary["notes"])
