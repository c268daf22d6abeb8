"""Field types that hold names, expressions and references to Python code."""

import unicodedata
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainSerializer
from pydantic.json_schema import SkipJsonSchema

from petc_master.errors import InputError, suggest
from petc_master.scenario.expressions import LAW_SCOPES, WEIGHT, has_sum, names, parse

MAX_NAME_LENGTH = 200


def check_label(name: str) -> str:
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
        raise ValueError(
            f"{name[:40]!r} cannot be a name\n"
            f"Use 1 to {MAX_NAME_LENGTH} printable characters, with no space at either end."
        )
    if not unicodedata.is_normalized("NFC", name):
        raise ValueError(f"{name!a} has an accent apart from its letter\nType the name again.")
    return name


Label = Annotated[str, AfterValidator(check_label)]


def _number_as_text(value: Any) -> Any:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float) and not abs(value) < float("inf"):
        raise ValueError(f"{value} is not a finite number\nGive a number or an expression.")
    return str(value) if isinstance(value, int | float) else value


def _reading(*allowed: str) -> Callable[[str], str]:
    """A check that an expression reads only these names; "own." stands for a whole scope."""

    def check(text: str) -> str:
        try:
            node = parse(text)
        except InputError as error:
            raise ValueError(str(error)) from None
        if "other." not in allowed and has_sum(node):
            raise ValueError("sum(...) has no agents to run over here\nWrite the terms out.")
        for name, sums in names(node):
            wanted = f"{name.scope}." if name.scope else name.name
            is_agent = name.scope and not ("own." in allowed and name.scope in LAW_SCOPES)
            if wanted not in allowed and not (is_agent and "AGENT." in allowed):
                shown = [f"{each}NAME" if each.endswith(".") else each for each in allowed]
                raise ValueError(f"'{name}' cannot be read here\n{suggest(str(name), shown)}")
            if "other." in allowed and (name.scope == "other" or name == WEIGHT) and not sums:
                raise ValueError(f"'{name}' stands outside sum(...)\nWrite sum({name}).")
        return text

    return check


_Text = Annotated[str, BeforeValidator(_number_as_text, json_schema_input_type=str | float)]
_HELD = ("own.", "other.", "AGENT.", "weight")
HeldExpression = Annotated[_Text, AfterValidator(_reading(*_HELD))]
LawExpression = Annotated[_Text, AfterValidator(_reading(*_HELD, "local.", "ref.", "t"))]
TimeExpression = Annotated[_Text, AfterValidator(_reading("t"))]
SystemExpression = Annotated[_Text, AfterValidator(_reading("AGENT.", "t"))]
SystemExpressions = Annotated[
    tuple[SystemExpression, ...],
    BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [value],
        json_schema_input_type=str | float | list[str],
    ),
]


def _check_code(code: Any) -> Any:
    if isinstance(code, str) and not all(code.rpartition(":")):
        raise ValueError(f"'{code}' names no Python object\nWrite file.py:name or module:name.")
    return code


def _code_as_text(code: Any) -> str:
    if isinstance(code, str):
        return code
    return f"{code.__module__}:{getattr(code, '__qualname__', type(code).__name__)}"


# "file.py:name" or "module:name"; from Python, the object itself.
Code = Annotated[
    str | SkipJsonSchema[Callable[..., Any]],
    AfterValidator(_check_code),
    PlainSerializer(_code_as_text, when_used="json"),
]


def code_files(code: Code) -> list[str]:
    module = code.rpartition(":")[0] if isinstance(code, str) else ""
    return [module] if module.endswith(".py") else []
