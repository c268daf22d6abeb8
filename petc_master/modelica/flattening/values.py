"""The values of expressions: typed arrays of symbolic scalars, texts or records."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import repeat
from typing import Any, TypeAlias

import casadi
import numpy as np
from numpy.typing import NDArray

from petc_master.modelica.flat.graph import Scalar, operation, select
from petc_master.modelica.refusal import Mismatch

Objects: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
LARGEST_ARRAY = 100_000


@dataclass(frozen=True)
class Enumeration:
    name: str = field(compare=False)
    literals: tuple[str, ...]

    def __str__(self) -> str:
        return self.name


Kind: TypeAlias = str | Enumeration
REAL, INTEGER, BOOLEAN, STRING = "Real", "Integer", "Boolean", "String"
RECORD, OBJECT, FUNCTION = "record", "ExternalObject", "function"
NUMBERS = (REAL, INTEGER)


class Vague(str):
    """A text with "..." for a number that is not known yet. It is good for a message only."""


@dataclass(frozen=True, eq=False)
class Record:
    of: Any  # its class
    fields: dict[str, "Value"]


def is_symbolic(kind: Kind) -> bool:
    return kind not in (STRING, RECORD, OBJECT, FUNCTION)


def check_size(shape: Shape) -> None:
    if shape and math.prod(max(size, 1) for size in shape) > LARGEST_ARRAY:
        raise Mismatch(f"the array has more than the limit of {LARGEST_ARRAY} elements")


def objects(items: Iterable[object], shape: Shape) -> Objects:
    """Built so that numpy never tries to look inside an item."""
    check_size(shape)
    return np.fromiter(items, object, math.prod(shape)).reshape(shape)


def size_text(shape: Shape) -> str:
    return f"an array of size {list(shape)}" if shape else "a scalar"


def _kind_text(kind: Kind) -> str:
    return "a number" if kind in NUMBERS else f"a {kind}"


@dataclass(frozen=True, eq=False)
class Value:
    items: Objects
    kind: Kind = REAL

    @property
    def shape(self) -> Shape:
        return self.items.shape

    @property
    def flat(self) -> list[Any]:
        return list(self.items.flat)

    @property
    def rows(self) -> list["Value"]:
        return [Value(self.items[i, ...], self.kind) for i in range(self.shape[0])]

    def fitted(self, shape: Shape, kind: Kind = REAL) -> "Value":
        """As a value of this size and type, if it is one."""
        if self.shape != shape:
            raise Mismatch(f"expected {size_text(shape)}, not {size_text(self.shape)}")
        if self.kind == kind:
            return self
        is_open = isinstance(kind, Enumeration) and not kind.literals
        if is_open and isinstance(self.kind, Enumeration):
            return self
        if self.items.size and not (self.kind in NUMBERS and kind in NUMBERS):
            raise Mismatch(f"expected {_kind_text(kind)}, not {_kind_text(self.kind)}")
        for item in self.flat if kind == INTEGER else ():
            if not item.is_constant():
                raise Mismatch(
                    "an Integer cannot hold a Real, such as '/' gives. Use div() or integer()"
                )
            if not float(item).is_integer():
                raise Mismatch(f"an Integer cannot hold {float(item):g}")
        return Value(self.items, kind)

    def only(self, kind: Kind = REAL) -> Any:
        return self.fitted((), kind).items.item()


def single(item: object, kind: Kind) -> Value:
    items = np.empty((), object)
    items[()] = item
    return Value(items, kind)


def scalar(item: Scalar | float, kind: Kind = REAL) -> Value:
    return single(item if isinstance(item, casadi.SX) else casadi.SX(item), kind)


def filled(item: Value, shape: Shape) -> Value:
    if min(shape, default=0) < 0:
        raise Mismatch("a size cannot be negative")
    items = (part for parts in repeat(item.flat or [None]) for part in parts)
    return Value(objects(items, shape + item.shape), item.kind)


def vector(numbers: Iterable[Scalar | float], kind: Kind = REAL) -> Value:
    items = [casadi.SX(number) for number in numbers]
    return Value(objects(items, (len(items),)), kind)


def common_kind(values: Sequence[Value]) -> Kind:
    kinds = [value.kind for value in values if value.items.size] or [v.kind for v in values]
    kind = REAL if REAL in kinds and kinds[0] == INTEGER else kinds[0]
    for value in values:
        value.fitted(value.shape, kind)
    return kind


def each(function: Callable[..., object], *operands: Value, kind: Kind = REAL) -> Value:
    """Apply a function element by element. A scalar goes with every element."""
    shapes = {operand.shape for operand in operands if operand.shape}
    if not shapes:
        return single(function(*(operand.items.item() for operand in operands)), kind)
    if len(shapes) > 1:
        raise Mismatch(f"the sizes differ: {' and '.join(map(size_text, sorted(shapes)))}")
    shape = shapes.pop()
    columns = (o.flat if o.shape else o.flat * math.prod(shape) for o in operands)
    return Value(objects(map(function, *columns), shape), kind)


def arithmetic(
    function: Callable[..., Scalar], *operands: Value, kind: Kind | None = None
) -> Value:
    """Unless `kind` says otherwise, Integers give an Integer."""
    for operand in operands:
        if operand.kind not in NUMBERS:
            operand.fitted(operand.shape)
    whole = all(operand.kind == INTEGER for operand in operands)
    return each(function, *operands, kind=kind or (INTEGER if whole else REAL))


def stacked(values: Sequence[Value]) -> Value:
    if not values:
        return vector([], INTEGER)
    shape, kind = values[0].shape, common_kind(values)
    items = (item for value in values for item in value.fitted(shape, kind).flat)
    return Value(objects(items, (len(values), *shape)), kind)


def joined(axis: int, values: Sequence[Value]) -> Value:
    try:
        items = np.concatenate([value.items for value in values], axis)
    except ValueError:
        raise Mismatch("these arrays' sizes do not let them be joined") from None
    return Value(objects(items.flat, items.shape), common_kind(values))


def promoted(value: Value, rank: int) -> Value:
    """With at least so many dimensions: a vector becomes a column."""
    return Value(value.items.reshape(value.shape + (1,) * (rank - len(value.shape))), value.kind)


def choose(condition: Scalar, a: Value, b: Value) -> Value:
    if a is b:
        return a
    kind = common_kind([a, b])

    def pick(x: Any, y: Any) -> object:
        if is_symbolic(kind):
            return select(condition, x, y)
        if kind == RECORD:
            return Record(x.of, {name: choose(condition, p, q) for name, p, q in paired(x, y)})
        if x != y and kind != STRING:
            raise Mismatch(f"a variable cannot choose {_kind_text(kind)}")
        return x if x == y else Vague("...")

    return each(pick, a, b.fitted(a.shape, kind), kind=kind)


def paired(a: Record, b: Record) -> list[tuple[str, Value, Value]]:
    if a.fields.keys() != b.fields.keys():
        raise Mismatch("the records do not have the same fields")
    return [(name, value, b.fields[name]) for name, value in a.fields.items()]


def mapped(function: Callable[[Scalar], Scalar], value: Value) -> Value:
    """Apply a function to every number in a value, in records too."""

    def inside(record: Record) -> Record:
        return Record(record.of, {name: mapped(function, v) for name, v in record.fields.items()})

    if value.kind == RECORD:
        return each(inside, value, kind=RECORD)
    return each(function, value, kind=value.kind) if is_symbolic(value.kind) else value


def field_of(value: Value, name: str, narrowed: Callable[[Value], Value] = lambda v: v) -> Value:
    """The field of a record, or that of each in an array."""
    if value.shape:
        return stacked([field_of(row, name, narrowed) for row in value.rows])
    if value.kind != RECORD or name not in (fields := value.items.item().fields):
        raise Mismatch(f"{_kind_text(value.kind)} has no '{name}' here")
    return narrowed(fields[name])


def known_text(text: str) -> str:
    if isinstance(text, Vague):
        raise Mismatch("a String must be known when the FMU is built, unless it is a message")
    return text


def total(items: Iterable[Scalar]) -> Scalar:
    return reduce(operation(casadi.OP_ADD), items, casadi.SX(0))
