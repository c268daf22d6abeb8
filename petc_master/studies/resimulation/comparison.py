"""Compare a result with its run on the second path, output by output."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from petc_master.arrays import Floats
from petc_master.etm.design import shown
from petc_master.plants.stepping.second_path import NO_SECOND_PATH
from petc_master.results.analysis.slices import as_ticks
from petc_master.results.record import Record
from petc_master.scenario.model import Scenario
from petc_master.studies.resimulation.replay import Replay, replay
from petc_master.studies.resimulation.traces import Key, Trace, Traces, sample_traces
from petc_master.studies.validation.base import Finding, failed, passed, skipped
from petc_master.text import listed
from petc_master.ticks import NEVER

_NAME = "the second path"
_TOLERANCE, _LOOSER_TOLERANCE = 1e-10, 1e-8
# A difference counts once it is this many times what the looser tolerance changes.
_CLEARLY = 10
# Of a variable's size: a smaller swing is the solvers' tolerance. Of its swing: it is the same.
_LEAST_SWING = _SAME = 1e-6


@dataclass(frozen=True)
class SecondOpinion:
    findings: dict[str, Finding]
    caveat: str = ""


def resimulate(
    record: Record, limit: float, progress: Callable[[float], None] | None = None
) -> SecondOpinion:
    """`limit` is the largest difference that passes, as a share of an output's swing."""
    if reason := _why_no_second_path(record):
        return SecondOpinion({_NAME: skipped(reason)}, f"Nothing was resimulated: {reason}.")
    scenario, stored = record.runnable_scenario(), _stored_traces(record)
    sent = {name: stored.pop(Key(name, "sent")).values != 0 for name in scenario.spec.agents}
    until = max((int(each.ticks[-1]) for each in stored.values() if len(each.ticks)), default=None)
    if until is None:
        return SecondOpinion({_NAME: skipped("the result records no variable")})

    @cache
    def looser() -> Replay:
        return replay(scenario, sent, until, _LOOSER_TOLERANCE, progress)

    second = replay(scenario, sent, until, _TOLERANCE, progress)
    comparison = _Comparison(scenario, stored, second, looser, limit)
    findings = {_NAME: _path_finding(scenario, second)}
    # Where nothing differs from the run, agreement would show nothing.
    is_same = list(second.shared.values()) == [NO_SECOND_PATH] * len(scenario.spec.plants)
    if scenario.spec.coupling or not is_same:
        for column, keys in _outputs(scenario, second.traces).items():
            findings[f"{column} on {_NAME}"] = comparison.finding(keys)
    return SecondOpinion(findings, _caveat(findings, second))


def _why_no_second_path(record: Record) -> str:
    plants = record.history.scenario.spec.plants
    if hardware := [name for name, plant in plants.items() if plant.model is None]:
        return f"there is no second path for hardware, which {listed(hardware)} ran on"
    if written := record.summary.get("writes"):
        return f"{listed(written)} was written during the run, which its scenario does not repeat"
    return ""


def _stored_traces(record: Record) -> Traces:
    units, agents = record.manifest.units, record.manifest.agents
    table = record.table("samples")
    columns = [name for name in units["samples"] if name not in ("time", "agent")]
    traces = dict(
        sample_traces(as_ticks(table["time"]), table, ((name, columns) for name in agents))
    )
    if "grid" in units:
        table = record.table("grid")
        ticks = as_ticks(table["time"])
        traces |= {Key("", name): Trace(ticks, table[name]) for name in table if name != "time"}
    return traces


def _outputs(scenario: Scenario, traces: Traces) -> dict[str, list[Key]]:
    columns: dict[str, list[Key]] = {}
    for key in traces:
        if not key.owner or key.column in scenario.spec.agents[key.owner].outputs:
            columns.setdefault(key.column, []).append(key)
    return columns


def _path_finding(scenario: Scenario, second: Replay) -> Finding:
    if second.failure:
        return failed(f"it stopped where the run went on: {second.failure}")
    plants: dict[str, list[str]] = {}
    for name in scenario.spec.plants:
        how = second.shared.get(name, "ran on CVODE or scipy, with shorter steps")
        plants.setdefault(how, []).append(name)
    detail = "; ".join(f"{listed(names)} {how}" for how, names in plants.items())
    return skipped(detail) if NO_SECOND_PATH in plants else passed(detail)


def _caveat(findings: dict[str, Finding], second: Replay) -> str:
    sentences = []
    if second.shared:
        names = listed(second.shared)
        sentences.append(f"The solver inside the FMU of {names} had no second opinion.")
    if any(each.outcome == "skip" for name, each in findings.items() if name != _NAME):
        sentences.append("The loop is too sensitive for the second path to confirm every output.")
    return " ".join(sentences)


