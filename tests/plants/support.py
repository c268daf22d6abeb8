"""Building the quirky FMU, and opening and driving plants."""

import math
import random
import tempfile
import zipfile
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import fmpy
from fmpy import fmi1, fmi2, fmi3

from petc_master.plants.loader import PlantLoader
from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from petc_master.ticks import to_ticks
from petc_master.toolchain import compile_library

SOURCE = Path(__file__).parent / "fmus" / "quirky.c"
VARIABLE_STEPS = 'canHandleVariableCommunicationStepSize="true"'
_REALS = (
    ("a", "parameter", 1),
    ("x0", "parameter", 1),
    ("at", "parameter", 0.25),
    ("u", "input", 0),
    ("y", "output", None),
    ("z", "output", None),
)


@cache
def _binary(version):
    """The source, with a stub that fails for every function that it leaves out."""
    classes = {1: [fmi1.FMU1Slave], 2: [fmi2.FMU2Slave, fmi2.FMU2Model], 3: [fmi3.FMU3Slave]}
    names = {name for kind in classes[version] for name in dir(kind) if name[:4] == f"fmi{version}"}
    source = SOURCE.read_text()
    for name in sorted(name.replace("fmi1", "Quirky_fmi") for name in names):
        if f"{name}(" not in source:
            source += f"int {name}(void) {{ return ERROR; }}\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "all.c").write_text(source)
        compile_library([Path(folder, "all.c")], Path(folder, "q"), defines=[f"VERSION={version}"])
        return Path(folder, "q").read_bytes()


def _variables(version):
    for reference, (name, causality, start) in enumerate(_REALS):
        value = "" if start is None else f'start="{start}"'
        role = f'causality="{causality}"' + ' variability="fixed"' * (causality == "parameter")
        if (version, causality) == (1, "parameter"):
            role = 'variability="parameter"'
        head = f'name="{name}" valueReference="{reference}" {role}'
        scalar = f"<ScalarVariable {head}><Real {value}/></ScalarVariable>"
        yield f"<Float64 {head} {value}/>" if version == 3 else scalar


def description(quirk, version=2, flags=VARIABLE_STEPS, model_exchange=False):
    variables = "\n".join(_variables(version))
    if version == 1:
        return f"""<fmiModelDescription fmiVersion="1.0" modelName="Quirky" guid="{quirk}"
          modelIdentifier="Quirky" numberOfContinuousStates="0" numberOfEventIndicators="0">
        <ModelVariables>{variables}
        <ScalarVariable name="minus_y" valueReference="4" alias="negatedAlias"><Real/>
        </ScalarVariable>
        <ScalarVariable name="on" valueReference="0" causality="input" variability="discrete">
        <Boolean start="false"/></ScalarVariable></ModelVariables>
        <Implementation><CoSimulation_StandAlone><Capabilities {flags}/>
        </CoSimulation_StandAlone></Implementation></fmiModelDescription>"""
    if version == 3:
        return f"""<fmiModelDescription fmiVersion="3.0" modelName="Quirky"
          instantiationToken="{quirk}"><CoSimulation modelIdentifier="Quirky" {flags}/>
        <ModelVariables>{variables}
        <Float64 name="t" valueReference="9" causality="independent"/></ModelVariables>
        <ModelStructure><Output valueReference="4" dependencies=""/>
        <Output valueReference="5" dependencies="3"/><InitialUnknown valueReference="4"/>
        <InitialUnknown valueReference="5"/></ModelStructure></fmiModelDescription>"""
    return f"""<fmiModelDescription fmiVersion="2.0" modelName="Quirky" guid="{quirk}"
      numberOfEventIndicators="1">{'<ModelExchange modelIdentifier="Quirky"/>' * model_exchange}
    <CoSimulation modelIdentifier="Quirky" {flags}/>
    <ModelVariables>{variables}
    <ScalarVariable name="der(y)" valueReference="6"><Real derivative="5"/></ScalarVariable>
    </ModelVariables><ModelStructure>
    <Outputs><Unknown index="5" dependencies=""/><Unknown index="6" dependencies="4"/></Outputs>
    <Derivatives><Unknown index="7"/></Derivatives>
    <InitialUnknowns><Unknown index="5"/><Unknown index="6"/><Unknown index="7"/></InitialUnknowns>
    </ModelStructure></fmiModelDescription>"""


def members(quirk="sound", version=2, **options):
    platform = fmpy.platform_tuple if version == 3 else fmpy.platform
    return {
        "modelDescription.xml": description(quirk, version, **options),
        f"binaries/{platform}/Quirky{fmpy.sharedLibraryExtension}": _binary(version),
    }


def pack(path, files):
    """With fixed dates, so that the same FMU has the same hash and is tried only once."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return path


def unpacked(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@contextmanager
def opener(stop=1.0):
    """A call that opens a plant; all are closed at the end."""
    with PlantLoader(Files(Path()), to_ticks(stop)) as loader, ExitStack() as stack:

        def open_plant(model, name="p", **keys):
            plant = loader.open(name, FmuSpec(model=str(model), **keys))
            stack.callback(plant.close)
            return plant

        yield open_plant


def irregular(stop, seed=1):
    """Ticks 1 to 10 ms apart, each followed by another 1 ns later, and then `stop`."""
    draw, tick, ticks = random.Random(seed), 0, []
    while (tick := tick + draw.randint(10**6, 10**7)) < to_ticks(stop) - 10**6:
        ticks += (tick, tick + 1)
    return [*ticks, to_ticks(stop)]


def final(plant, ticks, name="y", **inputs):
    """The variable after a run with constant inputs."""
    read = plant.reader([name])
    plant.writer(list(inputs))(list(inputs.values()))
    plant.start()
    for tick in ticks:
        plant.advance(tick)
    return read()[0]


def exact(time, a=1.0, x0=1.0, u=0.0):
    return u / a + (x0 - u / a) * math.exp(-a * time)


def notes(plant):
    report = plant.report()
    return " | ".join(report.notes + report.outside_proof)
