"""Calls: finding out what is called, and handing it its arguments."""

import inspect
from functools import partial, reduce

from petc_master.modelica.flat.graph import Scalar, both
from petc_master.modelica.flat.model import Variable
from petc_master.modelica.flattening import events, intrinsics, overloading, references, values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.functions import Function
from petc_master.modelica.flattening.scopes import Class, Component, Instance
from petc_master.modelica.flattening.types import kind_of
from petc_master.modelica.flattening.values import FUNCTION, INTEGER, RECORD, Enumeration, Value
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Mismatch

_REFUSED = (
    *("previous", "hold", "subSample", "superSample", "shiftSample", "backSample", "noClock"),
    *("interval", "firstTick", "inStream", "actualStream", "spatialDistribution", "rooted"),
    *("transition", "initialState", "activeState", "ticksInState", "timeInState"),
)
NAMES = frozenset(
    [*intrinsics.NAMES, *events.OPERATORS, *_REFUSED, "cardinality", "getInstanceName"]
)
_SIGNATURES = {name: inspect.signature(operator) for name, operator in events.OPERATORS.items()}


def call(evaluator: Evaluator, node: syntax.Call | syntax.Closure) -> list[Value]:
    """All the results of a call."""
    written = node if isinstance(node, syntax.Call) else node.call
    function = called(evaluator, written.function)
    of, definition = function.of, function.of.definition
    if definition.kind in ("builtin", "primitive") and node is written:
        result = _built_in(evaluator, written, definition.name)
        return [result] if result else []
    arguments = [_argument(evaluator, argument) for argument in written.arguments]
    named = [(name, _argument(evaluator, argument)) for name, argument in written.named]
    if node is not written:
        return [values.single(function.applied(arguments, named), FUNCTION)]
    if definition.kind == "record":
        if result := overloading.overload(evaluator, of, "constructor", arguments, named):
            return [result]
    elif isinstance(kind := kind_of(of), Enumeration) and len(arguments) == 1:
        return [_literal(evaluator, arguments[0], kind)]
    elif kind == values.OBJECT:
        function = Function(
            of.contents.scopes[-1].find_class(syntax.reference(node.place, "constructor")), {}
        )
    elif definition.kind != "function" or "partial" in definition.prefixes:
        raise Mismatch(f"{written.function} is not a complete function, so it cannot be called")
    return function.applied(arguments, named).results(evaluator)


def called(evaluator: Evaluator, name: syntax.Reference) -> Function:
    member, parts = references.head(evaluator, name)
    if isinstance(member, Component) and member.owner in evaluator.frames:
        passed: Function = evaluator.value(name).only(FUNCTION)
        return passed
    for part, _ in parts[1:]:  # a function within a component
        holder = member.contents if isinstance(member, Class) else evaluator.world.referred(member)
        if not isinstance(holder, Instance):
            holder = holder.flat[0] if holder is not None and holder.size == 1 else None
        if not isinstance(holder, Instance):
            break
        member = holder.member(part, name.place)
    if not isinstance(member, Class):
        raise Mismatch(f"{name} is a variable or component, not a function")
    return Function(member, {})


def _argument(evaluator: Evaluator, node: syntax.Node) -> Value:
    if references.needs_lookup(node, evaluator):
        member, _ = references.head(evaluator, node)
        if isinstance(member, Class) and member.definition.kind == "function":
            return values.single(Function(member, {}), FUNCTION)
    return evaluator.value(node)


def _literal(evaluator: Evaluator, number: Value, kind: Enumeration) -> Value:
    for item in number.fitted(number.shape, INTEGER).flat:
        for holds in (item >= 1, item <= len(kind.literals)):
            events.require(evaluator, holds, f"{kind} has no literal of this number")
    return Value(number.items, kind)


