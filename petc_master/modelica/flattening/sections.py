"""Equation and algorithm sections as scalar equations."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import casadi

from petc_master.modelica.flat.model import Equation, Scalar, Variable
from petc_master.modelica.flattening.algorithms import Algorithm, assigned, paired
from petc_master.modelica.flattening.connections import Connections
from petc_master.modelica.flattening.evaluation import Evaluator, at
from petc_master.modelica.flattening.values import Mismatch, Value, objects, select
from petc_master.modelica.reading import syntax
from petc_master.modelica.refusal import Place


def section_equations(
    section: syntax.Section, evaluator: Evaluator, connections: Connections
) -> list[Equation]:
    if section.is_algorithm:
        with at(section.place):
            return list(_algorithm(section, evaluator))
    return _equations(section.body, evaluator, None if section.is_initial else connections)


def _equate(left: Value, right: Value, place: Place) -> Iterator[Equation]:
    pairs = zip(left.flat, right.fitted(left.shape, left.is_boolean).flat, strict=True)
    return (Equation(a, b, place) for a, b in pairs)


def _equations(
    body: Sequence[syntax.Node], evaluator: Evaluator, connections: Connections | None
) -> list[Equation]:
    found: list[Equation] = []
    for node in body:
        with at(node.place):
            match node:
                case syntax.Equality():
                    for target, value in paired(evaluator, node):
                        found += _equate(evaluator.value(target), value, node.place)
                case syntax.For():
                    for names in evaluator.iterations(node.iterators):
                        found += _equations(node.body, evaluator.knowing(names), connections)
                case syntax.If():
                    found += _conditional(node, evaluator, connections)
                case syntax.Connect() if connections:
                    connections.connect(evaluator, node)
                case syntax.Call():
                    evaluator.expansion.call(evaluator, node)
                case _:
                    raise Mismatch("connect() cannot be initial, or depend on a variable")
    return found


def _conditional(
    node: syntax.If, evaluator: Evaluator, connections: Connections | None
) -> list[Equation]:
    condition, expansion = evaluator.truth(node.condition), evaluator.expansion
    if not expansion.varies(condition):
        if alike := _as_expressions((node,)):  # the parameter then stays settable
            return _equations(alike, evaluator, connections)
        chosen = node.then if expansion.fix(condition) else node.otherwise
        return _equations(chosen, evaluator, connections)
    then = _equations(node.then, evaluator.under(condition), None)
    otherwise = _equations(node.otherwise, evaluator.under(casadi.logic_not(condition)), None)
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
            yield Equation(a.left, select(condition, a.right, b.right), a.place)
        else:
            unpaired.append(a)
    for a, b in zip(unpaired, otherwise, strict=True):
        residual = select(condition, a.left - a.right, b.left - b.right)
        yield Equation(residual, casadi.SX(0), a.place)


def _algorithm(section: syntax.Section, evaluator: Evaluator) -> Iterator[Equation]:
    """One equation for each variable that is assigned. They begin at their start values."""
    targets: dict[str, Value] = {}
    current: dict[str, Value] = {}
    for target in assigned(section.body):
        name = target.parts[0][0]
        variables = evaluator.elements(syntax.Reference(target.place, ((name, ()),)))
        if len(target.parts) > 1 or not all(isinstance(v, Variable) for v in variables.flat):
            raise target.place.unsupported(f"assigning to {target}, a part of a component,")
        targets[name] = evaluator.expansion.read(variables, target)
        # An Integer or Boolean would begin at its last value, which we do not keep.
        starts = (v.start if v.type == "Real" else casadi.SX(math.nan) for v in variables.flat)
        current[name] = replace(targets[name], items=objects(starts, variables.shape))
    Algorithm(current, set(current)).run(section.body, evaluator.knowing(current))
    for name, value in current.items():
        yield from _equate(targets[name], value, section.place)
