"""From a scenario to a package that other masters run, and that carries the scenario itself."""

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

from petc_master.export.fmu import OUTSIDE_THE_PROOF
from petc_master.plants.loader import PlantLoader
from petc_master.results.guarantee.fingerprint import fingerprint
from petc_master.results.sources import open_scenario
from petc_master.results.storage.bundle import pack_files
from petc_master.scenario.merging import Table
from petc_master.scenario.model import Scenario
from petc_master.scenario.writing import as_toml, with_paths
from petc_master.ssp.carried import FOLDER, RECORD, SCENARIO, record
from petc_master.ssp.importing import read_system
from petc_master.ssp.outlining import Outliner
from petc_master.ssp.package import DESCRIPTION
from petc_master.ssp.writing import description_of

_FOR_AGENTS = (
    "In another master each agent samples on the master's grid, and a packet takes one step: the "
    f"scenario's own clocks, delays, losses, medium and noise are not there. {OUTSIDE_THE_PROOF}"
)


def export_ssp(scenario: Scenario, path: Path) -> list[str]:
    """Write the package, and say what its user should know."""
    with PlantLoader(scenario.files, scenario.stop, scenario.start) as loader:
        top, trial = loader.scratch() / "package", loader.scratch() / "imported"
        outliner = Outliner(scenario, loader, top)
        outline, caveats = outliner.outline, [_FOR_AGENTS] if scenario.spec.agents else []
        (top / DESCRIPTION).write_bytes(description_of(outline, " ".join(caveats)))
        files, moved, absent = _own_files(scenario, outliner.shared)
        document = with_paths(_document(scenario), moved)
        shared = {source: (top / source).read_bytes() for source in outliner.shared.values()}
        if scenario.spec.certificate and scenario.spec.certificate.proof:
            _write(trial, files | shared | {SCENARIO: as_toml(document).encode()})
            _keep_proof(document, scenario, open_scenario(trial))
        files[SCENARIO] = as_toml(document).encode()
        _write(top / FOLDER, files)
        # As an import will read it, so that only a later change can make the two differ.
        facts = read_system(top, loader).facts()
        _write(top, {RECORD: record(facts, list(files), list(shared))})
        _zip(top, path)
    warnings = outliner.warnings + [
        f"the library {place} is not in the package, and an import needs it for the models"
        for place in absent
    ]
    return [
        f"It is SSP {outline.version}, for a step of {outline.step!r} s or less. "
        f"FMUs: {len(outline.members)}, connections: {len(outline.links)}.",
        *caveats,
        *(f"Warning: {text}." for text in warnings),
    ]


def _own_files(
    scenario: Scenario, shared: Mapping[str, str]
) -> tuple[dict[str, bytes], dict[str, str], list[Path]]:
    """What a result would store but for the FMUs; the new paths; and the libraries left out."""
    with zipfile.ZipFile(io.BytesIO(pack_files(scenario)[0])) as bundle:
        contents = {name: bundle.read(name) for name in bundle.namelist()}
    places: dict[str, str] = json.loads(contents.pop("paths.json"))
    installed: dict[str, str] = json.loads(contents.pop("installed.json", "{}"))
    fmus = tuple(f"{places.pop(written)}/" for written in shared)
    needed = tuple(f"{place}/" for place in places.values() if f"{place}/".startswith(fmus))
    contents = {
        name: data
        for name, data in contents.items()
        if not f"{name}/".startswith(fmus) or f"{name}/".startswith(needed)
    }
    # The user's files go to the top of the folder, unless they would meet others there.
    others = {SCENARIO, *shared.values(), *contents}
    is_free = others.isdisjoint(
        n.removeprefix("files/") for n in contents if n.startswith("files/")
    )
    libraries = set(map(Path, installed.values()))
    prefix = "files/" if is_free else ""
    return (
        {name.removeprefix(prefix): data for name, data in contents.items()},
        {key: place.removeprefix(prefix) for key, place in places.items()}
        | installed
        | dict(shared),
        sorted({each for each in libraries if libraries.isdisjoint(each.parents)}),
    )


def _document(scenario: Scenario) -> Table:
    """As the user wrote it, so that its [defaults] and its sweep keep their meaning."""
    document, resolved = dict(scenario.document), scenario.to_dict()["network"]
    network = document.get("network", {})
    # Their files are read on loading, and are not among those that a run needs.
    if "file" in network.get("topology", {}):
        links = {key: resolved[key] for key in ("edges", "arcs")}
        network = {key: value for key, value in network.items() if key != "topology"} | links
    if "dbc" in network.get("medium", {}):
        network = network | {"medium": resolved["medium"]}
    return document | ({"network": network} if network else {})


def _keep_proof(document: Table, before: Scenario, after: Scenario) -> None:
    """A fingerprint holds some paths, which have moved. One that did not fit stays as it is."""
    assert before.spec.certificate and before.spec.certificate.proof
    proof = before.spec.certificate.proof
    if fingerprint(before, proof.scope) == proof.fingerprint:
        document["certificate"]["proof"]["fingerprint"] = fingerprint(after, proof.scope)


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def _zip(top: Path, path: Path) -> None:
    """With no dates, so that one scenario gives one package."""
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted(each for each in top.rglob("*") if each.is_file()):
            entry = zipfile.ZipInfo(file.relative_to(top).as_posix())
            entry.external_attr = 0o100644 << 16
            method = zipfile.ZIP_STORED if file.suffix == ".fmu" else zipfile.ZIP_DEFLATED
            archive.writestr(entry, file.read_bytes(), method)
