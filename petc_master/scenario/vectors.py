"""Write an expression of vectors and matrices out, as a scalar expression for each element.

Nothing after loading knows of arrays. The texts made here are checked like any that a user writes.
"""

import ast
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petc_master.errors import InputError
from petc_master.scenario.expressions import (
    MAX_DEPTH,
    MAX_LENGTH,
    TOO_BIG,
    Name,
    name_of,
    not_allowed,
    spelt,
    syntax_tree,
    terms_of,
)

MOST_ELEMENTS = 1_000_000
_SUM, _PRODUCT, _ATOM = range(3)
FUNCTIONS = {
    "norm": "a vector",
    "transpose": "a matrix",
    "eye": "a whole number",
    "zeros": "one or two whole numbers",
    "block": "a list of rows of matrices",
}
_SIGNS: dict[type[ast.AST], str] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.Or: "or",
}


@dataclass(frozen=True)
class Text:
    """A scalar expression, and how tightly it binds."""

    text: str
    binds: int = _ATOM

    def __post_init__(self) -> None:
        if len(self.text) > MAX_LENGTH:
            raise InputError(f"written out, {TOO_BIG[0]}", TOO_BIG[1])


Element = float | Text
Array = NDArray[Any]  # of Elements; a scalar has no axis
# What a name stands for, or None if it is a scalar that stays as it is.
Resolve = Callable[[Name], Array | None]


def written_out(text: str, resolve: Resolve) -> Array:
    return _value(syntax_tree(text), resolve, 0)


def as_text(element: Element, place: int = _SUM) -> str:
    if isinstance(element, Text):
        return element.text if element.binds >= place else f"({element.text})"
    return f"({element!r})" if element < 0 and place == _ATOM else repr(element + 0.0)


def each(function: Callable[..., Any], *arrays: Array) -> Array:
    """Element by element. Only a single value stands for many: a row is never repeated."""
    shapes = list(dict.fromkeys(array.shape for array in arrays if array.size != 1))
    if len(shapes) > 1:
        raise InputError(
            f"{shape_text(shapes[0])} meets {shape_text(shapes[1])}",
            "Give both the same size. The product of matrices is @, and * goes element by element.",
        )
    if shapes:
        arrays = tuple(array.reshape(()) if array.size == 1 else array for array in arrays)
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def of_names(scope: str, names: Array) -> Array:
    return each(lambda name: Text(spelt(Name(scope, name))), names)