class _Comparison:
    def __init__(
        self,
        scenario: Scenario,
        stored: Traces,
        second: Replay,
        looser: Callable[[], Replay],
        limit: float,
    ) -> None:
        self._agents, self._limit, self._looser = scenario.spec.agents, limit, looser
        self._stored = {key: stored[key] for key in second.traces}
        self._second = second
        self._swings = self._find_swings(scenario)
        self._shares = {key: self._share_off(key) for key in self._stored}

    def finding(self, keys: list[Key]) -> Finding:
        worst = max(keys, key=lambda key: self._shares[key].max(initial=0))
        if not (share := self._shares[worst].max(initial=0)) > self._limit:
            return passed(f"differs by at most {share:.2g} of its swing{self._place(worst)}")
        tie = self._first_tie()
        beyond = [key for key in keys if self._shares[key].max(initial=0) > self._limit]
        clear = {key: tick for key in beyond if (tick := self._first_clear(key)) < tie}
        if clear:
            key = max(clear, key=lambda key: self._shares[key].max())
            return failed(
                f"differs by up to {self._shares[key].max():.2g} of its swing{self._place(key)}, "
                f"and by more than {self._limit:g} from t = {shown(clear[key])} s on"
            )
        first = self._first_beyond(beyond, self._limit)
        cause = (
            f"a control law switches on a tie at t = {shown(tie)} s"
            if tie <= first
            else "a change of the solver's tolerance moves it as much"
        )
        return skipped(
            f"too sensitive to tell from t = {shown(first)} s on, since {cause}. It agrees until "
            f"then, and later differs by up to {share:.2g} of its swing"
        )

    def _place(self, key: Key) -> str:
        if not (shares := self._shares[key]).any():
            return ""
        tick = int(self._stored[key].ticks[shares.argmax()])
        return f" ({key.owner}{key.owner and ', '}t = {shown(tick)} s)"

    def _find_swings(self, scenario: Scenario) -> dict[Key, float]:
        """One that hardly moves is measured by its size, or by that of its like in other agents."""
        spec, sizes, kinds, swings = scenario.spec, dict[object, float](), {}, {}
        for key, trace in self._stored.items():
            values = np.concatenate([trace.values, self._second.traces[key].values])
            kinds[key] = key.owner and spec.plants[spec.agents[key.owner].plant].model, key.column
            sizes[kinds[key]] = max(sizes.get(kinds[key], 0), np.abs(values).max(initial=0))
            swings[key] = float(np.ptp(values)) if len(values) else 0.0
        return {key: max(swings[key], _LEAST_SWING * sizes[kinds[key]]) or 1.0 for key in swings}

    def _at_stored(self, key: Key, traces: Traces) -> Floats:
        """At the stored instants that these reach. Only an adaptive grid has other instants."""
        ticks = self._stored[key].ticks
        if key not in traces or not len((trace := traces[key]).ticks):
            return np.zeros(0)
        origin, ticks = trace.ticks[0], ticks[ticks <= trace.ticks[-1]]
        return np.asarray(np.interp(ticks - origin, trace.ticks - origin, trace.values))

    def _share_off(self, key: Key) -> Floats:
        second = self._at_stored(key, self._second.traces)
        off = np.abs(self._stored[key].values[: len(second)] - second)
        if key in self._second.jumps:
            off = np.maximum(off - self._at_stored(key, self._second.jumps), 0)
        return np.asarray(np.nan_to_num(off / self._swings[key], nan=np.inf, posinf=np.inf))

    def _first_beyond(self, keys: Iterable[Key], limit: float) -> int:
        beyond = (
            self._stored[key].ticks[np.flatnonzero(self._shares[key] > limit)] for key in keys
        )
        return min((int(ticks[0]) for ticks in beyond if len(ticks)), default=NEVER)

    def _first_tie(self) -> int:
        """Where a control input first differs, if all that the laws read is the same until then."""
        inputs = {
            key
            for key in self._stored
            if key.owner and key.column in self._agents[key.owner].control
        }
        tick = self._first_beyond(inputs, self._limit)
        return tick if self._first_beyond(self._stored.keys() - inputs, _SAME) > tick else NEVER

    def _first_clear(self, key: Key) -> int:
        """Where it is first off by far more than the looser tolerance has changed it until then."""
        shares = self._shares[key]
        second, third = (self._at_stored(key, run.traces) for run in (self._second, self._looser()))
        count = min(len(second), len(third))
        moved = np.zeros(len(shares))
        moved[:count] = np.abs(second[:count] - third[:count]) / self._swings[key]
        is_clear = shares > np.maximum(self._limit, _CLEARLY * np.maximum.accumulate(moved))
        return int(self._stored[key].ticks[is_clear.argmax()]) if is_clear.any() else NEVER
