"""A scenario's files in one zip, so that a result or a sweep's job runs on any machine."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePath, PurePosixPath

from filelock import FileLock

from petc_master.errors import InputError
from petc_master.locations import MODELS, cache_folder
from petc_master.modelica.reading.sources import read_sources
from petc_master.results.guarantee.fingerprint import model_files
from petc_master.scenario.files import Files, standard_library_key
from petc_master.scenario.model import Scenario
from petc_master.text import MEBIBYTE

MAX_UNPACKED_BYTES = 4096 * MEBIBYTE
_INDEX, _INSTALLED = "paths.json", "installed.json"


def pack_files(
    scenario: Scenario, largest_file: int = MAX_UNPACKED_BYTES
) -> tuple[bytes, list[str]]:
    """The zip, and the paths that were left out for their size."""
    needs: dict[str, tuple[Path, list[Path]]] = {}
    for written in scenario.written_paths():
        path = scenario.files.find_model(written)
        needs[written] = path, [path] if path.is_file() else []
    for plant in {(p.model, p.libraries): p for p in scenario.spec.plants.values()}.values():
        # A model from matrices is made anew from the scenario, which holds them.
        if plant.model is not None and plant.model not in scenario.files.generated:
            earlier = needs.get(plant.model, (None, []))[1]
            files = earlier + model_files(scenario, plant)
            needs[plant.model] = scenario.files.find_model(plant.model), files
            needs |= {each: (scenario.files.find(each), []) for each in plant.libraries}
    too_large = [
        written
        for written, (_, files) in needs.items()
        if sum(file.stat().st_size for file in files) > largest_file
    ]
    kept = {written: need for written, need in needs.items() if written not in too_large}
    files = sorted({file for _, files in kept.values() for file in files})
    # A library with no stored file, as the standard one is, is noted by its place on this machine.
    stored = {each for file in files for each in (file.resolve(), *file.resolve().parents)}
    libraries = {each for plant in scenario.spec.plants.values() for each in plant.libraries}
    places = {written: kept[written][0].resolve() for written in sorted(libraries & kept.keys())}
    installed = {written: str(place) for written, place in places.items() if place not in stored}
    kept = {written: need for written, need in kept.items() if written not in installed}
    installed |= _standard_libraries(scenario)
    members = _member_names([*files, *(path for path, _ in kept.values())])
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        index = {written: members[path] for written, (path, _) in kept.items()}
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index))
        if installed:
            archive.writestr(zipfile.ZipInfo(_INSTALLED), json.dumps(installed))
        for member, file in {members[file]: file for file in files}.items():
            method = zipfile.ZIP_STORED if zipfile.is_zipfile(file) else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(member), file.read_bytes(), method, 1)
    return buffer.getvalue(), too_large


def _standard_libraries(scenario: Scenario) -> dict[str, str]:
    """Where each model finds its own, so that a later run takes no other version."""
    files, found = scenario.files, {}
    plants = scenario.spec.plants.values()
    for model, libraries in sorted({(p.model, p.libraries) for p in plants if p.model}):
        if (path := files.find_model(model)).suffix.lower() == ".mo":
            standard = read_sources(path, files.find_libraries(model, libraries)).standard
            if "Modelica" in standard:
                found[standard_library_key(model, libraries)] = str(standard["Modelica"])
    return found


def _member_names(paths: list[Path]) -> dict[Path, str]:
    """The user's files keep their places relative to one another."""
    full = {path: Path(os.path.normpath(path.absolute())) for path in paths}
    own = [path.parent for path in full.values() if not path.is_relative_to(MODELS)]
    roots = _roots(own) | {"shipped": MODELS}
    return {
        given: next(
            f"{name}/{path.relative_to(root).as_posix()}"
            for name, root in reversed(roots.items())
            if path.is_relative_to(root)
        )
        for given, path in full.items()
    }


def _roots(folders: Sequence[PurePath]) -> dict[str, PurePath]:
    """One for each drive, since on Windows two drives have no folder in common."""
    roots: dict[PurePath, PurePath] = {}
    for folder in folders:
        root = roots.get(drive := folder.parents[-1] if folder.parents else folder, folder)
        roots[drive] = next(each for each in (root, *root.parents) if folder.is_relative_to(each))
    return {f"files{number or ''}": root for number, root in enumerate(roots.values())}


def unpack_files(bundle: bytes, fallback: Path) -> Files:
    """Lay the files out in the cache. Those that were left out are sought in `fallback`."""
    folder = cache_folder("inputs") / hashlib.sha256(bundle).hexdigest()[:32]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")), zipfile.ZipFile(io.BytesIO(bundle)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError(f"they exceed {MAX_UNPACKED_BYTES // MEBIBYTE} MiB")
            for member in archive.namelist():
                path, content = _inside(folder, member), archive.read(member)
                if not (path.is_file() and path.read_bytes() == content):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(content)
            index = json.loads(archive.read(_INDEX))
            has_installed = _INSTALLED in archive.namelist()
            installed = json.loads(archive.read(_INSTALLED)) if has_installed else {}
        moved = {written: _inside(folder, name) for written, name in index.items()}
        for written, place in installed.items():
            # An empty folder sends the compiler on to MODELICAPATH.
            moved[written] = Path(place) if Path(place).exists() else folder / "absent"
        for path in moved.values():
            if not path.exists():
                path.mkdir(parents=True, exist_ok=True)
        return Files(fallback, moved)
    except (OSError, ValueError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"the scenario's stored files cannot be unpacked: {error}",
            "Run the original scenario file, or set COSIM_CACHE to a folder that can be written.",
        ) from None


def _inside(folder: Path, member: str) -> Path:
    parts = PurePosixPath(member).parts
    if any(part in ("/", "..") or "\\" in part or ":" in part[:2] for part in parts):
        raise ValueError(f"the name '{member}' leads out of its folder")
    return folder.joinpath(*parts)
