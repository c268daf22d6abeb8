"""Control laws and performance outputs as functions of a vector."""

from collections.abc import Sequence

import numpy as np

from petc_master.arrays import Floats
from petc_master.closed_loop.probes import has_slope
from petc_master.engine.system import AgentSetup
from petc_master.engine.view import AgentView, Knowledge, as_law
from petc_master.errors import InputError, RunError
from petc_master.plants.linearise import SMALL_STEP, differences
from petc_master.scenario.agent import AgentSpec
from petc_master.scenario.evaluation import UNDEFINED, evaluate
from petc_master.scenario.expressions import (
    WEIGHT,
    Apply,
    Name,
    Node,
    Sum,
    names,
    names_in,
    parse,
    reads_time,
)
from petc_master.scenario.model import Scenario
from petc_master.text import listed

_NONLINEAR = 2
# So long that a linear law's constant takes no digits from its slopes.
_LONG_STEP = 2.0**20


def degree(node: Node) -> int:
    """0 for a constant, 1 for what is plainly linear but for a constant, and else 2."""
    match node:
        case Name():
            return int(node != WEIGHT)
        case Sum(body):
            return degree(body)
        case Apply(operation, arguments):
            degrees = list(map(degree, arguments))
            if operation in ("add", "negative") or not any(degrees):
                return max(degrees)
            if operation == "multiply":
                return min(sum(degrees), _NONLINEAR)
            if operation == "divide" and not degrees[1]:
                return degrees[0]
            return max(degrees) if operation == "choose" and not degrees[0] else _NONLINEAR
    return 0


class Formulas:
    """Functions of the variables in `reads`; NaN where they have no value."""

    reads: list[Name]
    is_linear: bool
    failure = ""

    def __call__(self, point: Floats) -> Floats:
        raise NotImplementedError

    def jacobian(self, point: Floats) -> Floats:
        step = _LONG_STEP if self.is_linear else SMALL_STEP
        return differences(self, point, step * np.maximum(np.abs(point), 1))

    def is_smooth(self, point: Floats) -> bool:
        return has_slope(self, point, np.maximum(np.abs(point), 1), self.jacobian(point))


class Laws(Formulas):
    """One agent's inputs, from the outputs that it holds: its own and then its senders'."""

    def __init__(self, setup: AgentSetup, scenario: Scenario) -> None:
        self.setup = setup
        self._known = known = Knowledge.at_start(setup, scenario)
        self._laws = [as_law(law, known, AgentView(known)) for law in setup.laws.values()]
        self._senders = [setup.name, *known.senders]
        agents = scenario.spec.agents
        self.reads = [Name(name, each) for name in self._senders for each in agents[name].outputs]
        self.is_python = any(map(callable, setup.laws.values()))
        nodes = {name: law for name, law in setup.laws.items() if not callable(law)}
        self.nodes = list(nodes.values())
        self.is_linear = not self.is_python and all(degree(law) <= 1 for law in nodes.values())
        for name, law in nodes.items():
            if names_in(law, "local"):
                raise _reads_local(f"control.{name}")
            if reads_time(law):
                cause = _what_varies(setup.spec, name)
                raise _reads_time(f"control.{name}", f"changes with time, through {cause}")

    def __call__(self, point: Floats) -> Floats:
        known = self._known
        held: dict[str, dict[str, float]] = {name: {} for name in self._senders}
        for name, value in zip(self.reads, point.tolist(), strict=True):
            held[name.scope][name.name] = value
        known.scopes["own"] = own = held.pop(self.setup.name)
        known.others[:] = zip([weight for weight, _ in known.others], held.values(), strict=True)
        known.y = known.last_sent = list(own.values())
        known.values = [0.0] * len(self.setup.reads)
        try:
            return np.array([law() for law in self._laws])
        except (*UNDEFINED, RunError) as error:
            self.failure = str(error)
            return np.full(len(self._laws), np.nan)

    def check_python(self, point: Floats, start: int, stop: int) -> None:
        """A function can read what it likes, so see what it does."""
        beside = point + 0.01 * np.random.default_rng(0).uniform(0.5, 1, len(point))
        answers = []
        for now in np.linspace(start, stop, 100).round().tolist():
            self._known.now = int(now)
            answers.append(self(beside))
            self._known.inputs = answers[-1].tolist()
        self._known.now, self._known.inputs = start, ()
        if self._known.local_was_read:
            raise _reads_local("control")
        if not all(np.array_equal(each, answers[0], equal_nan=True) for each in answers):
            raise _reads_time("control", "changes with time or has a memory")


class Performance(Formulas):
    def __init__(self, texts: Sequence[str]) -> None:
        self.nodes = [parse(text) for text in texts]
        if any(map(reads_time, self.nodes)):
            raise InputError(
                "z reads the time, and the proof is for a loop that does not change",
                "Make that part an input of a plant, under 'signals'.",
                key="performance.z",
            )
        self.reads = list(dict.fromkeys(name for node in self.nodes for name, _ in names(node)))
        self.is_linear = all(degree(node) <= 1 for node in self.nodes)

    def __call__(self, point: Floats) -> Floats:
        scopes: dict[str, dict[str, float]] = {}
        for name, value in zip(self.reads, point.tolist(), strict=True):
            scopes.setdefault(name.scope, {})[name.name] = value
        return np.array([evaluate(node, scopes) for node in self.nodes])


def _reads_local(key: str) -> InputError:
    return InputError(
        "the law reads 'local', and the proof covers only laws of held values",
        "Use 'own', or move the local feedback into the plant's model.",
        key=key,
    )


def _what_varies(spec: AgentSpec, law: str) -> str:
    node = parse(str(spec.control[law]))
    varying = [
        f"ref.{name}"
        for name in names_in(node, "ref")
        if not isinstance(signal := spec.references[name], str) or reads_time(parse(signal))
    ]
    return listed(["t"] * reads_time(node) + varying)


def _reads_time(key: str, how: str) -> InputError:
    return InputError(
        f"the law {how}, and the proof is for one of held values alone",
        "Move that part into the plant's model, with a reference as an input under 'signals'.",
        key=key,
    )
