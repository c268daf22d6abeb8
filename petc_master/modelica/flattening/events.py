"""When clauses, and the operators that deal with events and with time."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import casadi

from petc_master.modelica.flat.graph import FALSE, TRUE, Scalar, both, either, negated, select
from petc_master.modelica.flat.model import (
    Assertion,
    Delay,
    Reinit,
    Relation,
    Sample,
    Use,
    Variable,
)
from petc_master.modelica.flattening import operators, references, values
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.values import BOOLEAN, REAL, STRING, Value, scalar
from petc_master.modelica.reading import built_in, syntax
from petc_master.modelica.refusal import Mismatch

_LONGEST_MESSAGE = 2000
_LEVELS = values.Enumeration("AssertionLevel", built_in.TYPES["AssertionLevel"].literals)


def branches(
    evaluator: Evaluator, node: syntax.When
) -> Iterator[tuple[Scalar, tuple[syntax.Node, ...]]]:
    """Each branch of a when clause, with the condition on which it is the one that fires."""
    if evaluator.at_events or evaluator.depth:
        raise Mismatch("'when' cannot be in a function, an initial section or another 'when'")
    if evaluator.varies(evaluator.guard):
        raise Mismatch("'when' cannot be in an 'if' or a loop that depends on a variable")
    firing = [_fires(evaluator, condition) for condition, _ in node.branches]
    earlier = FALSE
    for fires, (_, body) in zip(firing, node.branches, strict=True):
        yield both(negated(earlier), fires), body
        earlier = either(earlier, fires)


def _fires(evaluator: Evaluator, node: syntax.Node) -> Scalar:
    model, fires = evaluator.world.model, FALSE
    initial = model.initial.symbol
    for part in node.items if isinstance(node, syntax.Array) else (node,):
        given = evaluator.value(part)
        for item in given.fitted(given.shape[:1], BOOLEAN).flat:
            if evaluator.varies(item):
                now = model.define("the condition of a 'when'", item, node.place, BOOLEAN)
                model.note(Use("when", now.symbol, node.place))
                edge = both(now.symbol, negated(model.pre(now).symbol))
                at_start = item if _asks_for_start(part) else FALSE
                fires = either(fires, select(initial, at_start, edge))
    return fires


def _asks_for_start(condition: syntax.Node) -> bool:
    """Only a clause whose own condition says initial() is part of the initial equations."""
    if isinstance(condition, syntax.Chain):
        operands = (condition.first, *(operand for _, operand in condition.rest))
        return any(map(_asks_for_start, operands))
    return isinstance(condition, syntax.Call) and str(condition.function) == "initial"


def within_when(evaluator: Evaluator) -> Evaluator:
    return replace(evaluator, has_events=False, at_events=True, in_when=True)


def require(evaluator: Evaluator, condition: Scalar, message: str, level: str = "error") -> None:
    """An assertion that must hold wherever the evaluator's code is reached."""
    holds = either(negated(evaluator.guard), condition)
    if holds.is_zero() and level == "error":
        raise Mismatch(f"an assertion failed: {message}")
    if not holds.is_one():
        assertion = Assertion(holds, message, evaluator.place, level, evaluator.at_events)  # type: ignore[arg-type]
        evaluator.world.model.assertions.append(assertion)


def _assert(
    evaluator: Evaluator,
    condition: syntax.Node,
    message: syntax.Node,
    level: syntax.Node | None = None,
) -> None:
    quiet = replace(evaluator, has_events=False)
    if (holds := quiet.truth(condition)).is_one():
        return
    text = _message(quiet.under(negated(holds)), message)
    is_error = casadi.eq(evaluator.value(level).only(_LEVELS), 2) if level else TRUE
    require(evaluator, either(holds, negated(is_error)), text)
    require(evaluator, either(holds, is_error), text, "warning")


def _message(evaluator: Evaluator, node: syntax.Node) -> str:
    """Of a call, such as String(x), only that it is there is shown."""
    if isinstance(node, syntax.Chain):
        parts = (node.first, *(operand for _, operand in node.rest))
        return "".join(_message(evaluator, part) for part in parts)[:_LONGEST_MESSAGE]
    if isinstance(node, syntax.Literal | syntax.Reference):
        return str(evaluator.value(node).only(STRING))[:_LONGEST_MESSAGE]
    return "..."


def _terminate(evaluator: Evaluator, message: syntax.Node) -> None:
    require(evaluator, FALSE, _message(evaluator, message), "terminate")


def _no_event(evaluator: Evaluator, expression: syntax.Node) -> Value:
    return replace(evaluator, has_events=False).value(expression)


def _homotopy(evaluator: Evaluator, actual: syntax.Node, simplified: syntax.Node) -> Value:
    result, part = evaluator.value(actual), evaluator.world.model.homotopy.symbol
    simple = replace(evaluator, has_events=False).value(simplified)
    if result.kind not in values.NUMBERS or not any(
        map(evaluator.varies, result.flat + simple.flat)
    ):
        return result
    return values.arithmetic(
        lambda a, b: select(part < 1, part * a + (1 - part) * b, a), result, simple, kind=REAL
    )


