"""The whole way from Modelica sources to an FMU."""

import re
from collections.abc import Callable
from pathlib import Path

from petc_master.modelica import cautions
from petc_master.modelica.export.c_equations import equations_header
from petc_master.modelica.export.c_tables import model_header
from petc_master.modelica.export.description import MAIN_SOURCE, model_description
from petc_master.modelica.export.layout import Layout
from petc_master.modelica.flattening.flatten import flatten
from petc_master.modelica.reading.sources import Sources
from petc_master.modelica.seal import write_sealed
from petc_master.modelica.structure.system import System
from petc_master.toolchain import FMI_PLATFORM, LIBRARY_SUFFIX, compile_library


def build_fmu(
    sources: Sources,
    model_class: str | None,
    guid_of: Callable[[str], str],
    runtime: Path,
    work: Path,
) -> Path:
    """Build in the empty folder `work`, and return the FMU there."""
    system = System(flatten(sources, model_class))
    layout = Layout(system)
    guid = guid_of(system.model.name)
    identifier = re.sub(r"[^A-Za-z0-9_]|^(?=\d)", "_", system.model.name)[-100:]
    code = {file.name: file.read_bytes() for file in sorted(runtime.glob("*.[ch]"))}
    code["model.h"] = model_header(system, layout, identifier, guid).encode()
    code["equations.h"] = equations_header(system, layout).encode()
    for name, text in code.items():
        (work / name).write_bytes(text)
    binary, fmu = work / f"model{LIBRARY_SUFFIX}", work / "model.fmu"
    compile_library([work / MAIN_SOURCE], binary, defines=["FMI2_OVERRIDE_FUNCTION_PREFIX"])
    members = {
        "modelDescription.xml": model_description(system, layout, identifier, guid),
        f"binaries/{FMI_PLATFORM}/{identifier}{LIBRARY_SUFFIX}": binary.read_bytes(),
        **{f"sources/{name}": text for name, text in code.items()},
        **cautions.stored(system.model.cautions),
    }
    write_sealed(fmu, members)
    return fmu
