"""Any quantity of the loop as its value at rest, plus multiples of atoms that vanish there.

An atom is a number. It stands for a state's distance from rest, a held value's error, a signal, or
a nonlinear term of those.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

from petc_master.closed_loop.wording import rounded
from petc_master.scenario.expressions import Node

# Terms that start with the factor 1, so that the same direction is known again.
Key = tuple[tuple[int, float], ...]
# Below this share of its terms, a sum is rounding.
_ROUNDING = 1e-13


class NotBounded(Exception):
    """A nonlinear term for which no bounds are known. The text says what it is."""


@dataclass(frozen=True)
class Form:
    rest: float = 0.0
    terms: Mapping[int, float] = field(default_factory=dict)

    def normalised(self) -> tuple[float, Key]:
        """The terms, as a factor times a key."""
        scale = self.terms[min(self.terms)]
        return scale, tuple((atom, tidy(f / scale)) for atom, f in sorted(self.terms.items()))

    def at(self, rest: float) -> "Form":
        return Form(float(rest), self.terms)


def form_of(key: Key) -> Form:
    return Form(0.0, dict(key))


def unit(atom: int) -> Form:
    return Form(0.0, {atom: 1.0})


def combined(parts: Iterable[tuple[float, Form]]) -> Form:
    """The sum of each factor times its form, without the terms that cancel."""
    rest, sums, sizes = 0.0, defaultdict[int, float](float), defaultdict[int, float](float)
    for factor, form in parts:
        rest += factor * form.rest
        for atom, value in form.terms.items():
            sums[atom] += factor * value
            sizes[atom] += abs(factor * value)
    return Form(
        float(rest), {a: float(s) for a, s in sums.items() if not abs(s) <= _ROUNDING * sizes[a]}
    )


def tidy(value: float) -> float:
    """Shorn of rounding, so that two ways to the same number agree."""
    return rounded(value, 14)


@dataclass(frozen=True)
class Curve:
    """f(a) − f(0) of its argument a; with a step s, f(a + s) − f(a)."""

    argument: Key
    function: Node
    step: Key = ()


@dataclass(frozen=True)
class Product:
    left: Key
    right: Key


@dataclass(frozen=True)
class Stated:
    """Its argument times a gain that, as the user says, stays within these bounds."""

    argument: Key
    low: float
    high: float
    place: tuple[str, str]  # the plant and the state, since no two of them are the same term


class Atoms:
    """The first are the states, the errors and the signals, in that order."""

    def __init__(self, states: int, errors: int, signals: int) -> None:
        self.states = range(states)
        self.errors = range(states, states + errors)
        self.signals = range(self.errors.stop, self.errors.stop + signals)
        self.meanings: dict[int, Hashable] = {}
        self._numbers: dict[Hashable, int] = {}

    def define(self, meaning: Hashable) -> int:
        """The same meaning gets the same atom."""
        if meaning not in self._numbers:
            self._numbers[meaning] = atom = self.signals.stop + len(self.meanings)
            self.meanings[atom] = meaning
        return self._numbers[meaning]