def _built_in(evaluator: Evaluator, node: syntax.Call, name: str) -> Value | None:
    if name in _REFUSED:
        raise node.place.unsupported(f"{name}()")
    if name in events.OPERATORS:
        if evaluator.depth and name not in events.ANYWHERE:
            raise Mismatch(f"{name}() cannot be used in a function")
        try:
            _SIGNATURES[name].bind(evaluator, *node.arguments, **dict(node.named))
        except TypeError:
            raise Mismatch(f"{name}() does not take these arguments") from None
        return events.OPERATORS[name](evaluator, *node.arguments, **dict(node.named))
    match name, node.arguments:
        case "getInstanceName", []:
            top = evaluator.world.model.name.rpartition(".")[2]
            path = f"{top}.{evaluator.scope.instance.path or ''}"
            return values.single(path.rstrip("."), values.STRING)
        case "cardinality", [syntax.Reference() as connector]:
            return values.scalar(_cardinality(evaluator, connector), INTEGER)
        case _, [syntax.Reduction() as loop] if name in intrinsics.REDUCTIONS:
            terms = [e.value(loop.item) for e in evaluator.iterations(loop.iterators, loop.item)]
            if name == "sum" and terms:
                return _sum(evaluator, terms)
            arguments = [values.stacked(terms)]
        case "array", [syntax.Reduction() as loop]:
            return evaluator.value(loop)
        case "size" | "ndims", [syntax.Reference() as array, *rest] if _is_in_model(
            evaluator, array
        ):
            # It may be an array of components, which has a size but no value.
            arguments = [
                Value(references.located(evaluator, array)[0][1]),
                *map(evaluator.value, rest),
            ]
        case _:
            arguments = [evaluator.value(argument) for argument in node.arguments]
    named = {key: evaluator.value(argument) for key, argument in node.named}
    if arguments and arguments[0].kind == RECORD and arguments[0].items.size:
        if name == "sum":
            return _sum(evaluator, [values.single(item, RECORD) for item in arguments[0].flat])
        if name == "String":
            of = arguments[0].items.flat[0].of
            return overloading.overload(evaluator, of, name, arguments, list(named.items()))
    if name not in intrinsics.KNOWN:
        raise Mismatch(f"{name}() does not take these arguments")
    result = intrinsics.call_intrinsic(evaluator, name, arguments, named)
    if name in intrinsics.MATHEMATICS and evaluator.guard.is_one():
        # max() or a relation would hide this.
        if any(item.is_constant() and not item.is_regular() for item in result.flat):
            evaluator.world.model.warn(
                node.place, f"{name}() has no finite value for this argument"
            )
    elif name == "semiLinear" and evaluator.has_events:
        return values.each(partial(_leaking, evaluator), result, *arguments[1:])
    return result


def _leaking(evaluator: Evaluator, flow: Scalar, *slopes: Scalar) -> Scalar:
    """With room for a term that decides the slopes at zero flow. See structure/zero_flow.py."""
    if len(slopes) < 2 or not evaluator.varies(difference := slopes[0] - slopes[1]):
        return flow
    leak = evaluator.world.model.leak.symbol
    return flow + both(leak, leak * difference)


def _sum(evaluator: Evaluator, terms: list[Value]) -> Value:
    return reduce(lambda a, b: evaluator.binary("+", a, b, evaluator.place), terms)


def _is_in_model(evaluator: Evaluator, array: syntax.Reference) -> bool:
    if not references.needs_lookup(array, evaluator):
        return False
    member, _ = references.head(evaluator, array)
    return isinstance(member, Component) and member.owner not in evaluator.frames


def _cardinality(evaluator: Evaluator, connector: syntax.Reference) -> int:
    connected: dict[Variable | Instance, int] | None = evaluator.world.connected
    if connected is None:
        raise Mismatch("cardinality() cannot decide a connection, a size or a parameter")
    (element,) = Value(references.elements(evaluator, connector)).fitted(()).flat
    member, parts = references.head(evaluator, connector)
    declared = evaluator.world.type(member) if isinstance(member, Component) else None
    if declared and len(parts) == 1 and declared.of.definition.kind != "connector":
        problem = f"{connector} is not a connector, so its cardinality() is always 0"
        evaluator.world.model.warn(evaluator.place, problem)
    return connected.get(element, 0)
