"""The loop with no network: where it is at rest, and its slopes there."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from petc_master.arrays import Floats
from petc_master.closed_loop.laws import Performance
from petc_master.closed_loop.parts import Parts
from petc_master.closed_loop.probes import has_slope, reader_of_time
from petc_master.closed_loop.wording import linear_text
from petc_master.errors import InputError
from petc_master.plants.coupling.wiring import Connection, Port
from petc_master.plants.linearise import SMALL_STEP, Dynamics
from petc_master.text import listed

_NEWTON_STEPS, _POLISHING_STEPS = 50, 3
_AT_REST, _ROUNDING, _SHRUNK = 1e-11, 1e-15, 1e-7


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
        self.input_index = {port: index for index, port in enumerate(self.inputs)}
        self.read_index = {port: index for index, port in enumerate(self.reads)}
        owners = np.array([port.plant for port in (*self.states, *self.inputs)])
        self.coordinates = {name: np.flatnonzero(owners == name) for name in plants}
        # For each read, its plant and its row in that plant's values.
        self.read_rows = [
            (name, row)
            for name, each in plants.items()
            for row, _ in enumerate(each.reads, start=len(each.states))
        ]
        # For each agent, the reads that its laws use and the inputs that they set.
        self.held = {
            name: [self.read_index[parts.port(each)] for each in laws.reads]
            for name, laws in parts.laws.items()
        }
        self.controlled = {
            name: [self.input_index[Port(each.setup.spec.plant, v)] for v in each.setup.inputs]
            for name, each in parts.laws.items()
        }
        self.start = np.zeros(len(owners))
        for name, each in plants.items():
            self.start[self.coordinates[name]] = each.start
        self._jacobians: dict[tuple[str, bytes], Floats] = {}
        self._wires = np.zeros((len(self.inputs), len(self.reads)))
        self._offsets = np.zeros(len(self.inputs))
        for drive in parts.drives:
            if isinstance(drive.origin, Connection):
                row = self.input_index[drive.target]
                self._wires[row, self.read_index[drive.origin.source]] = drive.origin.scale
                self._offsets[row] = drive.origin.offset

    def evaluate(self, point: Floats) -> tuple[Floats, Floats]:
        """The states' rates, and the reads."""
        rates, reads = [], []
        for name, part in self.parts.plants.items():
            values, count = part.dynamics(point[self.coordinates[name]]), len(part.dynamics.states)
            rates.append(values[:count])
            reads.append(values[count:])
        return np.concatenate(rates), np.concatenate(reads)

    def slopes(self, point: Floats) -> Slopes:
        blocks = []
        for name, part in self.parts.plants.items():
            matrix, n = self.jacobian(name, point), len(part.dynamics.states)
            blocks.append((matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]))
        a, b, c, d = (block_diag(*each) for each in zip(*blocks, strict=True))
        reads, drive = self.evaluate(point)[1], self._wires.copy()
        for name, laws in self.parts.laws.items():
            gains = laws.jacobian(reads[self.held[name]])
            np.add.at(drive, np.ix_(self.controlled[name], self.held[name]), gains)
        return Slopes(a, b, c, d, drive)

    def operating_point(self) -> Floats:
        """An equilibrium with no disturbance: the origin, or else one by Newton's method."""
        origin, start = np.zeros(len(self.start)), self.start
        is_linear = not self.parts.doubts
        guesses = [origin] if is_linear or not self._unrest(origin).any() else []
        with np.errstate(all="ignore"):
            found = (self._newton(guess) for guess in (*guesses, start, origin))
            point = next((each for each in found if each is not None), None)
        self._check_time_invariant(start if point is None else point)
        if point is None:
            self._check_no_drift(start)
            failures = [part.dynamics.failure for part in self.parts.plants.values()]
            failures += [laws.failure for laws in self.parts.laws.values()]
            failure = next((f" ({each})" for each in failures if each), "")
            raise InputError(
                f"found no equilibrium of the loop with its signals at 0{failure}",
                "Start the plants near one. A constant load can be an input under 'signals'.",
            )
        self._check_no_feedthrough(point)
        return point

    def jacobian(self, plant: str, point: Floats) -> Floats:
        part, own = self.parts.plants[plant], point[self.coordinates[plant]]
        if (key := (plant, b"" if part.is_linear else own.tobytes())) not in self._jacobians:
            step = 1.0 if part.is_linear else SMALL_STEP
            self._jacobians[key] = part.dynamics.jacobian(own, step)
        return self._jacobians[key]

    def input_slopes(self, agent: str, point: Floats) -> Floats:
        """Of the rates of the agent's outputs, by the inputs that it sets."""
        setup = self.parts.laws[agent].setup
        dynamics, slopes = (
            self.parts.plants[setup.spec.plant].dynamics,
            self.jacobian(setup.spec.plant, point),
        )
        n, outputs = len(dynamics.states), self.held[agent][: len(setup.spec.outputs)]
        rows = [self.read_rows[index][1] for index in outputs]
        columns = [n + dynamics.inputs.index(name) for name in setup.inputs]
        return slopes[rows, :n] @ slopes[:n, columns]

    def is_alike_along(self, point: Floats, directions: Floats) -> bool:
        """Whether the slopes stay as they are if the states move that way. This is evidence."""
        moved = point.copy()
        shift = directions @ np.random.default_rng(0).uniform(0.5, 1, directions.shape[1])
        moved[: len(shift)] += shift
        for _ in self.parts.plants:
            if not (change := self._unrest(moved)[len(shift) :]).any():
                break
            moved[len(shift) :] += change
        here, there = self.slopes(point), self.slopes(moved)
        pairs = zip(vars(here).values(), vars(there).values(), strict=True)
        return all(np.allclose(a, b, 1e-6, 1e-6 * np.abs(a).max(initial=0)) for a, b in pairs)

    def _unrest(self, point: Floats) -> Floats:
        """The rates, and how far each input is from what drives it."""
        rates, reads = self.evaluate(point)
        inputs = self._wires @ reads + self._offsets
        for name, laws in self.parts.laws.items():
            inputs[self.controlled[name]] = laws(reads[self.held[name]])
        return np.concatenate([rates, inputs - point[len(rates) :]])

    def _slopes_of_unrest(self, point: Floats) -> Floats:
        s = self.slopes(point)
        return np.block([[s.a, s.b], [s.drive @ s.c, s.drive @ s.d - np.eye(len(s.drive))]])

    def _newton(self, guess: Floats) -> Floats | None:
        point, first, polished = guess, self._unrest(guess), 0
        for _ in range(_NEWTON_STEPS):
            unrest = self._unrest(point)
            if not unrest.any():
                return point
            matrix = self._slopes_of_unrest(point)
            if not (np.isfinite(matrix).all() and np.isfinite(unrest).all()):
                return None
            step = np.linalg.lstsq(matrix, unrest)[0].astype(float)
            sizes = np.abs(matrix).sum(axis=1)
            # Far enough out, any drift passes for rounding; so it must also have shrunk.
            at_guess = _AT_REST * sizes * np.abs(guess).max() + _SHRUNK * np.abs(first).max()
            allowed = np.minimum(_AT_REST * sizes * np.abs(point).max(), at_guess)
            if (np.abs(unrest) <= allowed).all():
                if _has_drift(matrix, unrest, step, point):
                    return None
                # A large value elsewhere must not make a small one's error pass for rounding.
                is_exact = (np.abs(unrest) <= _AT_REST * np.abs(matrix) @ np.abs(point)).all()
                point, polished = point - step, polished + 1
                if is_exact or polished > _POLISHING_STEPS:
                    return self._with_zeros(point)
                continue
            trials = (point - step / 2**halvings for halvings in range(20))
            size = np.linalg.norm(unrest)
            better = next((t for t in trials if np.linalg.norm(self._unrest(t)) < size), None)
            if better is None:
                return None
            point = better
        return None

    def _with_zeros(self, point: Floats) -> Floats:
        """0 in place of what is only rounding. A tiny value that the rest depends on stays."""
        tidied = np.where(np.abs(point) < _ROUNDING * np.abs(point).max(), 0.0, point)
        before, after = np.abs(self._unrest(point)), np.abs(self._unrest(tidied))
        terms = np.abs(self._slopes_of_unrest(point)) @ np.abs(point)
        return tidied if (after <= before + _AT_REST * terms).all() else point

    @np.errstate(all="ignore")
    def _check_no_drift(self, point: Floats) -> None:
        """Where the loop is the same all along a direction, and moves steadily along it."""
        n, matrix, unrest = len(self.states), self._slopes_of_unrest(point), self._unrest(point)
        if not (n and np.isfinite(matrix).all() and np.isfinite(unrest).all()):
            return
        left, sizes, right = np.linalg.svd(matrix)
        is_free = sizes <= _SHRUNK * sizes[0]
        left, right = left[:, is_free].T, right[is_free].T
        drift = right @ np.linalg.pinv(left[:, :n] @ right[:n]) @ left @ unrest
        moved = self._unrest(point + drift)
        is_steady = np.allclose(left[:, :n] @ drift[:n], left @ unrest, 1e-3, 0)
        if not (is_steady and np.abs(moved - unrest).max() < _SHRUNK * np.abs(drift).max()):
            return
        speed = drift[np.abs(drift[:n]).argmax()]
        names = (str(s) for s, d in zip(self.states, drift, strict=False) if abs(d / speed) > 1e-3)
        raise InputError(
            f"found no equilibrium of the loop with its signals at 0: {listed(names)} keep moving, "
            f"at about {speed:.3g} a second",
            "Model them in a frame that moves or rotates with them: take that speed off their "
            "rates. A constant load can be an input under 'signals'.",
        )

    def _check_time_invariant(self, point: Floats) -> None:
        scenario = self.parts.scenario
        for name, part in self.parts.plants.items():
            own, stop_time = point[self.coordinates[name]], scenario.spec.stop_time
            with scenario.blame(name):
                if part.structure and (reader := part.structure.reader_of_delay):
                    raise InputError(
                        f"{reader} reads a delay(), and the proof is for a model whose states "
                        "hold all of its past",
                        "Put a lag or a Padé approximation in its place, or give gamma and mu "
                        "yourself. A delay in the network belongs under [network].",
                        key="model",
                    )
                if reader := (
                    part.structure.reader_of_time
                    if part.structure
                    else reader_of_time(part.dynamics, own, stop_time)
                ):
                    raise InputError(
                        f"the model changes with time, through {reader}, and the proof is for one "
                        "that does not",
                        "Make what varies an input, and give it under 'signals'.",
                        key="model",
                    )
        reads = self.evaluate(point)[1]
        for name, laws in self.parts.laws.items():
            with scenario.blame(name):
                if laws.is_python:
                    laws.check_python(reads[self.held[name]], scenario.start, scenario.stop)

    def check_smooth(self, point: Floats) -> None:
        scenario, reads = self.parts.scenario, self.evaluate(point)[1]
        for name, part in self.parts.plants.items():
            own, dynamics = point[self.coordinates[name]], part.dynamics
            with scenario.blame(name):
                if not part.is_linear and not has_slope(
                    dynamics, own, dynamics.sizes(own), self.jacobian(name, point)
                ):
                    raise no_slope("model")
        for name, laws in self.parts.laws.items():
            with scenario.blame(name):
                if not laws.is_linear and not laws.is_smooth(reads[self.held[name]]):
                    raise no_slope("control")

    def check_z_is_smooth(self, z: Performance, reads: Floats) -> None:
        if not z.is_smooth(reads[[self.read_index[self.parts.port(name)] for name in z.reads]]):
            raise no_slope("performance.z")

    def _check_no_feedthrough(self, point: Floats) -> None:
        for name, laws in self.parts.laws.items():
            spec, dynamics = laws.setup.spec, self.parts.plants[laws.setup.spec.plant].dynamics
            for (output, variable), index in zip(
                spec.outputs.items(), self.held[name], strict=False
            ):
                row, n = (
                    self.jacobian(spec.plant, point)[self.read_rows[index][1]],
                    len(dynamics.states),
                )
                declared = laws.setup.plant.info.variables[variable].feedthrough or frozenset()
                pairs = zip(dynamics.inputs, row[n:], strict=True)
                if through := [each for each, slope in pairs if slope or each in declared]:
                    with self.parts.scenario.blame(name):
                        raise _feedthrough(output, min(through), row, dynamics)


