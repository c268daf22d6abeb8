"""Finding an FMU's binary for this platform, or compiling its sources into one."""

import logging
import tempfile
from pathlib import Path

import fmpy

from petc_master.errors import InputError
from petc_master.plants.archive import checksum
from petc_master.plants.model import Interface, Model

_logger = logging.getLogger(__name__)
_SUFFIX: str = fmpy.sharedLibraryExtension


def platforms(model: Model) -> list[str]:
    return sorted({path.parent.name for path in _shipped_binaries(model)})


def this_platform(model: Model) -> str:
    # Before FMI 3 the folders' names do not tell ARM from x86.
    return str(fmpy.platform_tuple if model.version == 3 else fmpy.platform)


def has_sources(model: Model) -> bool:
    return bool(model.description.buildConfigurations)


def find_binary(model: Model, interface: Interface) -> Path:
    identifier = model.interfaces[interface].modelIdentifier or ""
    if not identifier or Path(identifier.replace("\\", "/")).name != identifier:
        raise InputError(
            f"the modelIdentifier '{identifier}' is not a name",
            "Export the FMU again.",
            key="model",
        )
    for platform in (fmpy.platform_tuple, this_platform(model)):
        if (binary := model.folder / "binaries" / platform / (identifier + _SUFFIX)).is_file():
            return binary
    if has_sources(model):
        return _compiled(model, identifier)
    there = ", ".join(p.relative_to(model.folder).as_posix() for p in _shipped_binaries(model)[:8])
    raise InputError(
        f"{model.name} has no binaries/{this_platform(model)}/{identifier}{_SUFFIX} and lists no "
        f"sources; it has {there or 'no binary at all'}",
        f"Export it for {this_platform(model)}, or with its source code.",
        key="model",
    )


def _shipped_binaries(model: Model) -> list[Path]:
    files = sorted((model.folder / "binaries").glob("*/*"))
    return [path for path in files if path.suffix in (".so", ".dll", ".dylib")]


def _compiled(model: Model, identifier: str) -> Path:
    """Kept under its checksum, so that a damaged one is not taken."""
    folder: Path = model.folder / "binaries" / "compiled" / fmpy.platform_tuple / identifier
    for binary in folder.glob(f"*{_SUFFIX}"):
        if binary.stem == str(checksum(binary)):
            return binary
    _logger.info("Compiling the sources of %s.", model.name)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as work:
        built = Path(work) / (identifier + _SUFFIX)
        _compile(model, identifier, built)
        return built.replace(folder / f"{checksum(built)}{_SUFFIX}")


def _compile(model: Model, identifier: str, output: Path) -> None:
    from petc_master.modelica.compiler import compile_library

    configurations = model.description.buildConfigurations
    configuration = next(
        (each for each in configurations if each.modelIdentifier == identifier), configurations[0]
    )
    sets = configuration.sourceFileSets
    root = model.folder / "sources"

    def inside(name: str) -> Path:
        path = (root / name.replace("\\", "/")).resolve()
        if not (path.is_relative_to(model.folder.resolve()) and path.exists()):
            raise InputError(
                f"{model.name} has no binary for {this_platform(model)}, and its source '{name}' "
                "is not in the FMU",
                "Export it again.",
                key="model",
            )
        return path

    sources = [inside(name) for each in sets for name in each.sourceFiles]
    folders = [inside(name) for each in sets for name in each.includeDirectories]
    defines = [
        f"{definition.name}={definition.value}" if definition.value else definition.name
        for each in sets
        for definition in each.preprocessorDefinitions
        if not definition.optional
    ]
    compile_library(
        [source for source in sources if source.suffix != ".h"],
        output,
        include=[_headers(model, output.parent), root, *folders],
        defines=defines,
    )


def _headers(model: Model, folder: Path) -> Path:
    """FMI's headers, made to export plain names whatever prefix the sources ask for."""
    for header in (Path(fmpy.__file__).parent / "c-code").glob(f"fmi{model.version}*.h"):
        undefine = f"#undef FMI{model.version}_FUNCTION_PREFIX\n".encode()
        (folder / header.name).write_bytes(undefine + header.read_bytes())
    return folder
