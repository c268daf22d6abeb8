"""Take in a run's batches, pass the rows on to the stores, and put the summary together."""

from collections.abc import Sequence
from time import monotonic
from typing import Any

from petc_master.engine.base import Batch, Engine
from petc_master.engine.system import System
from petc_master.errors import RunError, RunInterruptedError
from petc_master.network.queue import Events
from petc_master.results.guarantee.claim import Claim
from petc_master.results.guarantee.coupling import doubt_about_coupling
from petc_master.results.guarantee.watch import Watch, withhold_proof
from petc_master.results.recording.metrics import Metrics, Outputs
from petc_master.results.recording.status import Status
from petc_master.results.recording.tabulator import Stretch, Tabulator
from petc_master.results.storage.manifest import FORMAT_VERSION
from petc_master.results.storage.store import Store, Summary, Tables, joined, row_count
from petc_master.ticks import to_seconds

COARSE_COUPLING = 0.01  # the grid's mean error
_MOST_NOTES = 50
# A write costs time for each column, however few its rows. With hundreds, stretches share one.
_SECONDS_PER_COLUMN, _SHORTEST_PAUSE = 0.001, 0.1
_MOST_HELD_VALUES = 2**20


def writing_failed(error: OSError) -> RunError:
    return RunError(f"the results could not be written: {error.strerror or error}")


class Recorder:
    def __init__(self, system: System, claim: Claim, stores: Sequence[Store]) -> None:
        self._system = system
        self._stores = stores
        self._tabulator = Tabulator(system)
        self._watch = Watch(system, claim, self._tabulator.senders)
        self._metrics = Metrics(system)
        self._reached = system.start
        self._latest: Tables = {}
        self._can_write = True
        pause = (len(system.sample_units) + len(system.grid_units)) * _SECONDS_PER_COLUMN
        self._pause = pause if pause > _SHORTEST_PAUSE else 0.0
        # Stretches that wait to be written, each with the tick that it reached.
        self._held: list[tuple[Stretch, int | None]] = []
        self._held_values, self._due = 0, 0.0

    def add(self, events: Events, batch: Batch) -> None:
        stretch = self._tabulator.stretch(events, batch)
        last = int(stretch.times[-1]) if stretch.times.size else None
        self._held.append((stretch, last if batch.failure else events.until))
        self._held_values += sum(len(each) * row_count(each) for each in stretch.tables.values())
        if monotonic() >= self._due or self._held_values > _MOST_HELD_VALUES:
            self._write_held()

    def flush(self) -> None:
        """Write what is held, and the packets that were still on their way."""
        if self._can_write:
            self._write_held()
            self._append({"packets": self._tabulator.packets()})

    def status(self, engine: Engine) -> Status:
        system, metrics = self._system, self._metrics
        return Status(
            time=to_seconds(self._reached),
            share=(self._reached - system.start) / (system.stop - system.start),
            samples=metrics.samples.copy(),
            transmissions=metrics.transmissions.copy(),
            packets=metrics.packets,
            lost_packets=metrics.lost,
            worst_lateness=metrics.worst_lateness,
            guarantee=self._watch.verdict(engine, self._reached),
            latest=self._latest,
        )

    def summary(self, engine: Engine, final: Outputs, failure: RunError | None) -> Summary:
        system, metrics = self._system, self._metrics
        summary: Summary = {"format_version": FORMAT_VERSION, "status": "complete"}
        if failure:
            status = "interrupted" if isinstance(failure, RunInterruptedError) else "failed"
            summary |= {"status": status, "reason": str(failure)}
        notes: list[tuple[str, str]] = []
        counters = {}
        for name, plant in system.plants.items():
            report = plant.report()
            notes += [(name, note) for note in report.notes]
            if report.counters:
                counters[name] = dict(report.counters)
        summary |= {
            "scenario": system.scenario.name,
            "seed": system.scenario.spec.seed,
            "engine": engine.name,
            "start_time": system.scenario.spec.start_time,
            "stop_time": system.scenario.spec.stop_time,
            "reached_time": to_seconds(self._reached),
            "samples": int(metrics.samples.sum()),
            "transmissions": int(metrics.transmissions.sum()),
            "guarantee": self._watch.verdict(engine, self._reached),
            "notes": _shortened(system.wiring.notes, notes),
            "final": final,
            "metrics": metrics.figures(final, self._reached - system.start),
        }
        if summary["status"] == "failed":
            withhold_proof(summary["guarantee"], "the run failed, so no proof covers it")
        if system.has_grid:
            summary["coupling"] = self._coupling_figures(engine)
        if metrics.lateness:
            speed = system.scenario.spec.realtime.speed
            summary["realtime"] = {"speed": speed, "lateness": metrics.lateness_figures()}
        if counters:
            summary["counters"] = counters
        if self._wants_second_opinion(summary, engine):
            summary["notes"].append(
                "a plant or the grid is in doubt; `cosim validate RESULT --resimulate` shows how "
                "much that matters"
            )
        return summary

    def _wants_second_opinion(self, summary: Summary, engine: Engine) -> bool:
        """Whether it doubts a plant or the grid. There is no second path for hardware."""
        system = self._system
        if any(plant.model is None for plant in system.scenario.spec.plants.values()):
            return False
        return (
            any(plant.report().outside_proof for plant in system.plants.values())
            or summary.get("coupling", {}).get("mean_error", 0) > COARSE_COUPLING
            or bool(system.wiring.notes)
            or (
                system.has_grid
                and bool(doubt_about_coupling(system, engine.grid_record(), self._reached))
            )
        )

    def _coupling_figures(self, engine: Engine) -> dict[str, Any]:
        record = engine.grid_record()
        return {
            "exchanges": record.exchanges,
            "mean_error": record.error_integral / max(self._reached - self._system.start, 1),
            "worst_error": record.worst_error,
        }

    def _write_held(self) -> None:
        held, self._held, self._held_values = self._held, [], 0
        parts = [stretch.tables for stretch, _ in held]
        if parts:
            self._latest = {name: joined(part[name] for part in parts) for name in parts[0]}
            self._append(self._latest)
        for stretch, reached in held:
            self._watch.add(stretch)
            self._metrics.add(stretch)
            self._reached = self._reached if reached is None else reached
        self._due = monotonic() + self._pause

    def _append(self, tables: Tables) -> None:
        tables = {name: columns for name, columns in tables.items() if row_count(columns)}
        try:
            for store in self._stores if tables else ():
                store.append(tables)
        except OSError as error:
            self._can_write = False
            raise writing_failed(error) from error


def _shortened(of_wiring: Sequence[str], of_plants: list[tuple[str, str]]) -> list[str]:
    """Of too many notes, those that several plants share stand once, and the plants' come first."""
    if len(of_wiring) + len(of_plants) <= _MOST_NOTES:
        return [*of_wiring, *(f"{plant}: {note}" for plant, note in of_plants)]
    owners: dict[str, list[str]] = {}
    for plant, note in of_plants:
        owners.setdefault(note, []).append(plant)
    notes = [
        f"{first}{f' and {len(others):,} more' if others else ''}: {note}"
        for note, (first, *others) in owners.items()
    ]
    notes += of_wiring
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES} more notes"]
    return notes
