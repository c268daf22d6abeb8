"""A scenario as the files that hold it in some folder."""

import os
from pathlib import Path

from petc_master.locations import shipped_models
from petc_master.scenario.model import Scenario
from petc_master.scenario.writing import as_toml, with_paths


def files_of(scenario: Scenario, path: Path, heading: str = "") -> dict[Path, bytes]:
    """Its document with paths that start at that place, and beside it the matrix of a large V."""
    files, certificate = {}, scenario.spec.certificate
    moved = {each: _relative(scenario.files.find(each), path.parent) for each in _paths(scenario)}
    if certificate and certificate.squares:
        beside = path.with_suffix(".V.npy")
        files[beside] = scenario.files.find(certificate.squares.file).read_bytes()
        moved[certificate.squares.file] = beside.name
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
