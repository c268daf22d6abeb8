"""The JSON Schema of a scenario as a user writes it, before [defaults] is merged."""

from typing import Any

from petc_master.scenario.linear import LinearKeys
from petc_master.scenario.merging import Group
from petc_master.scenario.parameters import FormulaValue, RandomValue
from petc_master.scenario.schema import ScenarioSpec


def editor_schema() -> dict[str, Any]:
    schema = _partial(ScenarioSpec.model_json_schema())
    definitions = schema["$defs"]
    plant = definitions["PlantSpec"]["properties"]
    definitions["LinearKeys"] = LinearKeys.model_json_schema()
    plant["model"] = {"anyOf": [plant["model"], {"$ref": "#/$defs/LinearKeys"}]}
    schema["properties"]["constants"] = {"type": "object"}
    # An array takes a list, with an entry for each element.
    for table in (plant, definitions["AgentSpec"]["properties"]):
        for key in table.keys() & {"control", "signals", "references", "noise"}:
            one = table[key]["additionalProperties"]
            table[key]["additionalProperties"] = {"anyOf": [one, {"type": "array"}]}
    own_plant = dict(definitions["PlantSpec"]["properties"])
    values = [own_plant["parameters"]["additionalProperties"]]
    values += [spec.model_json_schema() for spec in (FormulaValue, RandomValue)] + [
        {"type": "array"}
    ]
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
