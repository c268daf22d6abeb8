"""Parse a user's formula into a small tree. Nothing outside the whitelist gets through."""

import ast
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from petc_master.arrays import Floats
from petc_master.errors import InputError, suggest

MAX_LENGTH = 20_000
MAX_DEPTH = 50
MAX_TERMS = 500


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True)
class Name:
    """`own.y` has the scope "own"; a bare name such as `t` has the scope ""."""

    scope: str
    name: str

    def __str__(self) -> str:
        return f"{self.scope}.{self.name}" if self.scope else self.name


@dataclass(frozen=True)
class Apply:
    operation: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Sum:
    """The body, added up over the other agents that an agent hears."""

    body: "Node"


@dataclass(frozen=True, eq=False)
class Lookup:
    """A table's column as a function of `t`."""

    times: Floats
    values: Floats
    hold: bool


Node = Constant | Name | Apply | Sum | Lookup
TIME = Name("", "t")
WEIGHT = Name("", "weight")
# In a law, any other scope is an agent that is heard: `a1.y` is its held output.
LAW_SCOPES = ("own", "other", "local", "ref")

_ONE_ARGUMENT = "abs sqrt exp log sin cos tan asin acos atan sinh cosh tanh sign floor ceil"
FUNCTIONS = dict.fromkeys(_ONE_ARGUMENT.split(), 1) | {"atan2": 2, "min": 2, "max": 2, "clip": 3}
_OPERATORS: dict[type[ast.AST], str] = {
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "modulo",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_ZERO, _ONE = Constant(0.0), Constant(1.0)
TOO_BIG = (
    "the expression is too long or too deeply nested",
    f"The limits are {MAX_LENGTH} characters, {MAX_TERMS} terms in a row and {MAX_DEPTH} levels.",
)


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    return _convert(syntax_tree(text), 0)


def syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(*TOO_BIG)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.splitlines()).strip(), mode="eval")
    except (RecursionError, MemoryError):
        raise InputError(*TOO_BIG) from None
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"'{text[:80]}' is not an expression: {error.args[0]}",
            "Write it as in Python, such as -2 * own.y.",
        ) from None
    return tree.body


def name_of(tree: ast.expr) -> Name | None:
    """If that is all that it spells."""
    match tree:
        case ast.Call(ast.Name("var"), [ast.Constant(str() as spelling)], []):
            return _name(spelling)
        case ast.Name() | ast.Attribute() | ast.Subscript():
            with suppress(InputError):
                return _name(_spelling(tree, 0))
    return None


def spelt(name: Name) -> str:
    return str(name) if is_name(str(name)) else f"var({str(name)!r})"


def is_name(text: str) -> bool:
    try:
        node = parse(text)
    except InputError:
        return False
    return isinstance(node, Name) and str(node) == text


def names(node: Node) -> Iterator[tuple[Name, int]]:
    """Each name that the expression reads, with the number of sums around it."""
    match node:
        case Name():
            yield node, 0
        case Lookup():
            yield TIME, 0
        case Apply(_, arguments):
            for argument in arguments:
                yield from names(argument)
        case Sum(body):
            yield from ((name, sums + 1) for name, sums in names(body))


def has_sum(node: Node) -> bool:
    return isinstance(node, Sum) or (isinstance(node, Apply) and any(map(has_sum, node.arguments)))


def names_in(node: Node, scope: str) -> list[str]:
    return list(dict.fromkeys(name.name for name, _ in names(node) if name.scope == scope))


def named_senders(node: Node) -> list[str]:
    """The agents that a law, ς or H̲ reads by name."""
    scopes = (name.scope for name, _ in names(node) if name.scope not in ("", *LAW_SCOPES))
    return list(dict.fromkeys(scopes))


def reads_time(node: Node) -> bool:
    return TIME.name in names_in(node, TIME.scope)


def substitute(node: Node, replacements: Mapping[Name, Node]) -> Node:
    match node:
        case Name():
            return replacements.get(node, node)
        case Apply(operation, arguments):
            return Apply(operation, tuple(substitute(each, replacements) for each in arguments))
        case Sum(body):
            return Sum(substitute(body, replacements))
    return node