def _has_drift(matrix: Floats, unrest: Floats, step: Floats, point: Floats) -> bool:
    """Whether a part of the unrest is left that no step removes, beyond its own terms' rounding."""
    left = unrest - matrix @ step
    rounding = _AT_REST * np.abs(matrix) @ np.abs(point) + _SHRUNK * np.abs(unrest).max()
    return bool(left @ left > np.abs(left) @ rounding)


def _feedthrough(output: str, through: str, slopes: Floats, dynamics: Dynamics) -> InputError:
    n, factors = len(dynamics.states), slopes.tolist()
    states = [(f, name) for f, name in zip(factors, dynamics.states, strict=False) if f]
    inputs = list(zip(factors[n:], dynamics.inputs, strict=True))
    lag = f"add a state with 0.01 * der(lagged) = {output} - lagged to the model, and transmit that"
    remedy = f"Send it through a lag: {lag}."
    if states and any(factors[n:]):
        held = linear_text((f, f"other.{name}") for f, name in states)
        remedy = (
            f"Near rest, {output} = {linear_text([*states, *inputs])}. Transmit "
            f"{', '.join(name for _, name in states)} in its place, and let the receiver's law "
            f"compute it: sum({held}), and the term in {through} from the value that it holds. "
            f"Or, at the price of shorter times, {lag}."
        )
    return InputError(
        f"'{output}' has direct feedthrough from the input '{through}', and the proof needs "
        "outputs that depend on the state alone",
        remedy,
        key="outputs",
    )


def no_slope(key: str) -> InputError:
    return InputError(
        "cannot be linearised: it has a jump, a kink or no value at the equilibrium",
        "Smooth it there, such as tanh(x / 0.01) for sign(x), or give gamma and mu yourself.",
        key=key,
    )
