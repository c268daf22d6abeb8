"""The loop with no network: where it is at rest, and its slopes there."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from petc_master.arrays import Floats
from petc_master.closed_loop.parts import Parts
from petc_master.closed_loop.probes import changes_with_time, has_slope
from petc_master.errors import InputError
from petc_master.plants.coupling.wiring import Connection, Port
from petc_master.plants.linearise import SMALL_STEP
from petc_master.ticks import to_ticks

_NEWTON_STEPS = 50
_AT_REST, _ROUNDING = 1e-11, 1e-15


@dataclass(frozen=True)
class Slopes:
    """x' = a·x + b·u and reads = c·x + d·u, with u = drive·reads where there is no network."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    drive: Floats


class IdealLoop:
    """A point lists every plant's states, and then every plant's driven inputs."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        plants = {name: part.dynamics for name, part in parts.plants.items()}
        self.states = [Port(name, each) for name in plants for each in plants[name].states]
        self.inputs = [Port(name, each) for name in plants for each in plants[name].inputs]
        self.reads = [Port(name, each) for name in plants for each in plants[name].reads]
        owners = np.array([port.plant for port in (*self.states, *self.inputs)], dtype=object)
        self._coordinates = {name: np.flatnonzero(owners == name) for name in plants}
        # For each agent, the reads that its laws use and the inputs that they set.
        self.held = {
            name: [self.reads.index(parts.port(each)) for each in laws.reads]
            for name, laws in parts.laws.items()
        }
        self.controlled = {
            name: [self.inputs.index(Port(each.setup.spec.plant, v)) for v in each.setup.inputs]
            for name, each in parts.laws.items()
        }
        self._wires = np.zeros((len(self.inputs), len(self.reads)))
        self._offsets = np.zeros(len(self.inputs))
        for drive in parts.drives:
            if isinstance(drive.origin, Connection):
                row = self.inputs.index(drive.target)
                self._wires[row, self.reads.index(drive.origin.source)] = drive.origin.scale
                self._offsets[row] = drive.origin.offset

    def evaluate(self, point: Floats) -> tuple[Floats, Floats]:
        """The states' rates, and the reads."""
        rates, reads = [], []
        for name, part in self.parts.plants.items():
            values, count = part.dynamics(point[self._coordinates[name]]), len(part.dynamics.states)
            rates.append(values[:count])
            reads.append(values[count:])
        return np.concatenate(rates), np.concatenate(reads)

    def slopes(self, point: Floats) -> Slopes:
        blocks = []
        for name, part in self.parts.plants.items():
            matrix, n = self._jacobian(name, point), len(part.dynamics.states)
            blocks.append((matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]))
        a, b, c, d = (block_diag(*each) for each in zip(*blocks, strict=True))
        reads, drive = self.evaluate(point)[1], self._wires.copy()
        for name, laws in self.parts.laws.items():
            gains = laws.jacobian(reads[self.held[name]])
            np.add.at(drive, np.ix_(self.controlled[name], self.held[name]), gains)
        return Slopes(a, b, c, d, drive)

    def operating_point(self) -> Floats:
        """An equilibrium with no disturbance: the origin, or else one by Newton's method."""
        origin = np.zeros(len(self.states) + len(self.inputs))
        start = origin.copy()
        for name, part in self.parts.plants.items():
            start[self._coordinates[name]] = part.dynamics.start
        is_linear = all(each.is_linear for each in self.parts.plants.values())
        guesses = [origin] if is_linear or not self._unrest(origin).any() else []
        with np.errstate(all="ignore"):
            found = (self._newton(guess) for guess in (*guesses, start, origin))
            point = next((each for each in found if each is not None), None)
        self._check_time_invariant(start if point is None else point)
        if point is None:
            failures = [part.dynamics.failure for part in self.parts.plants.values()]
            failures += [laws.failure for laws in self.parts.laws.values()]
            failure = next((f" ({each})" for each in failures if each), "")
            raise InputError(
                f"found no equilibrium of the loop with its signals at 0{failure}",
                "Start the plants near one. A constant load can be an input under 'signals'.",
            )
        self._check_smooth(point)
        return point

    def _jacobian(self, plant: str, point: Floats) -> Floats:
        part = self.parts.plants[plant]
        step = 1.0 if part.is_linear else SMALL_STEP
        return part.dynamics.jacobian(point[self._coordinates[plant]], step)

    def _unrest(self, point: Floats) -> Floats:
        """The rates, and how far each input is from what drives it."""
        rates, reads = self.evaluate(point)
        inputs = self._wires @ reads + self._offsets
        for name, laws in self.parts.laws.items():
            inputs[self.controlled[name]] = laws(reads[self.held[name]])
        return np.concatenate([rates, inputs - point[len(rates) :]])

    def _newton(self, point: Floats) -> Floats | None:
        for _ in range(_NEWTON_STEPS):
            unrest = self._unrest(point)
            if not unrest.any():
                return point
            s = self.slopes(point)
            matrix = np.block([[s.a, s.b], [s.drive @ s.c, s.drive @ s.d - np.eye(len(s.drive))]])
            if not (np.isfinite(matrix).all() and np.isfinite(unrest).all()):
                return None
            step: Floats = np.linalg.lstsq(matrix, unrest)[0]
            terms = np.abs(matrix).sum(axis=1) * np.abs(point).max()
            if (np.abs(unrest) <= _AT_REST * terms).all():
                point = point - step
                return np.where(np.abs(point) < _ROUNDING * np.abs(point).max(), 0.0, point)
            trials = (point - step / 2**halvings for halvings in range(20))
            size = np.linalg.norm(unrest)
            better = next((t for t in trials if np.linalg.norm(self._unrest(t)) < size), None)
            if better is None:
                return None
            point = better
        return None

    def _check_time_invariant(self, point: Floats) -> None:
        scenario = self.parts.scenario
        for name, part in self.parts.plants.items():
            own, stop_time = point[self._coordinates[name]], scenario.spec.stop_time
            with scenario.blame(name):
                if (
                    part.structure.reads_time
                    if part.structure
                    else changes_with_time(part.dynamics, own, stop_time)
                ):
                    raise InputError(
                        "the model changes with time, and the proof is for one that does not",
                        "Make what varies an input, and give it under 'signals'.",
                        key="model",
                    )
        reads = self.evaluate(point)[1]
        for name, laws in self.parts.laws.items():
            with scenario.blame(name):
                if laws.is_python:
                    laws.check_python(reads[self.held[name]], to_ticks(scenario.spec.stop_time))

    def _check_smooth(self, point: Floats) -> None:
        scenario, reads = self.parts.scenario, self.evaluate(point)[1]
        for name, part in self.parts.plants.items():
            own, dynamics = point[self._coordinates[name]], part.dynamics
            with scenario.blame(name):
                if not has_slope(dynamics, own, dynamics.sizes(own), self._jacobian(name, point)):
                    raise no_slope("model")
        for name, laws in self.parts.laws.items():
            with scenario.blame(name):
                if not laws.is_smooth(reads[self.held[name]]):
                    raise no_slope("control")


def no_slope(key: str) -> InputError:
    return InputError(
        "cannot be linearised: it has a jump, a kink or no value at the equilibrium",
        "Smooth it there, such as tanh(x / 0.01) for sign(x), or give gamma and mu yourself.",
        key=key,
    )
