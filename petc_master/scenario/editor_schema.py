"""The JSON Schema of a scenario as a user writes it, before [defaults] is merged."""

from typing import Any

from petc_master.scenario.merging import FormulaValue, Group, RandomValue
from petc_master.scenario.schema import ScenarioSpec


def editor_schema() -> dict[str, Any]:
    schema = _partial(ScenarioSpec.model_json_schema())
    definitions = schema["$defs"]
    own_plant = dict(definitions["PlantSpec"]["properties"])
    values = [own_plant["parameters"]["additionalProperties"]]
    values += [spec.model_json_schema() for spec in (FormulaValue, RandomValue)]
    own_plant["parameters"] = {"type": "object", "additionalProperties": {"anyOf": values}}
    agent = definitions["AgentSpec"]
    agent["properties"] = own_plant | agent["properties"]
    schema["properties"]["defaults"] = dict(agent)
    agent["properties"] = agent["properties"] | Group.model_json_schema()["properties"]
    return schema | {  # type: ignore[no-any-return]
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "cosim scenario",
        "required": ["stop_time"],
    }


def _partial(schema: Any) -> Any:
    """Any key may come from [defaults], `kind` too, so none is required or tells tables apart."""
    if isinstance(schema, list):
        return [_partial(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    return {
        "anyOf" if key == "oneOf" else key: _partial(value)
        for key, value in schema.items()
        if key not in ("required", "discriminator")
    }
