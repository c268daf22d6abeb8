"""The external functions that we provide ourselves: C's mathematics, and those that the standard
library's tables, messages and file names rest on. Any other is refused."""

from collections.abc import Callable
from typing import TypeAlias

from petc_master.modelica.flat.graph import FALSE
from petc_master.modelica.flattening import events, intrinsics, tables, values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.values import INTEGER, STRING, Value, scalar
from petc_master.modelica.reading import syntax

Inputs: TypeAlias = dict[str, Value]


def _text(inputs: Inputs, name: str = "string") -> str:
    return values.known_text(inputs[name].only(STRING))


def _compare(evaluator: Evaluator, inputs: Inputs) -> Value:
    a, b = _text(inputs, "string1"), _text(inputs, "string2")
    if not evaluator.world.defaults.fix(inputs["caseSensitive"].only(values.BOOLEAN)):
        a, b = a.lower(), b.lower()
    return scalar(2 + (a > b) - (a < b), inputs["result"].kind)


def _skip_white_space(evaluator: Evaluator, inputs: Inputs) -> Value:
    text, first = _text(inputs), evaluator.fixed_integer(inputs["startIndex"])
    return scalar(1 + len(text) - len(text[first - 1 :].lstrip()), INTEGER)


def _substring(evaluator: Evaluator, inputs: Inputs) -> Value:
    first, last = (evaluator.fixed_integer(inputs[name]) for name in ("startIndex", "endIndex"))
    return values.single(_text(inputs)[first - 1 : last], STRING)


def _print(evaluator: Evaluator, inputs: Inputs) -> None:
    if _text(inputs, "fileName"):
        raise evaluator.place.unsupported("printing to a file")
    events.require(evaluator, FALSE, inputs["string"].only(STRING), "print")


def _error(evaluator: Evaluator, inputs: Inputs) -> None:
    events.require(evaluator, FALSE, inputs["string"].only(STRING))


_PROVIDED: dict[str, Callable[[Evaluator, Inputs], Value | None]] = {
    "ModelicaError": _error,
    "ModelicaInternal_print": _print,
    # A file is looked for when a table is made of it.
    "ModelicaInternal_fullPathName": lambda _, inputs: inputs["name"],
    "ModelicaStrings_length": lambda _, inputs: scalar(len(_text(inputs)), INTEGER),
    "ModelicaStrings_compare": _compare,
    "ModelicaStrings_skipWhiteSpace": _skip_white_space,
    "ModelicaStrings_substring": _substring,
    **tables.FUNCTIONS,
}


def call_external(evaluator: Evaluator, external: syntax.External, inputs: Inputs) -> list[Value]:
    """`inputs` holds all of the function's variables."""
    name = external.function
    if name in intrinsics.MATHEMATICS:
        arguments = [
            inputs[c.name] for c in evaluator.scope.instance.components if "input" in c.prefixes
        ]
        if external.arguments is not None:
            arguments = list(map(evaluator.value, external.arguments))
        return [intrinsics.call_intrinsic(evaluator, name, arguments, {})]
    if name not in _PROVIDED or not external.place.is_standard:
        raise external.place.unsupported(f"the 'external' function {name}")
    result = _PROVIDED[name](evaluator, inputs)
    return [result] if result else []