def _der(evaluator: Evaluator, expression: syntax.Node) -> Value:
    if not evaluator.guard.is_constant() and evaluator.world.defaults.knows(evaluator.guard):
        raise Mismatch("a parameter cannot choose the states at run time")  # so it gets fixed
    value = replace(evaluator, assigned={}).value(expression)
    value = value if value.kind == values.RECORD else value.fitted(value.shape)
    model = evaluator.world.model

    def rate(item: Scalar) -> Scalar:
        model.note(Use("der", item, evaluator.place))
        return model.rate_of(item)

    return values.mapped(rate, value)


def _pre(evaluator: Evaluator, y: syntax.Node) -> Value:
    world = evaluator.world

    def earlier(item: Scalar) -> Scalar:
        variables = [v for v in world.model.variables_in([item]) if v.varies]
        if variables and not evaluator.at_events:
            world.model.note(Use("pre", item, evaluator.place))
        return world.model.pre(variables[0]).symbol if variables else item

    if not isinstance(y, syntax.Reference) or str(y) == "time":
        raise Mismatch("pre(), edge() and change() take a variable")
    return references.merged(
        references.located(evaluator, y),
        lambda found: values.mapped(earlier, world.read(found, {})),
    )


def _edge(evaluator: Evaluator, b: syntax.Node) -> Value:
    return operators.binary("and", evaluator.value(b), operators.unary("not", _pre(evaluator, b)))


def _change(evaluator: Evaluator, v: syntax.Node) -> Value:
    return values.each(casadi.ne, evaluator.value(v), _pre(evaluator, v), kind=BOOLEAN)


def _reinit(evaluator: Evaluator, x: syntax.Node, expression: syntax.Node) -> None:
    model, place = evaluator.world.model, evaluator.place
    if not evaluator.in_when or not isinstance(x, syntax.Reference):
        raise Mismatch("reinit() takes a state, and belongs in a when clause")
    states = references.elements(evaluator, x)
    new = evaluator.value(expression).fitted(states.shape)
    condition = model.define("the condition of reinit()", evaluator.guard, place, BOOLEAN)
    for state, item in zip(states.flat, new.flat, strict=True):
        if not isinstance(state, Variable) or not state.is_continuous:
            raise Mismatch(f"reinit() takes a state, and {x} is none")
        value = model.define("the value of reinit()", item, place)
        condition.is_held = value.is_held = True
        model.reinits.append(Reinit(state, condition, value))


def _sample(evaluator: Evaluator, start: syntax.Node, interval: syntax.Node | None = None) -> Value:
    times = [evaluator.value(node).only() for node in (start, interval) if node]
    if len(times) < 2 or any(map(evaluator.varies, times)):
        raise Mismatch(
            "sample() takes a start and an interval that are parameters; clocks are not supported"
        )
    require(
        replace(evaluator, at_events=False),
        times[1] > 0,
        "the interval of sample() is not positive",
    )
    model = evaluator.world.model
    due = model.define("sample()", casadi.vertcat(*times), evaluator.place, BOOLEAN, Sample())
    return scalar(due.symbol, BOOLEAN)


def _delay(
    evaluator: Evaluator,
    expr: syntax.Node,
    delayTime: syntax.Node,
    delayMax: syntax.Node | None = None,
) -> Value:
    model, place, defaults = evaluator.world.model, evaluator.place, evaluator.world.defaults
    signal, time = evaluator.value(expr), evaluator.value(delayTime).only()
    most = evaluator.value(delayMax).only() if delayMax else time
    if evaluator.varies(most):
        raise Mismatch(
            "a delay that varies needs a parameter as its largest value, delay(u, T, max)"
        )
    if defaults.knows(time) and defaults.value(time) == 0 and not defaults.fix(time):
        return signal
    require(
        evaluator, both(time > 0, time <= most), "a delay must be above 0, and at most its maximum"
    )
    duration, longest = (model.define("a delay", value, place) for value in (time, most))
    then = model.time.symbol - duration.symbol
    arguments = casadi.vertcat(then, evaluator.relation(then, Relation("jumps")))

    def delayed(item: Scalar) -> Scalar:
        delay = Delay(model.define("a delayed signal", item, place), duration, longest)
        return model.define("delay()", arguments, place, REAL, delay).symbol

    return values.mapped(delayed, signal)


# These get their arguments unevaluated. Only the first few are allowed in a function.
ANYWHERE: dict[str, Callable[..., Value | None]] = {
    "assert": _assert,
    "noEvent": _no_event,
    "homotopy": _homotopy,
}
OPERATORS: dict[str, Callable[..., Value | None]] = ANYWHERE | {
    "terminate": _terminate,
    "der": _der,
    "pre": _pre,
    "edge": _edge,
    "change": _change,
    "reinit": _reinit,
    "sample": _sample,
    "delay": _delay,
    "initial": lambda evaluator: scalar(evaluator.world.model.initial.symbol, BOOLEAN),
    "terminal": lambda evaluator: scalar(evaluator.world.model.terminal.symbol, BOOLEAN),
}
