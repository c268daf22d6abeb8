"""From a file or a dictionary to a checked Scenario."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from petc_master.errors import InputError, located, suggest
from petc_master.locations import shipped_scenarios
from petc_master.scenario.checks import check_names
from petc_master.scenario.constants import Constants
from petc_master.scenario.dbc.traffic import without_dbc
from petc_master.scenario.documents import plain, read_document
from petc_master.scenario.elements import Describe
from petc_master.scenario.files import Files
from petc_master.scenario.lowering import lowered
from petc_master.scenario.merging import Origins, Table, declared_agents, spell_out
from petc_master.scenario.messages import validated
from petc_master.scenario.model import Scenario
from petc_master.scenario.overrides import with_overrides
from petc_master.scenario.plant_tables import Plants
from petc_master.scenario.schema import FORMAT_VERSION, ScenarioSpec
from petc_master.scenario.topology import check_generated_size, links_of, without_topology


def find_scenario(source: str | Path) -> Path:
    """A file, a folder that holds scenario.toml, or the name of a shipped scenario."""
    path, shipped = Path(source), shipped_scenarios()
    for candidate in (path, path / "scenario.toml"):
        if candidate.is_file():
            return candidate
    if str(source) in shipped:
        return shipped[str(source)]
    raise InputError(
        f"there is no scenario file or shipped scenario '{source}'",
        f"{suggest(path.stem, shipped)} 'cosim examples' lists the shipped ones.",
    )


def scenario_name(path: Path) -> str:
    """A file called scenario.toml goes by its folder's name."""
    return (path.stem == "scenario" and path.absolute().parent.name) or path.stem


def load_file(
    source: str | Path, overrides: Mapping[str, Any] | None = None, describe: Describe | None = None
) -> Scenario:
    path = find_scenario(source)
    files = Files(path.absolute().parent)
    name = scenario_name(path)
    return from_document(read_document(path), files, name, str(path), overrides, describe)


def reloaded(
    scenario: Scenario, document: Table, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Another document in that scenario's place."""
    place = scenario.files, scenario.name, scenario.file
    return from_document(document, *place, overrides, scenario.describe)


def from_document(
    document: Table,
    files: Files,
    name: str,
    file: str,
    overrides: Mapping[str, Any] | None = None,
    describe: Describe | None = None,
) -> Scenario:
    """This runs none of the user's code, and itself reads no file but an edge list and a DBC file.

    Without `describe`, the arrays of a model in a file must be spelt out, as `to_dict` has them.
    """
    with located(file):
        declared = document.get("constants")
        document = with_overrides(plain(document), plain(overrides or {}))
        _check_outline(document)
        origins = declared_agents(document)
        check_generated_size(document, len(origins.tables))
        constants = Constants(document.get("constants", {}))
        tables = spell_out(document, origins)
        plants = Plants(tables, origins, constants, files, describe)
        spec = _validate(lowered(tables, plants, constants, files), origins)
        constants.check_overrides(overrides or {}, declared)
        if not spec.plants:
            raise InputError("has no agent and no plant", "Add a table such as [agents.a1].")
        network = without_topology(without_dbc(spec.network, files), list(spec.agents), files)
        spec = spec.model_copy(update={"network": network})
        links = links_of(network, list(spec.agents))
        files = replace(
            files, generated={each.name: each.source for each in plants.linear.values()}
        )
        scenario = Scenario(
            name, file, files, spec, links, origins, document, describe, plants.linear
        )
        check_names(scenario)
    return scenario


def _check_outline(document: Table) -> None:
    version = document.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"the scenario has format {version}, and this release reads up to {FORMAT_VERSION}",
            "Upgrade petc-master.",
            key="format_version",
        )
    known = (*ScenarioSpec.known_keys(), "defaults", "constants")
    for key in document:
        if key not in known:
            raise InputError("unknown key", suggest(str(key), known), key=str(key))


def _validate(document: Table, origins: Origins) -> ScenarioSpec:
    try:
        return validated(ScenarioSpec, document)
    except InputError as error:
        section, owner, key = (*error.key.split(".", 2), "", "")[:3]
        if section in ("agents", "plants"):
            error.key = origins.key(owner, key) or error.key
        raise
