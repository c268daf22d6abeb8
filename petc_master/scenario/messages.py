"""Put pydantic's findings in a user's words: the key as written, the problem, the remedy."""

from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from petc_master.errors import InputError, suggest
from petc_master.scenario.base import Spec

SpecType = TypeVar("SpecType", bound=Spec)
_WORDS = {
    "a valid tuple": "a list",
    "a valid dictionary": "a table",
    "a valid string": "text in quotes",
    "a valid boolean": "true or false",
    "a valid integer": "a whole number",
    "a valid number": "a number",
    "0.000000001": "1e-9 (one tick)",
}


def validated(spec: type[SpecType], table: Any) -> SpecType:
    try:
        return spec.model_validate(table)
    except ValidationError as failure:
        findings = failure.errors(include_url=False)
    # A misspelt key explains a missing one, and a union's own validator says more than its types.
    telling = ("unknown_key", "value_error", "finite_number")
    finding = next((each for each in findings if each["type"] in telling), findings[0])
    raise InputError(*_explain(finding), key=_written_key(finding, table))


def _explain(finding: ErrorDetails) -> tuple[str, str]:
    context = finding.get("ctx", {})
    match finding["type"]:
        case "unknown_key" if isinstance(kind := finding["input"].get("kind"), str):
            return f"unknown key for the kind '{kind}'", f"{context['remedy']} Or remove it."
        case "unknown_key":
            return "unknown key", context["remedy"]
        case "value_error":
            problem, _, remedy = str(context["error"]).partition("\n")
            return problem, remedy
        case "missing":
            return "is missing", "Add it."
        case "union_tag_not_found":
            return "has no 'kind'", 'Write a table such as { kind = "...", ... }.'
        case "union_tag_invalid":
            kinds = context["expected_tags"].replace("'", "").split(", ")
            return f"unknown kind '{context['tag']}'", suggest(context["tag"], kinds)
        case "model_attributes_type":
            wanted = 'It should be a table with a kind, such as { kind = "...", ... }.'
        case "model_type":
            wanted = "It should be a table."
        case "too_short":
            wanted = f"It needs {context['min_length']} or more entries."
        case _:
            wanted = finding["msg"].replace("Input should", "It should") + "."
    for theirs, ours in _WORDS.items():
        wanted = wanted.replace(theirs, ours)
    return f"{_shown(finding['input'])} is not allowed", wanted


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and abs(value) > 10**30:
        return "so large a number"
    return repr(value)[:60]


def _written_key(finding: ErrorDetails, table: Any) -> str:
    """The location without the names that pydantic gives to a union's branches."""
    key = ""
    for part in finding["loc"]:
        if isinstance(table, dict) and part in table:
            key, table = f"{key}.{part}", table[part]
        elif isinstance(table, list | tuple) and isinstance(part, int) and part < len(table):
            key, table = f"{key}[{part}]", table[part]
    if finding["type"] == "missing":
        key += f".{finding['loc'][-1]}"
    elif finding["type"] == "unknown_key":
        key += f".{finding['ctx']['key']}"
    return key.lstrip(".")
