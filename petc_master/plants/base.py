"""What the engine needs of a plant, and in which order it asks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

from petc_master.errors import PlantError

# Far beyond any physical value, and small enough that its square is still a number.
DIVERGED = 1e100
Reader = Callable[[], Sequence[float]]
Writer = Callable[[Sequence[float]], None]


@dataclass(frozen=True)
class BaseUnit:
    """A unit in SI terms: value in SI = factor * value + offset."""

    exponents: tuple[int, ...]  # of kg, m, s, A, K, mol, cd
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Variable:
    """One scalar. An array appears as its elements: x[1], x[2], m[1,1], ..."""

    name: str
    causality: str  # as in FMI: "input", "output", "parameter", "local", ...
    kind: Literal["real", "integer", "boolean", "string", "other"] = "real"
    discrete: bool = False
    unit: str = ""
    base_unit: BaseUnit | None = None
    # The inputs that act on it with no state between. None: the model does not say, so any may.
    feedthrough: frozenset[str] | None = frozenset()
    relative: bool = False  # a difference, which takes no unit offset
    tunable: bool = False  # a parameter that may be set during a run
    start: float = 0.0  # of one that can be written, as it is declared

    @property
    def is_writable(self) -> bool:
        return self.causality == "input" or self.tunable


@dataclass(frozen=True)
class ModelInfo:
    name: str
    variables: Mapping[str, Variable]
    guid: str = ""
    sha256: str = ""
    tool: str = ""
    may_switch: bool = True  # on the value of an input, for all that it tells


@dataclass(frozen=True)
class PlantReport:
    """What the user should know of a plant's run; it goes into the summary."""

    notes: tuple[str, ...] = ()  # such as the interface that was chosen, and why
    outside_proof: tuple[str, ...] = ()  # such as an input that was clipped to its limit
    counters: Mapping[str, int] = field(default_factory=dict)


class Plant(Protocol):
    """A plant, seen as named numbers that move through time.

    The order of calls:
    1. It is opened with its parameters set, in FMI's initialisation mode.
    2. `reader` and `writer` bind names that the caller has checked against `info`.
    3. Reads and writes settle the inputs at the start time.
    4. `start`, once.
    5. `advance`, reads and writes in any order. Time never goes back.
    6. `close`, on every way out and from any of these states.

    A failure after 1 is a PlantError. The caller checks that what it reads is finite.
    """

    name: str
    info: ModelInfo
    # Whether a read after a write, with no step between, shows the write's direct feedthrough.
    # If not, the read gives the values from before the write.
    refreshes_outputs: bool = False
    # The most, in ticks, by which an output can lag the time that the plant was advanced to.
    staleness: int = 0
    # Whether its inputs are to be written at every sample, changed or not.
    streams: bool = False

    def reader(self, names: Sequence[str]) -> Reader:
        """A call that gives these variables now, in a new list. An input gives its last value."""
        ...

    def writer(self, names: Sequence[str]) -> Writer:
        """A call that sets these inputs, from now until they are set again."""
        ...

    def try_read(self, read: Reader) -> Sequence[float] | PlantError:
        """For inputs that a solver only tries. An error that it outlives is given, not raised."""
        return read()

    def start(self) -> None: ...

    def advance(self, now: int) -> None:
        """Move on to the tick `now`. It does nothing if the plant is there already."""
        ...

    def close(self) -> None: ...

    def age(self) -> int:
        """How old, in ticks, the newest measurement of a free-running plant is."""
        return 0

    def report(self) -> PlantReport:
        """It may be called after `close`."""
        return PlantReport()
