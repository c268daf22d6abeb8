"""Expressions as programs for a small stack machine, so that one compiled kernel runs them all."""

from collections.abc import Mapping, Sequence
from enum import IntEnum, auto

from petc_master.arrays import Floats
from petc_master.scenario.expressions import (
    WEIGHT,
    Apply,
    Constant,
    Lookup,
    Name,
    Node,
    Sum,
    named_senders,
)


class Op(IntEnum):
    END = auto()
    BEGIN_SUM = auto()
    END_SUM = auto()
    CHOOSE = auto()
    CLIP = auto()
    # These push a value.
    CONSTANT = auto()
    TIME = auto()
    OWN = auto()  # or a sender that is named, whose slot is `length` further on
    OTHER = auto()
    WEIGHT = auto()
    LOCAL = auto()
    LINEAR_TABLE = auto()
    HELD_TABLE = auto()
    # These take two.
    ADD = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    MODULO = auto()
    ATAN2 = auto()
    MIN = auto()
    MAX = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    GREATER = auto()
    GREATER_EQUAL = auto()
    EQUAL = auto()
    NOT_EQUAL = auto()
    # These take one.
    NEGATIVE = auto()
    ABS = auto()
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    SIGN = auto()
    FLOOR = auto()
    CEIL = auto()


class Programs:
    """Collects the instructions, as rows of INSTRUCTION, and the tables that they read."""

    def __init__(self) -> None:
        self.code: list[tuple[float, int, int, int]] = []
        self.tables: list[Floats] = []
        self.held_columns: dict[str, int] = {}
        self._starts: dict[object, int] = {}
        self._table_starts: dict[Lookup, int] = {}

    def add(self, node: Node, local: Mapping[str, int], heard: Sequence[str] = ()) -> int:
        """Where its program starts. `local` places each fresh value relative to the agent's y.

        The slots of the agents that are `heard` follow the agent's own, in this order.
        """
        slots = {sender: heard.index(sender) + 1 for sender in named_senders(node)}
        key = node, tuple(local.items()), tuple(slots.values())
        if key not in self._starts:
            self._starts[key] = len(self.code)
            self._write(node, local, slots)
            self._emit(Op.END)
        return self._starts[key]

    def _emit(self, operation: Op, argument: int = 0, length: int = 0, constant: float = 0) -> None:
        self.code.append((constant, operation, argument, length))

    def _write(self, node: Node, local: Mapping[str, int], slots: Mapping[str, int]) -> None:
        match node:
            case Constant(value):
                self._emit(Op.CONSTANT, constant=value)
            case Name("local", name):
                self._emit(Op.LOCAL, local[name])
            case Name(scope, name) if scope:
                column = self.held_columns.setdefault(name, len(self.held_columns))
                self._emit(Op.OTHER if scope == "other" else Op.OWN, column, slots.get(scope, 0))
            case Name():
                self._emit(Op.WEIGHT if node == WEIGHT else Op.TIME)
            case Lookup(times, values, hold):
                if node not in self._table_starts:
                    self._table_starts[node] = sum(map(len, self.tables))
                    self.tables += [times, values]
                operation = Op.HELD_TABLE if hold else Op.LINEAR_TABLE
                self._emit(operation, self._table_starts[node], len(times))
            case Sum(body):
                begin = len(self.code)
                self._emit(Op.BEGIN_SUM)
                self._write(body, local, slots)
                self.code[begin] = 0.0, Op.BEGIN_SUM, len(self.code), 0
                self._emit(Op.END_SUM, begin)
            case Apply(operation_name, arguments):
                for index, argument in enumerate(arguments):
                    self._write(argument, local, slots)
                    if index == len(arguments) - 1 or (index and operation_name == "add"):
                        self._emit(Op[operation_name.upper()])
