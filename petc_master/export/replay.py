"""What one agent saw and did in a run."""

from dataclasses import dataclass, replace

import numpy as np

from petc_master.arrays import Floats, Integers
from petc_master.errors import InputError
from petc_master.export.agent import ExportedAgent
from petc_master.network.payload import as_received, payload_of
from petc_master.results.record import Record
from petc_master.results.storage.store import Columns, joined, no_rows, row_count, rows_of
from petc_master.runner import RunOptions, run
from petc_master.ticks import TICKS_PER_SECOND, to_seconds

UNNUMBERED = 0
# Of all agents together, since the run is held in memory.
_MOST_SAMPLES = 1_000_000


@dataclass(frozen=True)
class Packet:
    time: int  # of its arrival, or of its sample for the agent's own
    sender: str
    number: int
    values: list[float]


@dataclass(frozen=True)
class Replay:
    times: Integers
    measured: Floats  # a row for each sample, as `inputs` has
    inputs: Floats
    eta: Floats
    decisions: Integers
    sent: list[Packet]
    received: list[Packet]  # in the order of arrival


def recorded_run(agent: ExportedAgent, samples: int) -> Record:
    """The scenario's run, for about as long as the agent takes that many samples."""
    scenario, clocks = agent.scenario, agent.timing.clocks
    for name, plant in scenario.spec.plants.items():
        if plant.model is None:
            raise InputError(
                f"the self-test needs a run, and an export never drives hardware such as '{name}'",
                "Run the scenario, with --rehearse if need be, and export its result's folder.",
                file=scenario.file,
            )
    rate = sum(1 / clock.mean_gap for clock in clocks.values())
    span = min(1.05 * (samples + 1) * clocks[agent.name].mean_gap, _MOST_SAMPLES / rate)
    if (stop := scenario.start + round(span)) < scenario.stop:
        spec = scenario.spec.model_copy(update={"stop_time": to_seconds(stop)})
        scenario = replace(scenario, spec=spec)
    record, failure = run(scenario, RunOptions())
    if failure:
        raise failure
    return record


def replay_of(agent: ExportedAgent, record: Record, samples: int) -> Replay:
    """Its first samples."""
    index = {name: number for number, name in enumerate(record.manifest.agents)}
    own = rows_of(_rows(record, "samples", "agent", [index[agent.name]]), slice(samples))
    if not row_count(own) or "samples" not in record.summary:
        raise InputError(
            "holds no finished run to replay",
            "Wait for its end, or run the scenario again.",
            file=record.source or "",
        )
    times = _ticks(own["time"])
    talkers = dict.fromkeys([agent.name, *agent.senders])
    rows = _rows(record, "samples", "agent", [index[name] for name in talkers], sent_only=True)
    sent = {
        name: _transmissions(agent, name, rows_of(rows, rows["agent"] == index[name]), times[-1])
        for name in talkers
    }
    received = []
    if agent.scenario.spec.initial_estimates == "exact":
        others = (name for name in agent.senders if name != agent.name)
        received += [replace(sent[name][int(times[0])], number=UNNUMBERED) for name in others]
    else:
        received += [
            Packet(int(times[0]), name, UNNUMBERED, [0.0] * len(outputs))
            for name, outputs in agent.senders.items()
        ]
    packets = _rows(record, "packets", "receiver", [index[agent.name]])
    packets = rows_of(packets, packets["arrived"] <= own["time"][-1])
    names = list(index)
    columns = packets["sender"], _ticks(packets["sent"]), _ticks(packets["arrived"])
    for sender, left, arrived in zip(*(each.tolist() for each in columns), strict=True):
        received.append(replace(sent[names[sender]][left], time=arrived))
    return Replay(
        times,
        _measured(agent, agent.name, own, agent.measured),
        np.array([own[name] for name in agent.laws]).reshape(-1, len(times)).T,
        own["eta"],
        own["sent"],
        list(sent[agent.name].values()),
        sorted(received, key=lambda packet: packet.time),
    )


def _rows(
    record: Record, table: str, column: str, wanted: list[int], *, sent_only: bool = False
) -> Columns:
    chunks = (
        rows_of(each, np.isin(each[column], wanted) & (each["sent"] != 0 if sent_only else True))
        for each in record.chunks(table)
    )
    return joined([no_rows(record.manifest, table), *chunks])


def _transmissions(agent: ExportedAgent, sender: str, rows: Columns, end: int) -> dict[int, Packet]:
    """By their time."""
    spec, times = agent.scenario.spec.agents[sender], _ticks(rows["time"])
    roundings = [field.rounding for field in payload_of(spec).fields]
    outputs = _measured(agent, sender, rows, list(spec.outputs))
    pairs = zip(times[times <= end].tolist(), outputs.tolist(), strict=False)
    return {
        time: Packet(time, sender, number, list(map(as_received, roundings, y)))
        for number, (time, y) in enumerate(pairs, start=1)
    }


def _measured(agent: ExportedAgent, owner: str, rows: Columns, names: list[str]) -> Floats:
    noisy = agent.scenario.spec.agents[owner].noise
    return np.array([rows[f"measured.{name}" if name in noisy else name] for name in names]).T


def _ticks(seconds: Floats) -> Integers:
    ticks: Integers = np.rint(seconds * TICKS_PER_SECOND).astype(np.int64)
    return ticks
