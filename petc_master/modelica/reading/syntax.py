"""The Modelica of a file, as a tree."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias, TypeVar

from petc_master.modelica.refusal import Place

T = TypeVar("T")


@dataclass(frozen=True)
class Node:
    place: Place = field(compare=False)


@dataclass(frozen=True)
class Literal(Node):
    value: int | float | bool | str


@dataclass(frozen=True)
class End(Node):
    """`end` in a subscript."""


Subscripts: TypeAlias = tuple[Node | None, ...]  # None stands for ":"
Iterators: TypeAlias = tuple[tuple[str, Node | None], ...]  # None: the range is implicit


@dataclass(frozen=True)
class Reference(Node):
    parts: tuple[tuple[str, Subscripts], ...]
    is_global: bool = False

    def __str__(self) -> str:
        return ".".join(name for name, _ in self.parts)


def reference(place: Place, dotted: str, is_global: bool = False) -> Reference:
    return Reference(place, tuple((name, ()) for name in dotted.split(".")), is_global)


@dataclass(frozen=True)
class Unary(Node):
    operator: str
    operand: Node


@dataclass(frozen=True)
class Chain(Node):
    """Binary operators, applied from left to right."""

    first: Node
    rest: tuple[tuple[str, Node], ...]


@dataclass(frozen=True)
class Choice(Node):
    condition: Node
    then: Node
    otherwise: Node


@dataclass(frozen=True)
class Range(Node):
    start: Node
    step: Node
    stop: Node


@dataclass(frozen=True)
class Array(Node):
    items: tuple[Node, ...]


@dataclass(frozen=True)
class Comprehension(Node):
    item: Node
    iterators: Iterators


@dataclass(frozen=True)
class Reduction(Comprehension):
    """The same without braces, as the argument of sum() and its kin."""


@dataclass(frozen=True)
class Field(Node):
    """One field of a record that an expression gives. It cannot be written in a source."""

    record: Node
    name: str


@dataclass(frozen=True)
class Matrix(Node):
    rows: tuple[tuple[Node, ...], ...]


@dataclass(frozen=True)
class Call(Node):
    function: Reference
    arguments: tuple[Node, ...]
    named: tuple[tuple[str, Node], ...] = ()


@dataclass(frozen=True)
class Closure(Node):
    """function f(a = 1), as an argument."""

    call: Call


@dataclass(frozen=True)
class Outputs(Node):
    """(a, , c), which takes the results of a call."""

    targets: tuple[Node | None, ...]


@dataclass(frozen=True)
class Equality(Node):
    """An equation, or in an algorithm an assignment."""

    left: Node
    right: Node


@dataclass(frozen=True)
class If(Node):
    condition: Node
    then: tuple[Node, ...]
    otherwise: tuple[Node, ...]


@dataclass(frozen=True)
class When(Node):
    branches: tuple[tuple[Node, tuple[Node, ...]], ...]  # each a condition and its body


@dataclass(frozen=True)
class For(Node):
    iterators: Iterators
    body: tuple[Node, ...]


@dataclass(frozen=True)
class While(Node):
    condition: Node
    body: tuple[Node, ...]


@dataclass(frozen=True)
class Leave(Node):
    keyword: str  # break or return


@dataclass(frozen=True)
class Connect(Node):
    left: Reference
    right: Reference


@dataclass(frozen=True)
class Modification(Node):
    """`name(arguments) = value`; a.b = 1 is held as a(b = 1)."""

    name: str = ""
    value: Node | None = None
    arguments: tuple["Modification", ...] = ()
    each: bool = False
    final: bool = False
    redeclared: "Element | None" = None


@dataclass(frozen=True)
class Declaration(Node):
    name: str
    type: Reference
    modification: Modification
    prefixes: frozenset[str] = frozenset()  # such as parameter, input, flow, protected
    dimensions: Subscripts = ()
    condition: Node | None = None
    description: str = field(default="", compare=False)
    annotation: str = field(default="", compare=False)
    constraint: Modification | None = None  # of constrainedby


@dataclass(frozen=True)
class Extends(Node):
    base: Reference | None  # None: the inherited class of the same name
    modification: Modification
    prefixes: frozenset[str] = frozenset()
    dimensions: Subscripts = ()


@dataclass(frozen=True)
class External(Node):
    function: str
    arguments: tuple[Node, ...] | None


@dataclass(frozen=True)
class Section(Node):
    body: tuple[Node, ...]
    is_initial: bool
    is_algorithm: bool


@dataclass(eq=False)
class Definition:
    name: str
    kind: str  # model, enumeration, ...; or "primitive" or "builtin" for the language's own
    place: Place
    description: str = ""
    prefixes: frozenset[str] = frozenset()  # such as partial, encapsulated, replaceable
    is_short: bool = False  # Name = Base(...)
    extends: list[Extends] = field(default_factory=list)
    declarations: list[Declaration] = field(default_factory=list)
    classes: dict[str, "Definition | Path"] = field(default_factory=dict)  # a path: not yet read
    imports: dict[str, Reference] = field(default_factory=dict)
    wildcard_imports: list[Reference] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    literals: tuple[str, ...] = ()
    external: External | None = None
    constraint: Modification | None = None
    annotation: str = ""
    signature: int = 0  # equal for classes that are written alike


Element: TypeAlias = Declaration | Definition


def walk(tree: object) -> Iterator[Node]:
    """Every node in a node, or in a tuple of them."""
    if isinstance(tree, Node):
        yield tree
        tree = tuple(vars(tree).values())
    if isinstance(tree, tuple):
        for part in tree:
            yield from walk(part)
