"""Built FMUs, kept by the content of all that went into them."""

import hashlib
import logging
import platform
import shutil
import sys
import uuid
import zipfile
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from petc_master import toolchain
from petc_master.errors import InputError
from petc_master.locations import MODELS, cache_folder
from petc_master.modelica import GENERATION_TOOL
from petc_master.modelica.cautions import warnings_in
from petc_master.modelica.reading.installed import stamp, stored_as
from petc_master.modelica.reading.sources import Sources, read_sources
from petc_master.modelica.seal import is_intact

__all__ = ["GENERATION_TOOL", "cached_fmu", "fmu_of"]
RUNTIME = MODELS / "runtime"
_log = logging.getLogger(__name__)


def cached_fmu(
    source: Path, *, model_class: str | None = None, libraries: Sequence[Path] = ()
) -> Path:
    """The FMU of a Modelica model. The warnings about its source are logged."""
    fmu = fmu_of(source, model_class, libraries)
    with zipfile.ZipFile(fmu) as archive:
        for text in warnings_in(zipfile.Path(archive)):
            _log.warning("Warning: %s", text)
    return fmu


def fmu_of(source: Path, model_class: str | None, libraries: Sequence[Path]) -> Path:
    """It is built if the cache has no sound copy."""
    sources = read_sources(source, libraries)
    library = [line for file in sources.standard.values() for line in stamp(file)]
    tables = [f"{name} {_digest_of(f)}" for name, files in sources.tables.items() for f in files]
    content = _digest([_generator(), *sorted(sources.texts.values()), *library, *tables])
    layout = [
        part
        for file, text in sources.texts.items()
        for part in (stored_as(file).name, file.name, text)
    ]
    machine = [sys.platform, platform.machine(), str(sys.maxsize)]
    name = f"{_digest([content, model_class or '', *layout, *machine])[:32]}.fmu"
    folder = cache_folder("models")
    try:
        return _entry(folder / name, sources, model_class, content)
    except OSError as error:
        problem = f"the cache {folder} cannot be written ({error.strerror})"
    try:
        return _entry(_spare_folder(problem) / name, sources, model_class, content)
    except OSError as error:
        raise InputError(
            f"{problem}, nor can a temporary folder ({error.strerror})",
            "Free some space, or set COSIM_CACHE to a folder that can be written.",
        ) from None


def _entry(path: Path, sources: Sources, model_class: str | None, content: str) -> Path:
    if is_intact(path):
        return path
    from filelock import FileLock

    from petc_master.modelica.building import build_fmu

    def guid_of(class_name: str) -> str:
        return f"{{{uuid.UUID(_digest([content, class_name])[:32])}}}"

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if not is_intact(path):
            # Under the lock the name is ours, and what a killed build left there is cleared.
            work = path.with_suffix(".build")
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir()
            try:
                build_fmu(sources, model_class, guid_of, RUNTIME, work).replace(path)
            finally:
                shutil.rmtree(work, ignore_errors=True)
    return path


@cache
def _spare_folder(problem: str) -> Path:
    _log.warning("Models are built anew on each run: %s. Set COSIM_CACHE to another.", problem)
    return toolchain.spare_folder()


@cache
def _generator() -> str:
    here = Path(__file__).parent
    files = [*here.rglob("*.py"), *RUNTIME.glob("*.[ch]")]
    files.append(Path(toolchain.__file__))
    return _digest(
        f.read_text(encoding="utf-8") for f in sorted(files, key=lambda f: f.parts[:-3:-1])
    )


def _digest_of(file: Path) -> str:
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=file) from None


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="surrogatepass")).hexdigest()