def shape_text(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a single value"
    return f"a {'×'.join(map(str, shape))} matrix"


def stacked(rows: list[Array]) -> Array:
    rows = [row.reshape(()) if row.size == 1 and rows[0].ndim == 0 else row for row in rows]
    if len({row.shape for row in rows}) > 1:
        raise InputError("its rows differ in length", "Give each row the same number of entries.")
    _check_size(sum(row.size for row in rows))
    return np.stack(rows) if rows else np.zeros(0, dtype=object)


def _value(tree: ast.expr, resolve: Resolve, depth: int) -> Array:
    if depth > MAX_DEPTH:
        raise InputError(*TOO_BIG)
    value = partial(_value, resolve=resolve, depth=depth + 1)

    def shaped(template: str, *parts: ast.expr, place: int = _ATOM) -> Array:
        return each(
            lambda *given: Text(template.format(*(as_text(e, place) for e in given))),
            *map(value, parts),
        )

    match tree:
        case ast.Constant(int() | float() as number) if abs(number) < 1e308:
            return np.array(float(number), dtype=object)
        case ast.Name("pi"):
            return np.array(math.pi, dtype=object)
        case ast.List(entries):
            return stacked(list(map(value, entries)))
        case _ if name := name_of(tree):
            if (found := resolve(name)) is not None:
                return found
            if isinstance(tree, ast.Subscript) and not name.scope:
                return _indexed(value(tree.value), tree)
            return np.array(Text(spelt(name)), dtype=object)
        case ast.Subscript(whole_tree, _):
            return _indexed(value(whole_tree), tree)
        case ast.UnaryOp(ast.UAdd(), operand):
            return value(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return each(_negative, value(operand))
        case ast.UnaryOp(ast.Not(), operand):
            return shaped("(not {})", operand)
        case ast.BinOp(_, ast.Add() | ast.Sub(), _):
            total, *rest = map(value, terms_of(tree))
            for term in rest:
                total = each(_plus, total, term)
            return total
        case ast.BinOp(left, ast.Mult(), right):
            return each(_times, value(left), value(right))
        case ast.BinOp(left, ast.Div(), right):
            return each(_over, value(left), value(right))
        case ast.BinOp(left, ast.MatMult(), right):
            return _matrix_product(value(left), value(right))
        case ast.BinOp(left, ast.Pow(), right):
            return shaped("({}**{})", left, right)
        case ast.BinOp(left, ast.Mod(), right):
            return shaped("({} % {})", left, right)
        case ast.Compare(left, signs, rights) if all(type(sign) in _SIGNS for sign in signs):
            chain = "".join(f" {_SIGNS[type(sign)]} {{}}" for sign in signs)
            return shaped(f"({{}}{chain})", left, *rights)
        case ast.BoolOp(sign, operands):
            return shaped(f"({f' {_SIGNS[type(sign)]} '.join(['{}'] * len(operands))})", *operands)
        case ast.IfExp(condition, chosen, otherwise):
            return shaped("({} if {} else {})", chosen, condition, otherwise)
        case ast.Call(ast.Name("block"), [ast.List(rows)], []):
            lists = (row.elts if isinstance(row, ast.List) else [row] for row in rows)
            return _block([list(map(value, row)) for row in lists])
        case ast.Call(ast.Name(function), arguments, []) if function in FUNCTIONS:
            return _call(function, list(map(value, arguments)))
        case ast.Call(ast.Name(function), arguments, []) if 0 < len(arguments) < 10:
            return shaped(f"{function}({', '.join(['{}'] * len(arguments))})", *arguments, place=0)
    raise not_allowed(tree)


def _negative(a: Element) -> Element:
    return Text(f"-{as_text(a, _ATOM)}", _PRODUCT) if isinstance(a, Text) else -a


def _plus(a: Element, b: Element) -> Element:
    if a == 0 or b == 0:
        return b if a == 0 else a
    term = as_text(b, _PRODUCT)
    text = f"{as_text(a)} - {term[1:]}" if term[0] == "-" else f"{as_text(a)} + {term}"
    return _folded(operator.add, a, b, Text(text, _SUM))


def _times(a: Element, b: Element) -> Element:
    return _folded(
        operator.mul, a, b, Text(f"{as_text(a, _PRODUCT)} * {as_text(b, _ATOM)}", _PRODUCT)
    )


def _over(a: Element, b: Element) -> Element:
    text = Text(f"{as_text(a, _PRODUCT)} / {as_text(b, _ATOM)}", _PRODUCT)
    return _folded(operator.truediv, a, b, text) if b else text


def _folded(
    operation: Callable[[float, float], float], a: Element, b: Element, text: Text
) -> Element:
    if isinstance(a, Text) or isinstance(b, Text):
        return text
    return found if math.isfinite(found := operation(a, b)) else text


def _dot(row: Iterable[Element], column: Iterable[Element]) -> Element:
    """A zero leaves its term out, so that a law reads only what it uses."""
    total: Element = 0.0
    for a, b in zip(row, column, strict=True):
        if a != 0 and b != 0:
            total = _plus(total, b if a == 1 else _negative(b) if a == -1 else _times(a, b))
    return total


def _matrix_product(left: Array, right: Array) -> Array:
    left, right = np.atleast_1d(left, right)
    if max(left.ndim, right.ndim) > 2 or left.shape[-1] != len(right) or not len(right):
        raise InputError(
            f"{shape_text(left.shape)} cannot multiply {shape_text(right.shape)}",
            "In A @ b, A needs a column for each row of b. To scale by a number, use *.",
        )
    rows, columns = np.atleast_2d(left), right.reshape(len(right), -1).T
    _check_size(len(rows) * columns.size)
    products = [_dot(row, column) for row in rows for column in columns]
    return np.array(products, dtype=object).reshape(left.shape[:-1] + right.shape[1:])


def _indexed(array: Array, tree: ast.Subscript) -> Array:
    written = tree.slice.elts if isinstance(tree.slice, ast.Tuple) else [tree.slice]
    indices = [index.value if isinstance(index, ast.Constant) else None for index in written]
    places = [k - 1 for k in indices if type(k) is int and k > 0]
    if not len(indices) == len(places) <= array.ndim or any(map(operator.ge, places, array.shape)):
        raise InputError(
            f"{shape_text(array.shape)} has no element [{ast.unparse(tree.slice).strip('()')}]",
            "An index is a whole number, and the first is 1.",
        )
    return np.asarray(array[tuple(places)], dtype=object)


def _block(rows: list[list[Array]]) -> Array:
    _check_size(sum(part.size for row in rows for part in row))
    try:
        return np.block(rows)
    except ValueError:
        raise InputError(
            "the parts of block(...) do not fit together",
            "Those in a row need the same height, and all rows the same width: use zeros(m, n).",
        ) from None


def _call(function: str, arguments: list[Array]) -> Array:
    numbers = [part.item() if part.size == 1 else None for part in arguments]
    sizes = [int(k) for k in numbers if isinstance(k, float) and k.is_integer() and k > 0]
    match function, arguments, sizes:
        case "norm", [vector], _:
            total: Element = 0.0
            for element in vector.flat:
                total = _plus(total, Text(f"{as_text(element, _ATOM)}**2", _PRODUCT))
            return np.array(Text(f"sqrt({as_text(total)})"), dtype=object)
        case "transpose", [matrix], _:
            return matrix.T
        case "eye", [_], [size]:
            _check_size(size**2)
            return np.eye(size).astype(object)
        case ("zeros", [_], [_]) | ("zeros", [_, _], [_, _]):
            _check_size(math.prod(sizes))
            return np.zeros(sizes).astype(object)
    raise InputError(f"{function} is given other arguments", f"It takes {FUNCTIONS[function]}.")


def _check_size(count: int) -> None:
    if count > MOST_ELEMENTS:
        raise InputError(
            "a matrix or a product of matrices is too large",
            f"The limit is {MOST_ELEMENTS:,} elements or multiplications.",
        )