def _convert(tree: ast.expr, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise InputError(*TOO_BIG)

    def apply(operation: str, *arguments: ast.expr) -> Apply:
        return Apply(operation, tuple(_convert(each, depth + 1) for each in arguments))

    match tree:
        case ast.Constant(int() | float() as value):
            if not abs(value) < 1e308:
                raise InputError("a number in the expression is too large", "Keep it below 1e308.")
            return Constant(float(value))
        case ast.Name("pi"):
            return Constant(math.pi)
        case ast.Name() | ast.Attribute() | ast.Subscript():
            return _name(_spelling(tree, depth))
        case ast.UnaryOp(ast.UAdd(), operand):
            return _convert(operand, depth + 1)
        case ast.UnaryOp(ast.USub(), operand):
            return apply("negative", operand)
        case ast.UnaryOp(ast.Not(), operand):
            return Apply("equal", (_convert(operand, depth + 1), _ZERO))
        case ast.BinOp(_, ast.Add() | ast.Sub(), _):
            return apply("add", *terms_of(tree))
        case ast.BinOp(_, ast.BitXor(), _):
            raise InputError("'^' is not an operator here", "Write a power as x**2.")
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], left, right)
        case ast.Compare(left, operators, rights) if all(type(o) in _OPERATORS for o in operators):
            depth += len(operators)
            pairs = zip(operators, [left, *rights], rights, strict=False)
            return _connect([apply(_OPERATORS[type(o)], a, b) for o, a, b in pairs], every=True)
        case ast.BoolOp(connective, operands):
            conditions = [_convert(operand, depth + len(operands)) for operand in operands]
            return _connect(conditions, every=isinstance(connective, ast.And))
        case ast.IfExp(condition, chosen, otherwise):
            return apply("choose", condition, chosen, otherwise)
        case ast.Call(ast.Name("var"), [ast.Constant(str() as spelling)], []):
            return _name(spelling)
        case ast.Call(ast.Name("sum"), [body], []):
            if any(isinstance(inner, ast.Name) and inner.id == "sum" for inner in ast.walk(body)):
                raise InputError("a sum stands inside a sum", "Move it out of the outer one.")
            return Sum(_convert(body, depth + 1))
        case ast.Call(ast.Name(function), arguments, []) if function not in ("sum", "var"):
            if function not in FUNCTIONS:
                raise InputError(f"unknown function '{function}'", suggest(function, FUNCTIONS))
            if len(arguments) != FUNCTIONS[function]:
                raise InputError(
                    f"{function} is given {len(arguments)} arguments",
                    f"It takes {FUNCTIONS[function]}.",
                )
            return apply(function, *arguments)
    raise not_allowed(tree)


def terms_of(tree: ast.expr) -> list[ast.expr]:
    """a - b + c as [a, -b, c], without recursion: a long row of terms is not deep nesting."""
    terms: list[ast.expr] = []
    while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
        negated = isinstance(tree.op, ast.Sub)
        terms.append(ast.UnaryOp(ast.USub(), tree.right) if negated else tree.right)
        tree = tree.left
    if len(terms) >= MAX_TERMS:
        raise InputError(*TOO_BIG)
    return [tree, *reversed(terms)]


def _connect(conditions: list[Node], *, every: bool) -> Node:
    """1 if every condition holds (or any, if not `every`), else 0."""
    result: Node = _ONE if every else _ZERO
    for condition in reversed(conditions):
        branches = (result, _ZERO) if every else (_ONE, result)
        result = Apply("choose", (condition, *branches))
    return result


def _spelling(tree: ast.expr, depth: int) -> str:
    """Dots and subscripts only spell a variable's name; they never reach a Python object."""
    if depth > MAX_DEPTH:
        raise InputError(*TOO_BIG)
    match tree:
        case ast.Name(name):
            return name
        case ast.Attribute(owner, name):
            return f"{_spelling(owner, depth + 1)}.{name}"
        case ast.Subscript(owner, subscript):
            indices = subscript.elts if isinstance(subscript, ast.Tuple) else [subscript]
            numbers = [index.value for index in indices if isinstance(index, ast.Constant)]
            if len(numbers) == len(indices) and all(
                type(number) is int and number < 10**9 for number in numbers
            ):
                return f"{_spelling(owner, depth + 1)}[{','.join(map(str, numbers))}]"
    raise not_allowed(tree)


def _name(spelling: str) -> Name:
    scope, dot, name = spelling.partition(".")
    return Name(scope, name) if dot else Name("", spelling)


def not_allowed(tree: ast.expr) -> InputError:
    try:
        shown = f"'{ast.unparse(tree)[:80]}'"
    except (RecursionError, ValueError):
        shown = "a part of it"
    return InputError(
        f"{shown} is not allowed in an expression",
        "Use numbers, names, + - * / ** %, comparisons, 'a if condition else b' and functions.",
    )
