"""Finding an FMU's binary for this platform, or compiling its sources into one."""

import logging
import shutil
import tempfile
from codecs import BOM_UTF8
from pathlib import Path

import fmpy

from petc_master.errors import InputError
from petc_master.plants.description.archive import checksum, replacing
from petc_master.plants.description.declared import Interface, Model
from petc_master.plants.description.processors import processors_of
from petc_master.toolchain import compile_library

_logger = logging.getLogger(__name__)
_LIBRARIES = (".so", ".dll", ".dylib")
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
    exact, usual = (
        Path(model.folder, "binaries", platform, identifier + _SUFFIX)
        for platform in (fmpy.platform_tuple, this_platform(model))
    )
    for binary in (exact, usual):
        if binary.is_file() and _is_sound(binary) and not _foreign_processor(binary):
            return binary
    if stray := _lone_binary(model, interface):
        return stray
    foreign = _foreign_processor(usual)
    if has_sources(model):
        # Another computer may share the cache, and needs the binary that is there.
        _build(model, identifier, binary := exact if foreign else usual)
        return binary
    if foreign:
        raise InputError(
            f"the binary of {model.name} is for {foreign} processors, this computer has "
            f"{_processor()}, and the FMU lists no sources",
            f"Export it for {fmpy.platform_tuple}, or with its source code.",
            key="model",
        )
    there = ", ".join(p.relative_to(model.folder).as_posix() for p in _shipped_binaries(model)[:8])
    raise InputError(
        f"{model.name} has no binaries/{this_platform(model)}/{identifier}{_SUFFIX} and lists no "
        f"sources; it has {there or 'no binary at all'}",
        f"Export it for {this_platform(model)}, or with its source code.",
        key="model",
    )


def function_prefix(model: Model, interface: Interface, binary: Path) -> str:
    """FMI 1 puts it before each function's name. A binary of another name may use that one."""
    identifier: str = model.interfaces[interface].modelIdentifier
    if binary.stem != identifier and _exports(binary, f"{binary.stem}_fmiInstantiate"):
        return binary.stem
    return identifier


def misnamed_binary(model: Model, interface: Interface) -> str:
    """The file that is taken in place of the one that the description names, if any."""
    stray = _lone_binary(model, interface)
    return stray.name if stray else ""


def _lone_binary(model: Model, interface: Interface) -> Path | None:
    folders = (fmpy.platform_tuple, this_platform(model))
    here = [path for path in _shipped_binaries(model) if path.parent.name in folders]
    here = [path for path in here if not _foreign_processor(path)]
    names = {flags.modelIdentifier for flags in model.interfaces.values()}
    if any(path.stem == model.interfaces[interface].modelIdentifier for path in here):
        return None
    entry = "_fmiInstantiate" if model.version == 1 else f"fmi{model.version}Instantiate"
    found = [path for path in here if path.stem not in names and _exports(path, entry)]
    return found[0] if len(found) == 1 else None


def _processor() -> str:
    return str(fmpy.platform_tuple).partition("-")[0]


def _foreign_processor(binary: Path) -> str:
    """The one that it is for, if that is not this computer's. One that we compiled is for ours."""
    found = set() if _seal(binary).exists() else processors_of(binary)
    return "" if _processor() in found else " and ".join(sorted(found))


def _exports(binary: Path, name: str) -> bool:
    return name.encode() in binary.read_bytes()


def _shipped_binaries(model: Model) -> list[Path]:
    files = sorted((model.folder / "binaries").glob("*/*"))
    return [path for path in files if path.suffix in _LIBRARIES and not _seal(path).exists()]


def _seal(binary: Path) -> Path:
    """The checksum of a binary that was compiled here, which the FMU's zip cannot vouch for."""
    return binary.with_name(f"{binary.name}.compiled")


def _is_sound(binary: Path) -> bool:
    seal = _seal(binary)
    return not seal.exists() or seal.read_bytes() == b"%d" % checksum(binary)


def _build(model: Model, identifier: str, binary: Path) -> None:
    _logger.info("Compiling the sources of %s.", model.name)
    try:
        with tempfile.TemporaryDirectory(dir=model.folder) as work:
            built = Path(work) / binary.name
            _compile(model, identifier, built)
            with replacing(_seal(binary)) as seal:
                seal.write(b"%d" % checksum(built))
            built.replace(binary)
    except OSError as error:
        raise InputError(
            f"the binary of {model.name} cannot be written to {model.folder}: {error.strerror}",
            "Free some space, or set COSIM_CACHE to a folder that can be written.",
        ) from None


def _compile(model: Model, identifier: str, output: Path) -> None:
    configurations = model.description.buildConfigurations
    configuration = next(
        (each for each in configurations if each.modelIdentifier == identifier), configurations[0]
    )
    sets = configuration.sourceFileSets
    folder = _with_plain_names(model, output.parent)
    root = folder / "sources"

    def inside(name: str) -> Path:
        path = (root / name.replace("\\", "/")).resolve()
        if not (path.is_relative_to(folder.resolve()) and path.exists()):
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
        (folder / header.name).write_bytes(_no_prefix(model) + header.read_bytes())
    return folder


def _with_plain_names(model: Model, work: Path) -> Path:
    """Sources with an FMI header of their own, as 20-sim's, find that first: so mend a copy."""
    name = f"fmi{model.version}Functions.h"
    if not any((model.folder / "sources").rglob(name)):
        return model.folder
    copy = work / "copy"
    skipped = shutil.ignore_patterns("binaries", work.name)
    shutil.copytree(model.folder, copy, ignore=skipped)
    for header in (copy / "sources").rglob(name):
        header.write_bytes(_no_prefix(model) + header.read_bytes().removeprefix(BOM_UTF8))
    return copy


def _no_prefix(model: Model) -> bytes:
    return f"#undef FMI{model.version}_FUNCTION_PREFIX\n".encode()
