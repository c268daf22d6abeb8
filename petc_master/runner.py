"""One run: open the plants, drive an engine as far as it is asked to, and close the results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from petc_master.engine.access import Access
from petc_master.engine.base import Engine
from petc_master.engine.choice import choose_engine
from petc_master.engine.stretches import paced_stretches, stretches
from petc_master.engine.system import System, open_system
from petc_master.engine.timing import plan_timing
from petc_master.errors import RunError, RunInterruptedError
from petc_master.hil.pacing import Pacer
from petc_master.hil.starting import start_plants
from petc_master.interrupts import Interrupts
from petc_master.network.queue import EventQueue
from petc_master.plants.coupling.grid import Grid
from petc_master.results.guarantee.certificate import check_certificate
from petc_master.results.guarantee.claim import claim
from petc_master.results.guarantee.watch import withhold_proof
from petc_master.results.pictures.overview import overview_figure, save_overview
from petc_master.results.record import Record, own_record
from petc_master.results.recording.metrics import Outputs
from petc_master.results.recording.recorder import Recorder, writing_failed
from petc_master.results.recording.status import Status
from petc_master.results.storage.background import BackgroundStore
from petc_master.results.storage.bundle import pack_files
from petc_master.results.storage.folder import FORMATS, Destination, FolderStore
from petc_master.results.storage.manifest import describe
from petc_master.results.storage.store import MemoryStore, Summary, no_rows
from petc_master.scenario.model import Scenario
from petc_master.text import MEBIBYTE, listed
from petc_master.ticks import to_seconds

_MOST_KEPT_VALUES = 2**20
_LARGEST_STORED_FILE = 64 * MEBIBYTE
_Files = FolderStore | BackgroundStore


@dataclass(frozen=True)
class RunOptions:
    folder: Path | None = None
    formats: Sequence[str] = FORMATS
    plot: bool = True
    force: bool = False
    engine: str = "auto"
    realtime: bool = False
    rehearse: bool = False
    # Told the share of the run that is done, between stretches.
    progress: Callable[[float], None] | None = None
    # Told how the run stands, likewise. In real time it must return at once.
    status: Callable[[Status], None] | None = None


def run(scenario: Scenario, options: RunOptions) -> tuple[Record, RunError | None]:
    """The result, and the failure that cut it short. A failure before it has begun is raised.

    The result has no `source` if it failed before its first sample, and earlier results were kept.
    """
    with Interrupts() as interrupts, executing(scenario, options, interrupts) as execution:
        execution.advance(scenario.stop)
    return execution.record, execution.failure


@contextmanager
def executing(
    scenario: Scenario, options: RunOptions, interrupts: Interrupts
) -> Iterator["Execution"]:
    """Its plants have started on entry. On exit they are closed, and then it has its `record`."""
    with _claimed(options) as files:
        if options.folder:
            # An FMU's code may change the working folder.
            options = replace(options, folder=options.folder.absolute())
        timing = plan_timing(scenario)
        timing.check()
        with ExitStack() as hardware:
            if options.rehearse:
                timing = replace(timing, scenario=_rehearsed(scenario, options, hardware))
            system = hardware.enter_context(open_system(timing, realtime=options.realtime))
            execution = Execution(scenario, system, options, interrupts, files)
            with execution.started():
                yield execution
            try:
                hardware.close()
            except RunError as error:
                execution.failure = execution.failure or error
        execution.conclude()


@contextmanager
def _claimed(options: RunOptions) -> Iterator[_Files | None]:
    if options.folder is None:
        yield None
        return
    writer = BackgroundStore if options.realtime else FolderStore
    files = writer(
        Destination(options.folder.absolute(), options.formats, options.plot, options.force)
    )
    try:
        yield files
    finally:
        files.release()


def _rehearsed(scenario: Scenario, options: RunOptions, stack: ExitStack) -> Scenario:
    from petc_master.hil.rehearsal import rehearse

    spec = scenario.spec
    pace = spec.realtime if options.realtime else None
    plants = stack.enter_context(rehearse(spec.plants, scenario.files, pace, scenario.start))
    return replace(scenario, spec=spec.model_copy(update={"plants": dict(plants)}))


class Execution:
    """A failure while it advances is not raised, but kept in `failure`."""

    record: Record

    def __init__(
        self,
        scenario: Scenario,
        system: System,
        options: RunOptions,
        interrupts: Interrupts,
        files: _Files | None,
    ) -> None:
        self.failure: RunError | None = None
        # All up to and at this tick is done.
        self.reached = system.start - 1
        self._system, self._options, self._interrupts = system, options, interrupts
        self._final: Outputs = {}
        self._pacer = (
            Pacer(scenario.spec.realtime, interrupts.received) if options.realtime else None
        )
        grid = Grid(system.plants, system.wiring, system.grid_rule)
        with scenario.blame():
            grid.settle()
            self._engine: Engine = choose_engine(
                options.engine, system, grid, self._wait if self._pacer else None
            )
            self._inputs, self._left_out = pack_files(scenario, _LARGEST_STORED_FILE)
        self.access = Access(system, self._engine)
        is_fast = self._engine.name == "compiled"
        self._queue = EventQueue(
            list(system.timing.clocks.values()),
            system.start,
            system.stop,
            sorts_ahead=is_fast,
        )
        claimed = claim(system)
        self._manifest = manifest = describe(
            system, claimed, scenario.to_dict(), realtime=options.realtime
        )
        self._files = files
        self._memory = MemoryStore({table: no_rows(manifest, table) for table in manifest.units})
        interrupts.deferring = interrupts.shielded = True
        if files:
            files.describe(manifest, self._inputs, is_fast)
        self._recorder = Recorder(system, claimed, [files or self._memory])

    @contextmanager
    def started(self) -> Iterator[None]:
        try:
            with self._abandonable():
                start_plants(self._system.plants.values())
        except RunError as error:
            self.failure = error
        with self._pacer or nullcontext():
            yield

    def advance(self, until: int) -> None:
        """Take the samples up to and at this tick. Where a run pauses has no effect on it."""
        system, progress = self._system, self._options.progress
        if self.failure or until <= self.reached:
            return
        span = self._queue, self.reached + 1, until
        speed = system.scenario.spec.realtime.speed
        try:
            for events in paced_stretches(*span, speed) if self._pacer else stretches(*span):
                self._interrupts.check()
                with self._abandonable():
                    batch = self._engine.run(events)
                self._recorder.add(events, batch)
                if batch.failure:
                    raise batch.failure
                self.reached = events.until
                if progress:
                    progress((events.until - system.start) / (system.stop - system.start))
                if self._options.status:
                    self._options.status(self._recorder.status(self._engine))
            if until == system.stop:
                for agent, outputs in zip(system.agents, self._engine.finish(), strict=True):
                    self._final[agent.name] = dict(zip(agent.spec.outputs, outputs, strict=True))
            elif self._pacer:
                self._wait(until)
        except RunError as error:
            self.failure = error

    def conclude(self) -> None:
        self.record = self._stored(self._summary())

    def _summary(self) -> Summary:
        try:
            self._recorder.flush()
        except RunError as error:
            self.failure = self.failure or error
        left = None
        if self.reached < self._system.stop:
            left = RunInterruptedError(f"it was closed at t = {to_seconds(self.reached):.9g} s")
        summary = self._recorder.summary(self._engine, self._final, self.failure or left)
        summary["notes"] += [
            f"{path} is too large to be stored with the result" for path in self._left_out
        ]
        _note_access(summary, self.access)
        return summary

    def _stored(self, summary: Summary) -> Record:
        files, folder = self._files, self._options.folder
        has_certificate = self._system.scenario.spec.certificate and not self.access.writes
        try:
            if not (files and folder and files.settle(summary["status"])):
                record = Record(self._manifest, summary, self._memory.chunks, lambda: self._inputs)
                if has_certificate:
                    check_certificate(record)
                return record
            storage, has_hdf5 = None, "hdf5" in self._options.formats
            if has_certificate:
                storage = check_certificate(replace(own_record(folder, has_hdf5), summary=summary))
            files.close(summary)
        except OSError as error:
            raise writing_failed(error) from error
        record = own_record(folder, has_hdf5)
        if self._options.plot:
            save_overview(overview_figure(record, storage), folder)
        # Programs rely on the tables of a run with a certificate outlasting its folder.
        is_kept = (
            self._system.scenario.spec.certificate and _value_count(record) <= _MOST_KEPT_VALUES
        )
        return record.in_memory() if is_kept else record

    @contextmanager
    def _abandonable(self) -> Iterator[None]:
        """A second Ctrl-C may cut short a slow plant, but never the files or the safe values."""
        try:
            self._interrupts.shielded = False
            yield
        except KeyboardInterrupt:
            raise self._interrupts.error() from None
        finally:
            self._interrupts.shielded = True

    def _wait(self, now: int) -> int:
        assert self._pacer
        lateness = self._pacer.wait(now - self._system.start)
        self._interrupts.check()
        return lateness


def _note_access(summary: Summary, access: Access) -> None:
    if access.stepped:
        summary["notes"].append(
            f"{listed(access.stepped)} took further steps to be read, which can move the results "
            "within the solver's tolerance"
        )
    if access.writes:
        summary["writes"], names = access.writes, listed(access.writes)
        summary["notes"].append(
            f"{names} was written during the run. The summary's 'writes' has the values; its "
            "scenario does not repeat them, and no certificate is evaluated"
        )
        withhold_proof(summary["guarantee"], f"no proof covers what was written to {names}")


def _value_count(record: Record) -> int:
    summary, units = record.summary, record.manifest.units
    exchanges = summary.get("coupling", {}).get("exchanges", 0)
    return int(summary["samples"] * len(units["samples"]) + exchanges * len(units.get("grid", ())))
