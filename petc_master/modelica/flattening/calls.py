"""Calls: der, assert, the built-in functions, and the model's own, which are inlined."""

import math
from collections.abc import Iterator, MutableMapping
from dataclasses import replace

import casadi
import numpy as np

from petc_master.errors import suggest
from petc_master.modelica.flat.model import Assertion, Scalar
from petc_master.modelica.flattening import intrinsics, values
from petc_master.modelica.flattening.algorithms import Algorithm
from petc_master.modelica.flattening.evaluation import Evaluator, at
from petc_master.modelica.flattening.expansion import type_of
from petc_master.modelica.flattening.scopes import Class, Instance
from petc_master.modelica.flattening.values import Mismatch, Value, size_text
from petc_master.modelica.reading import syntax

DEEPEST_CALLS = 30


def call(evaluator: Evaluator, node: syntax.Call) -> list[Value]:
    """All the results of a call."""
    function = evaluator.scope.find_class(node.function)
    definition = function.definition
    if definition.kind == "builtin":
        return _builtin(evaluator, node, definition.name)
    if definition.kind != "function" or definition.is_partial:
        raise node.place.unsupported(f"calling {node.function}, which is not a complete function,")
    if evaluator.depth >= DEEPEST_CALLS:
        raise Mismatch(f"functions call one another beyond the limit of {DEEPEST_CALLS} levels")
    return _vectorised(evaluator, function.contents, _arguments(evaluator, node, function))


def _builtin(evaluator: Evaluator, node: syntax.Call, name: str) -> list[Value]:
    if name in intrinsics.DISCRETE:
        raise node.place.unsupported(f"{name}()")
    if name == "assert":
        _assert(evaluator, node)
        return []
    match node.arguments:
        case [syntax.Comprehension(item=item, iterators=iterators)] if (
            name in intrinsics.REDUCTIONS
        ):
            terms = [evaluator.knowing(n).value(item) for n in evaluator.iterations(iterators)]
            if any(term.shape for term in terms):
                raise node.place.unsupported(f"{name}(... for ...) of arrays")
            arguments = [values.stacked(terms)]
        case [syntax.Reference() as array, *rest] if name == "size" and not evaluator.is_local(
            array
        ):
            # It may be an array of components, which has a size but no value.
            arguments = [Value(evaluator.elements(array)), *map(evaluator.value, rest)]
        case _:
            arguments = [evaluator.value(argument) for argument in node.arguments]
    named = {key: evaluator.value(argument) for key, argument in node.named}
    if name == "der" and len(arguments) == 1 and not named:
        return [values.arithmetic(lambda item: _derivative(evaluator, item), arguments[0])]
    return [intrinsics.call_builtin(name, arguments, named, evaluator.expansion.whole)]


def _derivative(evaluator: Evaluator, expression: Scalar) -> Scalar:
    expansion, model = evaluator.expansion, evaluator.expansion.model
    if evaluator.depth:
        raise Mismatch("der() cannot be used in a function")
    if not evaluator.guard.is_constant() and not expansion.varies(evaluator.guard):
        raise Mismatch("a parameter cannot choose the states at run time")  # so it gets fixed
    for variable in model.variables_in([expression]):
        if variable.varies and not variable.is_differentiable:
            raise Mismatch(
                f"der({variable.name}) is not supported: der() takes no input, Integer, Boolean "
                "or derivative. For a second derivative, add a variable v = der(x) and use der(v)"
            )
    return model.rate_of(expression)


def _assert(evaluator: Evaluator, node: syntax.Call) -> None:
    given = dict(zip(("condition", "message", "level"), node.arguments, strict=False))
    given.update(node.named)
    level = str(given.pop("level", "AssertionLevel.error")).removeprefix("AssertionLevel.")
    if given.keys() != {"condition", "message"} or level not in ("error", "warning"):
        raise Mismatch('write assert(condition, "message"), with an AssertionLevel if wanted')
    holds = values.either(casadi.logic_not(evaluator.guard), evaluator.truth(given["condition"]))
    message = _message(given["message"])
    if holds.is_zero() and level == "error":
        raise Mismatch(f"an assertion failed: {message}")
    if not holds.is_one():
        assertion = Assertion(holds, message, node.place, fatal=level == "error")
        evaluator.expansion.model.assertions.append(assertion)


def _message(node: syntax.Node) -> str:
    if isinstance(node, syntax.Chain):
        return "".join(map(_message, (node.first, *(operand for _, operand in node.rest))))
    return str(node.value) if isinstance(node, syntax.Literal) else "..."


