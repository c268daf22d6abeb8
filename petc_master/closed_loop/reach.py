"""How far from rest a quantity can get while the states and signals stay in a box."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from petc_master.closed_loop import bounds
from petc_master.closed_loop.bounds import Bounds
from petc_master.closed_loop.curves import value_at
from petc_master.closed_loop.forms import (
    Atoms,
    Curve,
    Form,
    Key,
    Product,
    Stated,
    combined,
    form_of,
    unit,
)

# For each face, which is one signal or a sum of states: the most that it departs from rest.
Box = Callable[[Key], float]


@dataclass(frozen=True)
class HeldValue:
    holder: str
    sender: str
    output: Callable[[], Form]  # the true one


class Reach:
    def __init__(self, atoms: Atoms, held: Sequence[HeldValue], starts_at_zero: bool) -> None:
        """`held` has an entry for each error."""
        self._atoms, self._held, self._starts_at_zero = atoms, held, starts_at_zero

    def of(self, form: Form, box: Box) -> Bounds:
        atoms, ranges = self._atoms, []
        packets = defaultdict[tuple[str, str], list[tuple[float, Form]]](list)
        for atom, factor in form.terms.items():
            if atom in atoms.errors:
                held = self._held[atom - atoms.errors.start]
                packets[held.holder, held.sender].append((factor, held.output()))
        present = Form(0, {a: f for a, f in form.terms.items() if a not in atoms.errors})
        # What one packet holds was true at an earlier time, when the states were in the box too.
        for outputs in map(combined, packets.values()):
            first = -outputs.rest * self._starts_at_zero
            ranges.append(bounds.hull([self.of(outputs, box), (first, first)]))
            present = combined([(1, present), (-1, outputs)])
        if states := {a: f for a, f in present.terms.items() if a in atoms.states}:
            ranges.append(_along(Form(0, states), box))
        for atom, factor in present.terms.items():
            if atom not in states:
                ranges.append(bounds.scaled((factor, factor), self._of_atom(atom, box)))
        return sum(low for low, _ in ranges), sum(high for _, high in ranges)

    def _of_atom(self, atom: int, box: Box) -> Bounds:
        match self._atoms.meanings.get(atom):
            case Curve(argument, function):
                low, high = bounds.values(function, self.of(form_of(argument), box))
                return low - value_at(function, 0), high - value_at(function, 0)
            case Product(left, right):
                return bounds.scaled(self.of(form_of(left), box), self.of(form_of(right), box))
            case Stated(argument, low, high):
                return bounds.scaled((low, high), self.of(form_of(argument), box))
        return _along(unit(atom), box)


def everywhere(_: Key) -> float:
    return math.inf


def _along(form: Form, box: Box) -> Bounds:
    scale, face = form.normalised()
    return -abs(scale) * box(face), abs(scale) * box(face)
