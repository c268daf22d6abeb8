"""One run of a sweep, as the process that does it sees it."""

import logging
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol

from petc_master.engine.timing import plan_timing
from petc_master.engine.user_code import describe_failure
from petc_master.errors import InputError, RunError, RunInterruptedError
from petc_master.locations import cache_folder
from petc_master.plants.model_arrays import ModelArrays
from petc_master.plants.processes.child import beat
from petc_master.results.analysis.performance import measure
from petc_master.results.record import Record
from petc_master.results.storage.bundle import unpack_files
from petc_master.runner import RunOptions, run
from petc_master.scenario.files import Files
from petc_master.scenario.loading import from_document

# A row's cells that only the run can fill. A missing one is empty.
Outcome = dict[str, Any]
# For what is no part of a run's own time: building a model, compiling, and taking the figures.
_GRACE_SECONDS = 120.0


@dataclass(frozen=True)
class Study:
    """What all runs share. It needs no file of the machine that made it."""

    name: str
    document: dict[str, Any]
    bundles: list[bytes]
    engine: str
    timeout: float | None
    version: str


@dataclass(frozen=True)
class Job:
    overrides: dict[str, Any]
    bundle: int
    loads: int  # how many foreign binaries the run may load


class Pending(Protocol):
    def done(self) -> bool: ...

    def result(self) -> Outcome: ...


Submit = Callable[[Job], Pending]


def refused(error: InputError) -> Outcome:
    parts = filter(None, (error.key, error.problem))
    return {"status": "refused", "reason": f"{': '.join(parts)}. {error.remedy}"}


class Worker:
    """It lives in a child process."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._files: dict[int, Files] = {}
        self._arrays = ModelArrays()
        self._scratch = Path(tempfile.gettempdir())
        # Each run would say the same again; its notes go into its row.
        logging.disable()

    def run(self, job: Job) -> Outcome:
        try:
            outcome = self._attempt(job)
        except InputError as error:
            # Not the point's timing, so perhaps this machine: no compiler, or no licence.
            outcome = refused(error) | {"status": "failed"}
        except RunError as error:
            outcome = _cut_short(error)
        except Exception as error:
            outcome = {"status": "failed", "reason": describe_failure(error)}
        if "reason" in outcome:
            # Where the files were unpacked differs from machine to machine.
            unpacked = re.escape(str(cache_folder("inputs"))) + r"[/\\]\w+[/\\]\w+[/\\]"
            outcome["reason"] = re.sub(unpacked, "", outcome["reason"])
        return outcome

    def _attempt(self, job: Job) -> Outcome:
        study = self._study
        with ExitStack() as setting_up:
            setting_up.enter_context(_grace())

            def progress(_: float) -> None:
                setting_up.close()
                if study.timeout is None:
                    beat()

            if job.bundle not in self._files:
                self._files[job.bundle] = unpack_files(study.bundles[job.bundle], self._scratch)
            files = self._files[job.bundle]
            scenario = from_document(
                study.document, files, study.name, study.name, job.overrides, self._arrays
            )
            try:
                plan_timing(scenario).check()
            except InputError as error:
                return refused(error)
            record, failure = run(scenario, RunOptions(engine=study.engine, progress=progress))
        with _grace():
            return _verdict(record) | (_cut_short(failure) if failure else _figures(record))


@contextmanager
def _grace() -> Iterator[None]:
    """Keep the parent's watchdog from counting, for a while."""
    is_over = threading.Event()

    def keep_beating() -> None:
        for _ in range(round(_GRACE_SECONDS / 0.05)):  # in naps, as the watchdog counts
            beat()
            if is_over.wait(0.05):
                return

    threading.Thread(target=keep_beating, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _cut_short(error: RunError) -> Outcome:
    """It has no figures: those of part of a run would pass for a saving."""
    status = "crashed" if isinstance(error, RunInterruptedError) else "failed"
    return {"status": status, "reason": str(error)}


def _verdict(record: Record) -> Outcome:
    summary, guarantee = record.summary, record.summary["guarantee"]
    return {
        "guarantee_level": guarantee["level"],
        "broken_assumption": next((each["assumption"] for each in guarantee["broken"]), None),
        "engine": summary["engine"],
        "notes": "; ".join(summary["notes"]),
    }


def _figures(record: Record) -> Outcome:
    summary = record.summary
    counts = {name: summary[name] for name in ("status", "samples", "transmissions")}
    metrics = {k: v for k, v in summary["metrics"].items() if not isinstance(v, dict)}
    metrics |= summary["metrics"].get("medium", {})
    return counts | metrics | asdict(measure(record.history))
