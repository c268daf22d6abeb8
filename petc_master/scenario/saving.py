"""A scenario as the files that hold it in some folder."""

import os
from pathlib import Path

from petc_master.locations import cache_folder, shipped_models
from petc_master.scenario.model import Scenario
from petc_master.scenario.writing import as_toml, with_paths


def files_of(scenario: Scenario, path: Path) -> dict[Path, bytes]:
    """Its document with paths that start at that place, and beside it all that the cache holds.

    That is the matrix of a large V, and the files of a scenario that came from a stored result.
    """
    files: dict[Path, bytes] = {}
    moved, certificate = {}, scenario.spec.certificate
    matrix = certificate.squares.file if certificate and certificate.squares else ""
    unpacked, copy = cache_folder("inputs").absolute(), path.with_suffix(".files")
    for written in sorted(_paths(scenario)):
        place = scenario.files.find(written).absolute()
        if written == matrix:
            files[path.with_suffix(".V.npy")] = place.read_bytes()
            place = path.with_suffix(".V.npy")
        elif place.is_relative_to(unpacked):
            # All of them, since a Modelica source may use its neighbours.
            root = unpacked.joinpath(*place.relative_to(unpacked).parts[:2])
            stored = (each for each in root.rglob("*") if each.is_file())
            files |= {copy / each.relative_to(root): each.read_bytes() for each in stored}
            place = copy / place.relative_to(root)
        moved[written] = _relative(place, path.parent)
    heading = scenario.synthesised.heading if scenario.synthesised else ""
    return files | {path: (heading + as_toml(with_paths(scenario.document, moved))).encode()}


def _paths(scenario: Scenario) -> set[str]:
    written = scenario.written_paths()
    for plant in scenario.spec.plants.values():
        written += [plant.model or "", *plant.libraries, *plant.named_files(scenario.files)]
    network = scenario.document.get("network", {})
    for table in (network.get("topology", {}), network.get("medium", {}).get("dbc", {})):
        written.append(table if isinstance(table, str) else table.get("file", ""))
    return set(written) - {"", *shipped_models(), *scenario.files.generated}


def _relative(path: Path, folder: Path) -> str:
    # Only the folders are resolved: a model's neighbours are those beside its link.
    target = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return target.as_posix()
