"""The storage function U of the paper's appendix, along a result."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.etm.storage import TriggerState, trigger_storage
from petc_master.results.analysis.history import History, Kind
from petc_master.results.analysis.slices import distinct
from petc_master.results.analysis.timeline import Side
from petc_master.results.analysis.window import Vectors, Window
from petc_master.results.guarantee.plant_part import INSIDE, Evaluator, PlantPart
from petc_master.results.guarantee.rounding import RoundingSupply
from petc_master.results.storage.store import Columns, chunk_rows, rows_of
from petc_master.scenario.expressions import Name
from petc_master.ticks import NEVER, TICKS_PER_SECOND

# Instants times agents, beyond which a consensus run is evaluated at only every n-th instant.
_MOST_VALUES = 2 * 10**7
_VALUES_IN_CACHE = 2**13


@dataclass(frozen=True)
class StorageValues:
    """Each instant after the start stands twice: before its jumps and after them."""

    ticks: Integers
    storage: Floats
    supplied: Floats  # the integral of the supply rate so far
    plant_part: Floats  # V
    broken_limit: Integers  # of the certificate's region


def why_no_storage(history: History) -> str:
    if len(history.designs) < len(history.names):
        return "U is defined only where every agent has the paper's trigger"
    if not (history.scenario.spec.certificate or history.is_papers_case):
        return "the scenario has no [certificate] that gives V"
    if history.unsampled:
        return "an agent has no sample"
    if history.scenario.spec.certificate and not history.survey.rows["grid"]:
        return "the grid has no row"
    return ""


def stride(history: History) -> int:
    """Above 1 if only every so many instants are taken."""
    if history.scenario.spec.certificate:
        return 1
    return 1 + history.survey.sample_instants * len(history.names) // _MOST_VALUES


def storage_values(history: History, windows: Iterable[Window]) -> Iterator[StorageValues]:
    """With the certificate's V on the grid, or else with ½·xᵀLx at the samples."""
    certificate, step = history.scenario.spec.certificate, stride(history)
    seen, supply, rounding = 0, _Supply(), RoundingSupply()
    on_grid = Evaluator(history.scenario, certificate) if certificate else None
    slack = sum(design.spec.slack for design in history.designs.values())
    width = (
        len(history.names) if certificate else max(len(history.names), len(history.senders) // 2)
    )
    for window in windows:
        rounding.enter(window)
        grid: Columns = {}
        if certificate:
            order = np.argsort(window.piece.ticks["grid"], kind="stable")
            grid = rows_of(window.piece.tables["grid"], order)
            instants = window.piece.ticks["grid"][order]
        else:
            instants = distinct(window.piece.ticks["samples"])
            instants, seen = instants[-seen % step :: step], seen + len(instants)
        terms, size = _Terms(window, instants), min(chunk_rows(width, fewest=16), _VALUES_IN_CACHE)
        for block in (slice(first, first + size) for first in range(0, len(instants), size)):
            ticks, is_first = instants[block], supply.is_unstarted
            with np.errstate(all="ignore"):
                rows = rows_of(grid, block)
                before, after, part = terms.evaluate(
                    block, rows, on_grid(rows) if on_grid else None
                )
                supplied = supply.until(ticks, part.supply + slack)
            both = np.column_stack([before, after]).ravel()
            twice = np.repeat(np.arange(len(ticks)), 2)[is_first:]
            yield StorageValues(
                ticks[twice],
                both[is_first:],
                supplied[twice] + rounding.around(ticks)[is_first:],
                part.v[twice],
                part.broken_limit[twice],
            )


class _Supply:
    def __init__(self) -> None:
        self.is_unstarted = True
        self._tick, self._rate, self._total = 0, 0.0, 0.0

    def until(self, ticks: Integers, rates: Floats) -> Floats:
        spans = np.diff(ticks, prepend=ticks[0] if self.is_unstarted else self._tick)
        # The larger end of each interval, so that the grid's own error raises no false alarm.
        steps = np.maximum(rates, np.append(self._rate, rates[:-1])) * (spans / TICKS_PER_SECOND)
        totals = np.cumsum(np.append(self._total, steps))[1:]
        self._tick, self._rate, self._total = ticks[-1], rates[-1], totals[-1]
        self.is_unstarted = False
        return totals


class _Terms:
    """V and the agents' terms at some instants of one window. A matrix has a row per agent."""

    def __init__(self, window: Window, instants: Integers) -> None:
        self._window, self._history, self._instants = window, window.history, instants
        self._first_instants = instants.searchsorted(window.ticks)
        self._is_busy = self._busy_rows()

    def evaluate(
        self, block: slice, grid: Columns, given: PlantPart | None
    ) -> tuple[Floats, Floats, PlantPart]:
        """U before and after each instant. With no certificate's part `given`, V is ½·xᵀLx."""
        history, window, ticks = self._history, self._window, self._instants[block]
        rows = self._last_samples(block.start, len(ticks))
        samples = window.ticks[rows] == ticks
        if given:
            before, after, part = given.v, given.v, given
        else:
            levels = self._levels(rows, ticks)
            before, after = map(self._disagreement, levels)
            part = PlantPart(after, np.zeros(len(ticks)), np.full(len(ticks), INSIDE))
        for kind, members in history.kinds.items():
            step = max(_VALUES_IN_CACHE // len(ticks), 1)
            for agents in np.split(members, range(step, len(members), step)):
                if given:
                    left = right = self._on_grid(kind, agents, grid)
                else:
                    left, right = ({kind.outputs[0]: x[agents].ravel()} for x in levels)
                own, at = rows[agents].ravel(), np.tile(ticks, len(agents))
                terms = self._storage(kind, own, at, right, "right")
                after = _added(after, terms)
                # Elsewhere the agent's term has no jump.
                jumps = np.flatnonzero(samples[agents].ravel() | self._is_busy[own])
                own, at = own[jumps], at[jumps]
                terms[jumps] = self._storage(
                    kind, self._before(own, at), at, rows_of(left, jumps), "left"
                )
                before = _added(before, terms)
        return before, after, part

    def _last_samples(self, first: int, count: int) -> Integers:
        window, agent_count = self._window, len(self._history.names)
        begins = np.clip(self._first_instants - first, 0, count) * ~window.is_first
        begins = np.maximum.accumulate(window.agents * count + begins)
        lengths = np.diff(begins, append=agent_count * count)
        return np.repeat(np.arange(len(begins)), lengths).reshape(agent_count, count)

    def _before(self, rows: Integers, ticks: Integers) -> Integers:
        earlier: Integers = rows - (
            (self._window.ticks[rows] == ticks) & ~self._window.is_first[rows]
        )
        return earlier

    @cached_property
    def _lines(self) -> Floats:
        """Each sample's output and input."""
        window = self._window
        lines = np.empty((2, len(window.ticks)))
        for kind, agents in self._history.kinds.items():
            rows = window.rows(agents)
            lines[:, rows] = [window.samples[name][rows] for name in kind.outputs + kind.inputs]
        return lines

    def _levels(self, rows: Integers, ticks: Integers) -> tuple[Floats, Floats]:
        """Before and after. An integrator runs on a straight line from its last sample."""
        window = self._window
        levels, slopes = self._lines
        elapsed = ticks - window.ticks[rows]
        after = levels[rows] + slopes[rows] * (elapsed / TICKS_PER_SECOND)
        before, samples = after.copy(), np.flatnonzero(elapsed == 0)
        rows, ticks = rows.ravel()[samples], ticks[samples % len(ticks)]
        rows = self._before(rows, ticks)
        elapsed = ticks - window.ticks[rows]
        before.ravel()[samples] = levels[rows] + slopes[rows] * (elapsed / TICKS_PER_SECOND)
        return before, after

    def _disagreement(self, levels: Floats) -> Floats:
        senders, receivers = self._history.senders, self._history.receivers
        edges = senders < receivers
        differences = levels[senders[edges]] - levels[receivers[edges]]
        return _added(np.zeros(levels.shape[1]), differences * differences) / 2

    def _on_grid(self, kind: Kind, agents: Integers, grid: Columns) -> Vectors:
        names = [self._history.names[agent] for agent in agents]
        return {y: np.concatenate([grid[str(Name(a, y))] for a in names]) for y in kind.outputs}

    def _busy_rows(self) -> Flags:
        """Whether a receiver may lack the agent's last packet between this sample and its next."""
        window, history = self._window, self._history
        rows = np.repeat(np.arange(len(window.ticks)), history.outgoing.counts[window.agents])
        links = history.outgoing.order[history.outgoing.places(window.agents)]
        is_busy = np.zeros(len(window.ticks), dtype=bool)
        is_busy[rows[window.lacks(links, window.ticks[rows], "right", window.last_sent[rows])]] = (
            True
        )
        used = window.used_at < NEVER
        senders = history.senders[window.packets["link"][used]]
        is_busy[window.last_sample(senders, window.used_at[used])] = True
        return is_busy

    def _storage(
        self, kind: Kind, rows: Integers, ticks: Integers, outputs: Vectors, side: Side
    ) -> Floats:
        """Most of the time no packet is under way, and the receivers need not be looked up."""
        terms = trigger_storage(kind.design, self._state(kind, rows, ticks, outputs, None))
        if (busy := np.flatnonzero(self._is_busy[rows])).size:
            state = self._state(kind, rows[busy], ticks[busy], rows_of(outputs, busy), side)
            terms[busy] = trigger_storage(kind.design, state)
        return terms

    def _state(
        self, kind: Kind, rows: Integers, ticks: Integers, outputs: Vectors, side: Side | None
    ) -> TriggerState:
        window, sent = self._window, self._window.last_sent[rows]

        def error_squared(held: Vectors) -> Floats:
            return reduce(np.add, ((held[y] - outputs[y]) ** 2 for y in outputs))

        receivers = []
        if side:
            agents = window.agents[rows]
            for links in (self._history.outgoing.nth(agents, k) for k in range(kind.links)):
                held = window.sent_values(agents, window.held(links, ticks, side), outputs)
                receivers.append((window.lacks(links, ticks, side, sent), error_squared(held)))
        return TriggerState(
            eta=window.samples["eta"][rows],
            psi=window.psi[rows],
            sigma=ticks - window.ticks[rows],
            tau=ticks - window.ticks[sent],
            error_squared=error_squared({y: window.transmitted(y)[sent] for y in outputs}),
            receivers=receivers,
        )


def _added(total: Floats, terms: Floats) -> Floats:
    """Row after row: numpy's own sum rounds differently with the number of instants."""
    total = total.copy()
    for row in terms.reshape(-1, len(total)):
        total += row
    return total
