"""All that can stand for a scenario, a stored result among them."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from petc_master.errors import InputError
from petc_master.plants.model_arrays import ModelArrays
from petc_master.results.record import Record, is_result, read_records
from petc_master.scenario.files import Files
from petc_master.scenario.loading import from_document, load_file, reloaded
from petc_master.scenario.merging import PLANT_KEYS
from petc_master.scenario.model import Scenario

Source = str | Path | Mapping[str, Any] | Scenario
_log = logging.getLogger(__name__)


def open_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    if isinstance(source, Scenario):
        for key, value in (overrides or {}).items():
            _check_reaches_an_agent(source, key, value)
        return reloaded(source, source.document, overrides) if overrides else source
    if isinstance(source, Mapping):
        place = Files(Path.cwd()), "scenario", "scenario"
        return from_document(dict(source), *place, overrides, ModelArrays())
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a {type(source).__name__} is not a scenario",
            "Give a path, a dictionary or a Scenario. That of a Result is result.scenario.",
        )
    if is_only_a_result(source):
        return scenario_of(read_records(Path(source))[0], overrides)
    return load_file(source, overrides, ModelArrays())


def _check_reaches_an_agent(scenario: Scenario, key: str, value: Any) -> None:
    """In a stored scenario each agent has every key, so a changed default would do nothing."""
    document, (table, _, rest) = scenario.document, key.partition(".")
    if table != "defaults" or table in document or not rest:
        return
    is_of_plants = rest.partition(".")[0] in PLANT_KEYS and "plants" in document
    direct = f"{'plants' if is_of_plants else 'agents'}.*.{rest}"

    def changes(key: str) -> bool:
        return reloaded(scenario, document, {key: value}).spec != scenario.spec

    try:
        is_hidden = not changes(key) and changes(direct)
    except InputError:  # it may need the other overrides
        return
    if is_hidden:
        raise InputError("changes nothing, as each agent has its own", f"Set {direct}.", key=key)


def is_only_a_result(source: str | Path) -> bool:
    return is_result(path := Path(source)) and not (path / "scenario.toml").is_file()


def scenario_of(record: Record, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Ready to run again. Its arrays are spelt out, so only a change needs the models."""
    if written := record.summary.get("writes"):
        _log.warning(
            "Warning: %s was written during that run, which its scenario does not repeat. "
            "See 'writes' in its summary.",
            ", ".join(written),
        )
    scenario = replace(record.runnable_scenario(), describe=ModelArrays())
    return open_scenario(scenario, overrides)
