"""Equation and algorithm sections as scalar equations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import casadi

from petc_master.modelica.flat.graph import Scalar, negated, select
from petc_master.modelica.flat.model import Equation, Variable
from petc_master.modelica.flattening import events, references, values
from petc_master.modelica.flattening.algorithms import Algorithm, Store
from petc_master.modelica.flattening.assignments import leaves, paired, targets
from petc_master.modelica.flattening.evaluation import Evaluator
from petc_master.modelica.flattening.values import REAL, RECORD, Value
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Mismatch, Place, at


def section_equations(section: syntax.Section, evaluator: Evaluator) -> list[Equation]:
    if section.is_initial:
        evaluator = replace(evaluator, has_events=False, at_events=True)
    if section.is_algorithm:
        with at(section.place):
            return list(_algorithm(section, evaluator))
    return _equations(section.body, evaluator)


def _equate(left: Value, right: Value, place: Place) -> Iterator[Equation]:
    kind = values.common_kind([left, right])
    for a, b in zip(left.flat, right.fitted(left.shape, kind).flat, strict=True):
        if kind == RECORD:
            for _, first, second in values.paired(a, b):
                yield from _equate(first, second, place)
        elif not values.is_symbolic(kind):
            raise Mismatch(f"a {kind} gets its value where it is declared, not from an equation")
        else:
            yield Equation(a, b, place, is_real=kind == REAL)


def _equations(body: Sequence[syntax.Node], evaluator: Evaluator) -> list[Equation]:
    found: list[Equation] = []
    for node in body:
        with at(node.place):
            match node:
                case syntax.Equality():
                    for target, value in paired(evaluator, node):
                        left = evaluator.value(target)
                        if left.kind == values.INTEGER and _is_unknown(evaluator, left):
                            value = value.fitted(value.shape, values.INTEGER)
                        found += _equate(left, value, node.place)
                case syntax.For():
                    for inner in evaluator.iterations(node.iterators, node.body):
                        found += _equations(node.body, inner)
                case syntax.If():
                    found += _conditional(node, evaluator)
                case syntax.When():
                    found += _when(node, evaluator)
                case syntax.Call():
                    evaluator.world.call(replace(evaluator, place=node.place), node)
                case _ if evaluator.at_events:  # any other connect() has been made already
                    raise Mismatch("connect() cannot be initial, or in a when clause")
    return found


def _is_unknown(evaluator: Evaluator, value: Value) -> bool:
    return all(item.is_symbolic() and evaluator.varies(item) for item in value.flat)


def _conditional(node: syntax.If, evaluator: Evaluator) -> list[Equation]:
    condition, defaults = evaluator.truth(node.condition), evaluator.world.defaults
    if defaults.knows(condition):
        if not condition.is_constant() and (alike := _as_expressions((node,))):
            return _equations(alike, evaluator)  # the parameter then stays settable
        return _equations(node.then if defaults.fix(condition) else node.otherwise, evaluator)
    then = _equations(node.then, evaluator.under(condition))
    otherwise = _equations(node.otherwise, evaluator.under(negated(condition)))
    if len(then) != len(otherwise):
        raise Mismatch(
            f"the branches have {len(then)} and {len(otherwise)} equations, but must have as many "
            "when the condition varies"
        )
    return list(_merged(condition, then, otherwise))


def _as_expressions(body: Sequence[syntax.Node]) -> list[syntax.Equality] | None:
    """If-equations whose branches have the same left sides, as equations with if-expressions."""
    found: list[syntax.Equality] = []
    for node in body:
        if isinstance(node, syntax.Equality) and not isinstance(node.left, syntax.Outputs):
            found.append(node)
            continue
        if not isinstance(node, syntax.If):
            return None
        then, otherwise = _as_expressions(node.then), _as_expressions(node.otherwise)
        if not then or not otherwise or [e.left for e in then] != [e.left for e in otherwise]:
            return None
        found += (
            replace(a, right=syntax.Choice(node.place, node.condition, a.right, b.right))
            for a, b in zip(then, otherwise, strict=True)
        )
    return found


def _merged(
    condition: Scalar, then: list[Equation], otherwise: list[Equation]
) -> Iterator[Equation]:
    """Pair the equations with the same left side first, so that they stay assignments."""
    unpaired = []
    for a in then:
        if b := next((b for b in otherwise if casadi.is_equal(a.left, b.left)), None):
            otherwise.remove(b)
            right = select(condition, a.right, b.right)
            yield replace(a, right=right, is_real=a.is_real or b.is_real)
        else:
            unpaired.append(a)
    for a, b in zip(unpaired, otherwise, strict=True):
        yield Equation(select(condition, a.residual, b.residual), casadi.SX(0), a.place)


def _when(node: syntax.When, evaluator: Evaluator) -> Iterator[Equation]:
    """v = if it fires then the new value, else pre(v)."""
    model, inside = evaluator.world.model, events.within_when(evaluator)
    branches = [
        (fires, {_target(evaluator, e): e for e in found}, len(found))
        for fires, body in events.branches(evaluator, node)
        for found in [_equations(body, inside.under(fires))]
    ]
    first = branches[0][1]
    if any(given.keys() != first.keys() or count != len(first) for _, given, count in branches):
        raise Mismatch("all branches of a 'when' must give the same variables a value, once each")
    for variable, equation in first.items():
        variable.is_held = True
        value = model.pre(variable).symbol
        for fires, given, _ in reversed(branches):
            value = select(fires, given[variable].right, value)
        yield replace(equation, right=value, defines=variable)


def _target(evaluator: Evaluator, equation: Equation) -> Variable:
    if equation.left.is_symbolic():
        variable = evaluator.world.model.variable_of(equation.left)
        if variable.role in ("local", "output") and not variable.integral:
            return variable
    raise equation.place.error("in a when clause, an equation has the form variable = expression")


def _algorithm(section: syntax.Section, evaluator: Evaluator) -> Iterator[Equation]:
    """One equation for each variable that is assigned. A discrete one begins at its pre(), and
    any other at its start value."""
    model, store = evaluator.world.model, Store()
    clauses = [node for node in syntax.walk(section.body) if isinstance(node, syntax.When)]
    for variable, _ in _assigned(evaluator, clauses, section):
        variable.is_held = True
    for variable, value in _assigned(evaluator, section.body, section):
        if variable.role in ("constant", "input") or (not variable.varies and variable.fixed):
            raise Mismatch(f"{variable.name} cannot be assigned in an algorithm")
        remembers = variable.is_discrete and not section.is_initial
        first = model.pre(variable).symbol if remembers else variable.start
        store[variable] = values.scalar(first, value.kind)
    variables: list[Variable] = list(store)
    Algorithm(store).run(section.body, replace(evaluator, assigned=store))
    for variable in variables:
        defines = variable if variable.is_discrete and not section.is_initial else None
        result, is_real = store[variable].items.item(), variable.type == REAL
        yield Equation(variable.symbol, result, section.place, is_real, defines)


def _assigned(
    evaluator: Evaluator, body: Sequence[syntax.Node], section: syntax.Section
) -> Iterator[tuple[Variable, Value]]:
    """To assign an element is to assign its whole array, unless its subscripts are literals in
    an initial algorithm or of a component."""
    for target in targets(body):
        parts = []
        for depth, (name, subscripts) in enumerate(target.parts, start=1):
            is_literal = all(isinstance(subscript, syntax.Literal) for subscript in subscripts)
            is_kept = is_literal and (section.is_initial or depth < len(target.parts))
            parts.append((name, subscripts if is_kept else ()))
        elements = references.elements(evaluator, replace(target, parts=tuple(parts)))
        yield from leaves(evaluator, elements, evaluator.world.read(elements, {}))