def _inputs(function: Instance) -> dict[str, syntax.Declaration]:
    return {c.declaration.name: c.declaration for c in function.components if "input" in c.prefixes}


def _arguments(evaluator: Evaluator, node: syntax.Call, function: Class) -> dict[str, Value]:
    names = list(_inputs(function.contents))
    if len(node.arguments) > len(names):
        raise Mismatch(f"{node.function} takes at most {len(names)} arguments")
    given = dict(zip(names, node.arguments, strict=False))
    for name, argument in node.named:
        if name not in names:
            raise node.place.error(f"{node.function} has no input '{name}'", suggest(name, names))
        if given.setdefault(name, argument) is not argument:
            raise Mismatch(f"the argument {name} is given twice")
    return {name: evaluator.value(argument) for name, argument in given.items()}


def _vectorised(caller: Evaluator, function: Instance, given: dict[str, Value]) -> list[Value]:
    """An argument with more dimensions than declared means one call for each of its elements."""
    inputs = _inputs(function)
    extra = {n: v for n, v in given.items() if len(v.shape) > len(inputs[n].dimensions)}
    if not extra:
        return _Frame(caller, function, given).results()
    lengths = {value.shape[0] for value in extra.values()}
    if len(lengths) > 1:
        raise Mismatch("the arguments' sizes differ")
    rounds = (
        {name: replace(value, items=value.items[i, ...]) for name, value in extra.items()}
        for (i,) in np.ndindex(lengths.pop())
    )
    results = [_vectorised(caller, function, given | elements) for elements in rounds]
    if any(len(result) != 1 for result in results):
        raise Mismatch("only a function with one output can be applied to each element")
    return [values.stacked([result[0] for result in results])]


class _Frame(MutableMapping[str, Value]):
    """A call's variables. Each gets its value on first use: defaults may come in any order."""

    def __init__(self, caller: Evaluator, function: Instance, given: dict[str, Value]) -> None:
        self._function = function
        self._components = {c.declaration.name: c for c in function.components}
        self._values = dict(given)
        self._caller = replace(caller, local=self, end=None, depth=caller.depth + 1)
        for name, value in given.items():
            self._fit(name, value)

    def results(self) -> list[Value]:
        self._values = dict(self)  # before any statement can change what a first value reads
        writable = {
            name
            for name, component in self._components.items()
            if not {"input", "constant", "parameter"} & component.prefixes
        }
        bodies = [(s, section) for s in self._function.scopes for section in s.definition.sections]
        for scope, section in bodies:
            if not section.is_algorithm or section.is_initial or len(bodies) > 1:
                raise section.place.error("a function has one algorithm section and no equations")
            Algorithm(self, writable).run(section.body, replace(self._caller, scope=scope))
        outputs = [name for name, c in self._components.items() if "output" in c.prefixes]
        return [self[name] for name in outputs]

    def _fit(self, name: str, value: Value | None) -> Value:
        """The value, checked against the declaration. What is not assigned yet is NaN."""
        component = self._components[name]
        kind, written = type_of(component), component.declaration.dimensions
        if not kind.primitive or component.declaration.condition:
            raise component.place.unsupported("a record or conditional variable in a function")
        if value and len(value.shape) != len(written):
            raise Mismatch(f"{name} has {len(written)} dimensions, but is {size_text(value.shape)}")
        if not value and None in written:
            raise component.place.unsupported(f"the size ':' for {name}", "Give its size.")
        evaluator = replace(self._caller, scope=component.scope)
        found = value.shape if value else ()
        shape = tuple(evaluator.whole(size) if size else found[i] for i, size in enumerate(written))
        if min(shape, default=0) < 0:
            raise Mismatch("a size cannot be negative")
        is_boolean = kind.primitive == "Boolean"
        return (value or values.filled(math.nan, shape, is_boolean)).fitted(shape, is_boolean)

    def __getitem__(self, name: str) -> Value:
        if name not in self._values:
            component = self._components[name]
            if binding := component.modifier.binding:
                inside = binding.scope.instance is self._function
                evaluator = replace(self._caller, scope=binding.scope, local=self if inside else {})
                with at(component.place):
                    self._values[name] = self._fit(name, evaluator.value(binding.expression))
            elif "input" in component.prefixes:
                raise Mismatch(f"{self._function.definition.name} needs the argument {name}")
            else:
                self._values[name] = self._fit(name, None)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._components

    def __setitem__(self, name: str, value: Value) -> None:
        self._values[name] = value

    def __delitem__(self, name: str) -> None:
        del self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._components)

    def __len__(self) -> int:
        return len(self._components)
