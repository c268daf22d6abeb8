"""Evaluate an expression on forms. Nothing is left out: each nonlinear term becomes an atom."""

import math
from collections.abc import Callable, Sequence

from numpy.polynomial import Polynomial

from petc_master.closed_loop.curves import (
    COMPARISONS,
    HIGHEST_DEGREE,
    A,
    Mixture,
    as_function,
    degree_of,
    monomial,
    polynomial_part,
    value_at,
)
from petc_master.closed_loop.forms import (
    Atoms,
    Curve,
    Form,
    Key,
    NotBounded,
    Product,
    combined,
    form_of,
    unit,
)
from petc_master.scenario.evaluation import evaluate
from petc_master.scenario.expressions import Apply, Constant, Name, Node, Sum

Reader = Callable[[Name], Form]
_ODD, _EVEN = ("sin", "tan", "tanh", "atan", "sinh", "sign"), ("cos", "cosh", "abs")
_ZERO, _ONE = Form(0.0), Form(1.0)


class Algebra:
    def __init__(self, atoms: Atoms) -> None:
        self._atoms = atoms

    def value(self, node: Node, read: Reader, others: Sequence[Reader] = ()) -> Form:
        """`others` read the names within sum(...), one for each agent that is heard."""
        known: dict[int, Form] = {}  # a model's equations share their parts

        def visit(node: Node) -> Form:
            if id(node) not in known:
                known[id(node)] = compute(node)
            return known[id(node)]

        def compute(node: Node) -> Form:
            match node:
                case Constant(value):
                    return Form(value)
                case Name():
                    return read(node)
                case Sum(body):
                    return combined((1, self.value(body, other)) for other in others)
                case Apply("choose", (condition, chosen, other)) if not visit(condition).terms:
                    return visit(chosen if visit(condition).rest else other)
                case Apply(operation, arguments):
                    return self.apply(operation, *map(visit, arguments))
            raise NotBounded("a table")

        return visit(node)

    def apply(self, operation: str, *operands: Form) -> Form:
        first, last = operands[0], operands[-1]
        if operation in ("add", "negative"):
            return combined((1 if operation == "add" else -1, each) for each in operands)
        rest = evaluate(Apply(operation, tuple(Constant(each.rest) for each in operands)), {})
        if not math.isfinite(rest):
            raise NotBounded(f"'{operation}' with no value at rest")
        if not any(each.terms for each in operands):
            return Form(rest)
        if operation == "multiply" and not (first.terms and last.terms):
            return combined([(last.rest, first) if first.terms else (first.rest, last)])
        if operation == "divide" and not last.terms:
            return combined([(1 / last.rest, first)])
        if sign := _mirrored(operation, operands):
            mirror = self.apply(operation, combined([(-1, first)]), *operands[1:])
            return combined([(sign, mirror)])
        for argument in self._arguments(operands):
            mixtures = [self._mixture(each, argument) for each in operands]
            if None not in mixtures:
                functions = [(m or {}, f.rest) for m, f in zip(mixtures, operands, strict=True)]
                return self._of_one_argument(operation, argument, functions).at(rest)
        return self._of_several(operation, operands).at(rest)

    def _arguments(self, operands: Sequence[Form]) -> list[Key]:
        """What all the operands might be functions of."""
        meanings = (self._atoms.meanings.get(atom) for each in operands for atom in each.terms)
        inner = [each.argument for each in meanings if isinstance(each, Curve)]
        return [*inner[:1], *(each.normalised()[1] for each in operands if each.terms)]

    def _mixture(self, form: Form, argument: Key) -> Mixture | None:
        """The form as a function of that argument alone, if it is one."""
        mixture, others = {}, {}
        for atom, factor in form.terms.items():
            meaning = self._atoms.meanings.get(atom)
            if isinstance(meaning, Curve) and meaning.argument == argument:
                mixture[meaning.function] = factor
            else:
                others[atom] = factor
        if not others:
            return mixture
        scale, key = Form(0, others).normalised()
        return mixture | {A: scale} if key == argument else None

    def _of_one_argument(
        self, operation: str, argument: Key, operands: list[tuple[Mixture, float]]
    ) -> Form:
        def curve(function: Node) -> Form:
            is_line = function == A
            return (
                form_of(argument)
                if is_line
                else unit(self._atoms.define(Curve(argument, function)))
            )

        if (polynomial := _polynomial(operation, operands)) is not None:
            factors = list(enumerate(polynomial.coef.tolist()))[1:]
            return combined((factor, curve(monomial(k))) for k, factor in factors if factor)
        function = Apply(operation, tuple(as_function(*each) for each in operands))
        if not math.isfinite(value_at(function, 0)):
            raise NotBounded(f"'{operation}' with no value at rest")
        return curve(function)

    def _of_several(self, operation: str, operands: Sequence[Form]) -> Form:
        """Brought down to products, and to functions of one argument."""
        a, b, *_ = operands
        gap = combined([(1, a), (-1, b)])
        match operation:
            case "multiply":
                (left_scale, left), (right_scale, right) = a.normalised(), b.normalised()
                product = unit(self._atoms.define(Product(*sorted((left, right)))))
                return combined([(b.rest, a), (a.rest, b), (left_scale * right_scale, product)])
            case "divide":
                return self.apply("multiply", a, self.apply("divide", _ONE, b))
            case "min" | "max":
                return self.apply("add", b, self.apply(operation, gap, _ZERO))
            case "clip":
                return self.apply("min", self.apply("max", a, b), operands[2])
            case "choose":
                change = combined([(1, b), (-1, operands[2])])
                switched = self.apply("multiply", self.apply("not_equal", a, _ZERO), change)
                return self.apply("add", operands[2], switched)
            case _ if operation in COMPARISONS:
                return self.apply(operation, gap, _ZERO)
        raise NotBounded(f"'{operation}' of two variables")


def _mirrored(operation: str, operands: Sequence[Form]) -> int:
    """±1 where f(−x) = ±f(x) lets sin(a − b) and sin(b − a) be one atom; else 0."""
    first, *limits = operands
    if first.rest or not first.terms or first.normalised()[0] > 0:
        return 0
    is_symmetric = operation == "clip" and limits == [Form(-limits[1].rest), Form(limits[1].rest)]
    return -1 if operation in _ODD or (is_symmetric and limits[1].rest > 0) else operation in _EVEN


def _polynomial(operation: str, operands: list[tuple[Mixture, float]]) -> Polynomial | None:
    if not all(degree_of(function) for mixture, _ in operands for function in mixture):
        return None
    first, last = (polynomial_part(m) + rest for m, rest in (operands[0], operands[-1]))
    if operation == "multiply":
        found = first * last
    elif operation == "power" and not last.degree() and last(0) in range(HIGHEST_DEGREE + 1):
        found = first ** int(last(0))
    else:
        return None
    return found if found.degree() <= HIGHEST_DEGREE else None
