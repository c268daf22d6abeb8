"""What a name with its subscripts and fields stands for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol, TypeAlias, TypeGuard

import casadi
import numpy as np

from petc_master.errors import InputError
from petc_master.modelica.flat.defaults import Defaults
from petc_master.modelica.flat.graph import TRUE, Scalar, both, either, negated
from petc_master.modelica.flat.model import Assertion, FlatModel, Variable
from petc_master.modelica.flattening import values
from petc_master.modelica.flattening.scopes import (
    Class,
    Component,
    Instance,
    Member,
    Scope,
    require_constant,
)
from petc_master.modelica.flattening.types import Type, kind_of
from petc_master.modelica.flattening.values import BOOLEAN, INTEGER, Enumeration, Objects, Value
from petc_master.modelica.reading import built_in, syntax
from petc_master.modelica.refusal import EXPORT_ADVICE, Mismatch

Parts: TypeAlias = Sequence[tuple[str, syntax.Subscripts]]
# Where a subscript depends on a variable there are several results, each with its condition.
Options: TypeAlias = list[tuple[Scalar, Objects]]


class Absent(InputError):
    """A conditional component that is switched off was named."""


class Frame(Protocol):
    def value_of(self, component: Component) -> Value: ...


class Components(Protocol):
    model: FlatModel
    defaults: Defaults
    widest_choice: int  # the largest dimension that a variable has chosen from

    def type(self, component: Component) -> Type: ...

    def referred(self, component: Component) -> Objects | None:
        """The variables or instances that naming it gives. None if it is switched off."""

    def read(self, elements: Objects, assigned: Mapping[Variable | Component, Value]) -> Value: ...


class Reader(Protocol):
    """The evaluator, as far as a reference needs it."""

    @property
    def world(self) -> Components: ...
    @property
    def scope(self) -> Scope: ...
    @property
    def local(self) -> Mapping[str, Value]: ...
    @property
    def frames(self) -> Mapping[Instance, Frame]: ...
    @property
    def assigned(self) -> Mapping[Variable | Component, Value]: ...
    @property
    def guard(self) -> Scalar: ...
    @property
    def at_events(self) -> bool: ...
    @property
    def depth(self) -> int: ...
    def value(self, node: syntax.Node) -> Value: ...
    def index(self, node: syntax.Node, size: int) -> Value: ...
    def fixed_integer(self, value: Value) -> int: ...


def is_iterator(reader: Reader, node: syntax.Reference) -> bool:
    return node.parts[0][0] in reader.local and not node.is_global


def needs_lookup(node: syntax.Node, reader: Reader) -> TypeGuard[syntax.Reference]:
    """Whether it names a class or a component, and not an iterator or the time."""
    return (
        isinstance(node, syntax.Reference) and not is_iterator(reader, node) and str(node) != "time"
    )


def value_of(reader: Reader, node: syntax.Reference) -> Value:
    if is_iterator(reader, node):
        return _within(reader, reader.local[node.parts[0][0]], node.parts)
    if node.parts == (("time", ()),) and not reader.depth:
        return values.scalar(reader.world.model.time.symbol)
    member, parts = head(reader, node)
    if isinstance(member, Class):
        kind = kind_of(member)
        if not isinstance(kind, Enumeration) or len(parts) != 2:
            raise Mismatch(f"{node} is a class or function, not a variable")
        if parts[1][0] not in kind.literals:
            raise Mismatch(f"{kind} has no '{parts[1][0]}', only {', '.join(kind.literals)}")
        return values.scalar(1 + kind.literals.index(parts[1][0]), kind)
    if frame := reader.frames.get(member.owner):
        return _within(reader, frame.value_of(member), parts)
    return merged(located(reader, node), lambda found: reader.world.read(found, reader.assigned))


def head(reader: Reader, node: syntax.Reference) -> tuple[Member, Parts]:
    """The first component in a reference, or else its last class, and the parts from there on."""
    member, parts = reader.scope.first(node), node.parts
    while isinstance(member, Class) and len(parts) > 1 and not parts[0][1]:
        if member.definition.kind in ("type", "enumeration", "connector") and kind_of(member):
            break
        parts = parts[1:]
        member = member.contents.member(parts[0][0], node.place)
        if isinstance(member, Component):
            require_constant(member, node.place)
            if member.owner.is_partial:
                problem = f"{node} is taken from a partial class. Name or redeclare a complete one"
                reader.world.model.warn(node.place, problem)
    return member, parts


def merged(options: Options, read: Callable[[Objects], Value]) -> Value:
    result = read(options[-1][1])
    for condition, elements in options[-2::-1]:
        result = values.choose(condition, read(elements), result)
    return result


def _within(reader: Reader, whole: Value, parts: Parts) -> Value:
    if parts[0][1]:
        kind = whole.kind
        whole = merged(subscripted(reader, whole.items, parts[0][1]), lambda a: Value(a, kind))
    if len(parts) == 1:
        return whole
    return values.field_of(whole, parts[1][0], lambda found: _within(reader, found, parts[1:]))


def located(reader: Reader, node: syntax.Reference) -> Options:
    """The variables or the instances of the model that a reference names."""
    member, parts = head(reader, node)
    return _descend(reader, member, parts, node)


def elements(reader: Reader, node: syntax.Reference) -> Objects:
    (_, found), *others = located(reader, node)
    if others:
        raise Mismatch(f"the subscripts of {node} must be known when the FMU is built")
    return found


def _descend(reader: Reader, member: Member, parts: Parts, node: syntax.Reference) -> Options:
    while isinstance(member, Class) and len(parts) > 1:
        parts = parts[1:]
        member = member.contents.member(parts[0][0], node.place)
    if isinstance(member, Class):
        raise Mismatch(f"{node} is a class or function, not a variable")
    if (everything := reader.world.referred(member)) is None:
        file, line = node.place.file, node.place.line
        raise Absent(f"{node} is switched off", EXPORT_ADVICE, file=file, line=line)
    _check_numbering(reader, member, parts[0][1])
    options = subscripted(reader, everything, parts[0][1])
    if len(parts) == 1:
        return options
    found: Options = []
    for condition, chosen in options:
        inner = []
        for element in chosen.flat:
            if not isinstance(element, Instance):
                raise Mismatch(f"{parts[0][0]} has no '{parts[1][0]}'")
            inner.append(_descend(reader, element.member(parts[1][0], node.place), parts[1:], node))
        if not inner:
            found.append((condition, chosen))
        for alike in zip(*inner, strict=False):
            if len({array.shape for _, array in alike}) > 1:
                raise Mismatch(f"the elements of {node} differ in size")
            items = (item for _, array in alike for item in array.flat)
            shape = chosen.shape + alike[0][1].shape
            found.append((both(condition, alike[0][0]), values.objects(items, shape)))
    return found


def _check_numbering(reader: Reader, array: Component, subscripts: syntax.Subscripts) -> None:
    """Of an array over Boolean, the element 1 is that for false."""
    for subscript, (size, scope) in zip(subscripts, array.dimensions, strict=False):
        if not isinstance(subscript, syntax.Literal) or subscript is _FIRST:
            continue
        is_boolean = isinstance(size, syntax.Reference) and _names_boolean(scope, size)
        if is_boolean != isinstance(subscript.value, bool):
            reader.world.model.warn(
                subscript.place,
                f"this subscript is not of the type that {array.name} is declared over. "
                "false is taken as the element 1, and true as 2",
            )


def _names_boolean(scope: Scope, size: syntax.Reference) -> bool:
    return (
        len(size.parts) == 1
        and isinstance(named := scope.first(size), Class)
        and kind_of(named) == BOOLEAN
    )


def subscripted(reader: Reader, array: Objects, subscripts: syntax.Subscripts) -> Options:
    if len(subscripts) > array.ndim:
        raise Mismatch(f"too many subscripts for {values.size_text(array.shape)}")
    options, axis = [(TRUE, array)], 0
    for subscript, size in zip(subscripts, array.shape, strict=False):
        if subscript is None:
            axis += 1
            continue
        given = reader.index(subscript, size)
        if len(given.shape) > 1:
            raise Mismatch("a subscript must be a scalar or a vector")
        if given.kind == BOOLEAN:
            given = values.each(lambda item: item + 1, given, kind=INTEGER)
        elif isinstance(given.kind, Enumeration):
            given = replace(given, kind=INTEGER)
        if given.shape:
            indices = np.array([_known_index(reader, row, size) for row in given.rows], int)
            options = [(condition, a.take(indices, axis)) for condition, a in options]
            axis += 1
        else:
            choices = _choices(reader, given, size, subscript)
            options = [
                (both(c, d), a.take([i], axis).squeeze(axis))
                for c, a in options
                for d, i in choices
            ]
    return options


def _known_index(reader: Reader, given: Value, size: int) -> int:
    if not 1 <= (index := reader.fixed_integer(given)) <= size:
        raise Mismatch(f"the subscript {index} is outside 1:{size}")
    return index - 1


def _choices(
    reader: Reader, given: Value, size: int, node: syntax.Node
) -> list[tuple[Scalar, int]]:
    world, item = reader.world, given.only()
    # A search through an array may have run off its end in a round that is never reached.
    is_outside = item.is_constant() and not 1 <= float(item) <= size
    is_doubtful = is_outside and reader.depth and not world.defaults.knows(reader.guard)
    if not size or (world.defaults.knows(item) and not is_doubtful):
        return [(TRUE, _known_index(reader, given, size))]
    given.only(INTEGER)
    world.widest_choice = max(world.widest_choice, size)
    holds = either(negated(reader.guard), both(item >= 1, item <= size))
    message = f"a subscript is outside 1:{size}"
    world.model.assertions.append(Assertion(holds, message, node.place, "error", reader.at_events))
    return [(casadi.eq(item, i + 1), i) for i in range(size)]


def values_of_type(reader: Reader, node: syntax.Node) -> Value | None:
    """All values of the Boolean or enumeration type that a node names, if it names one."""
    if not needs_lookup(node, reader):
        return None
    member, parts = head(reader, node)
    if isinstance(member, Class) and len(parts) == 1:
        if isinstance(kind := kind_of(member), Enumeration):
            return values.vector(range(1, 1 + len(kind.literals)), kind)
        if kind == BOOLEAN:
            return values.vector([0, 1], BOOLEAN)
    return None


def implicit_range(reader: Reader, name: str, body: object) -> Value:
    """The range of `for i loop`: that of the dimensions which the iterator subscripts."""
    found = []
    for node in syntax.walk(body):
        for depth, (part, written) in enumerate(
            node.parts if isinstance(node, syntax.Reference) else ()
        ):
            for axis, subscript in enumerate(written):
                if isinstance(subscript, syntax.Reference) and subscript.parts == ((name, ()),):
                    assert isinstance(node, syntax.Reference)
                    outer = tuple((p, (_FIRST,) * len(s)) for p, s in node.parts[:depth])
                    found.append(_axis(reader, replace(node, parts=(*outer, (part, ()))), axis))
    if not found or len({each.shape for each in found}) > 1:
        raise Mismatch(f"'for' without a range needs {name} as a subscript, into one size")
    return found[0]


_FIRST = syntax.Literal(built_in.PLACE, 1)


def _axis(reader: Reader, array: syntax.Reference, axis: int) -> Value:
    member, parts = head(reader, array)
    is_in_model = isinstance(member, Component) and member.owner not in reader.frames
    shape = (elements(reader, array) if is_in_model else reader.value(array)).shape
    if isinstance(member, Component) and len(parts) == 1 and axis < len(shape):
        size = reader.world.type(member).dimensions[axis][0]
        if size and (every := values_of_type(reader, size)):
            return every
    return values.vector(range(1, 1 + (shape[axis] if axis < len(shape) else 0)), INTEGER)
