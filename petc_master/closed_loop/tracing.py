"""Follow the wires and laws from each plant's inputs back to states, errors and signals."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.algebra import Algebra, Reader
from petc_master.closed_loop.forms import Atoms, Form, NotBounded, Stated, combined, unit
from petc_master.closed_loop.laws import Performance
from petc_master.closed_loop.operating_point import IdealLoop
from petc_master.closed_loop.reach import HeldValue
from petc_master.errors import InputError
from petc_master.plants.coupling.wiring import Connection
from petc_master.scenario.expressions import WEIGHT, Name, Node


@dataclass(frozen=True)
class _Pending:
    """An input that is met again while it is being traced."""

    index: int


class Tracer:
    """If `is_exact`, nonlinear parts give their own terms, and else their slopes at rest."""

    def __init__(self, ideal: IdealLoop, point: Floats, *, is_exact: bool) -> None:
        self._ideal, self._parts, self._point = ideal, ideal.parts, point
        self._is_exact = is_exact
        self.at_rest = ideal.evaluate(point)[1]
        self.read = cache(self._read)
        self.held_values = [
            HeldValue(agent, name.scope, partial(self.read, index))
            for agent, laws in self._parts.laws.items()
            for name, index in zip(laws.reads, ideal.held[agent], strict=True)
        ]
        self.signals = list(self._parts.scenario.signals())
        self.atoms = atoms = Atoms(len(ideal.states), len(self.held_values), len(self.signals))
        self._algebra = Algebra(atoms)
        errors = iter(atoms.errors)
        self.errors = {agent: [next(errors) for _ in held] for agent, held in ideal.held.items()}
        self.gains = {
            agent: laws.jacobian(self.at_rest[ideal.held[agent]])
            for agent, laws in self._parts.laws.items()
        }
        self._laws = {
            index: (agent, row)
            for agent, indices in ideal.controlled.items()
            for row, index in enumerate(indices)
        }
        self._inputs = {
            ideal.input_index[self._parts.port(name)]: unit(atom)
            for name, atom in zip(self.signals, atoms.signals, strict=True)
        }
        self._origins = {ideal.input_index[each.target]: each.origin for each in self._parts.drives}
        self._tracing: set[int] = set()

    def rates(self, plant: str) -> list[Form]:
        count = len(self._parts.plants[plant].dynamics.states)
        return [self._settled(self._of_plant(plant, row)) for row in range(count)]

    def rate_of_read(self, index: int, rates: list[Form]) -> Form:
        """`rates` are those of its plant."""
        plant, row = self._ideal.read_rows[index]
        part = self._parts.plants[plant]
        if self._is_exact and not (part.is_linear or part.gains):
            return self.in_plant(plant, part.equations.read_rates[row - len(rates)])
        slopes = self._ideal.jacobian(plant, self._point)[row]
        return combined((f, rate) for f, rate in zip(slopes.tolist(), rates, strict=False) if f)

    def performance(self, z: Performance) -> list[Form]:
        index = {name: self._ideal.read_index[self._parts.port(name)] for name in z.reads}
        if self._is_exact or z.is_linear:
            return [self._algebra.value(node, lambda n: self.read(index[n])) for node in z.nodes]
        slopes = z.jacobian(point := self.at_rest[list(index.values())])
        reads = list(map(self.read, index.values()))
        return [_weighted(row, reads).at(rest) for row, rest in zip(slopes, z(point), strict=True)]

    def in_plant(self, plant: str, node: Node) -> Form:
        """An expression of that plant's coordinates."""
        return self._algebra.value(node, self._of(plant))

    def coordinate(self, plant: str, local: int) -> Form:
        index = int(self._ideal.coordinates[plant][local])
        if index in self.atoms.states:
            return unit(index).at(self._point[index])
        return self.input(index - len(self.atoms.states))

    def input(self, index: int) -> Form:
        if index in self._tracing:
            return unit(self.atoms.define(_Pending(index)))
        if index not in self._inputs:
            self._tracing.add(index)
            form = self._driver(index)
            self._tracing.remove(index)
            self._inputs[index] = self._solved_for(index, form)
        return self._settled(self._inputs[index]).at(self._point[len(self.atoms.states) + index])

    def _read(self, index: int) -> Form:
        return self._settled(self._of_plant(*self._ideal.read_rows[index])).at(self.at_rest[index])

    def _of_plant(self, plant: str, row: int) -> Form:
        part = self._parts.plants[plant]
        if self._is_exact and not (part.is_linear or part.gains):
            return self.in_plant(plant, part.equations.values[row])
        slopes = self._ideal.jacobian(plant, self._point)[row]
        terms = [(slopes[k], self.coordinate(plant, k)) for k in np.flatnonzero(slopes).tolist()]
        stated = part.gains.bounds if part.gains and self._is_exact else {}
        for (rate, k), (low, high) in stated.items():
            if rate == row and (argument := self._of(plant)(Name("", str(k)))).terms:
                scale, key = argument.normalised()
                limits = min(low - slopes[k], 0), max(high - slopes[k], 0)
                place = plant, f"{row} by {k}"
                terms.append((scale, unit(self.atoms.define(Stated(key, *limits, place)))))
        return combined(terms)

    def _of(self, plant: str) -> Reader:
        def read(name: Name) -> Form:
            form = self.coordinate(plant, int(name.name))
            if any(isinstance(self.atoms.meanings.get(atom), _Pending) for atom in form.terms):
                raise NotBounded("an algebraic loop through a nonlinear plant")
            return form

        return read

    def _driver(self, index: int) -> Form:
        if index not in self._laws:
            origin = self._origins[index]
            assert isinstance(origin, Connection)
            source = self._ideal.read_rows[self._ideal.read_index[origin.source]]
            return combined([(origin.scale, self._of_plant(*source))])
        agent, row = self._laws[index]
        laws = self._parts.laws[agent]
        if laws.is_linear or not self._is_exact:
            return _weighted(self.gains[agent][row], self._held(agent))
        if callable(law := list(laws.setup.laws.values())[row]):
            raise NotBounded("a Python law")
        return self.in_law(agent, law)

    def _held(self, agent: str) -> list[Form]:
        return [
            combined([(1, self.read(read)), (1, unit(error))])
            for read, error in zip(self._ideal.held[agent], self.errors[agent], strict=True)
        ]

    def in_law(self, agent: str, node: Node) -> Form:
        """An expression of what that agent holds."""
        values = dict(zip(self._parts.laws[agent].reads, self._held(agent), strict=True))

        def read(sender: str, weight: float, name: Name) -> Form:
            if name == WEIGHT:
                return Form(weight)
            owner = {"own": agent, "other": sender}.get(name.scope, name.scope)
            return values[Name(owner, name.name)]

        heard = self._parts.scenario.heard_by(agent)
        others = [partial(read, link.sender, link.weight) for link in heard]
        return self._algebra.value(node, partial(read, agent, 1.0), others)

    def _solved_for(self, index: int, form: Form) -> Form:
        """Where an algebraic loop has led back to this input, solve it."""
        form, itself = self._settled(form), self.atoms.define(_Pending(index))
        share = form.terms.get(itself, 0.0)
        if abs(1 - share) < 1e-12:
            raise InputError(
                "an algebraic loop has no single solution",
                "Put a state into the loop.",
                key="coupling.connections",
            )
        return combined([(1 / (1 - share), form), (-share / (1 - share), unit(itself))])

    def _settled(self, form: Form) -> Form:
        """With the inputs put in that were pending, and are known by now."""
        for atom, factor in form.terms.items():
            meaning = self.atoms.meanings.get(atom)
            if isinstance(meaning, _Pending) and meaning.index in self._inputs:
                parts = [(1, form), (-factor, unit(atom)), (factor, self._inputs[meaning.index])]
                return self._settled(combined(parts).at(form.rest))
        return form


def _weighted(factors: Floats, forms: list[Form]) -> Form:
    return combined((f, form) for f, form in zip(factors.tolist(), forms, strict=True) if f)
