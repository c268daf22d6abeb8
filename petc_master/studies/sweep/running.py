"""Do the runs that a sweep's folder still lacks, here or on a cluster."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from petc_master.interrupts import Interrupts
from petc_master.studies.sweep.cluster import on_cluster
from petc_master.studies.sweep.crew import Crew
from petc_master.studies.sweep.folder import SweepFolder
from petc_master.studies.sweep.job import Outcome, Pending, Study, Submit, refused
from petc_master.studies.sweep.plan import Plan

_MOST_SUBMITTED = 2048
_POLL_SECONDS = 0.1
# These can be the machine's doing, so a resumed sweep tries them again, after all the others.
_TRIED_AGAIN = ("failed", "crashed", "timeout")
_log = logging.getLogger(__name__)


def run_sweep(
    plan: Plan,
    folder: SweepFolder,
    where: int | str,
    progress: Callable[[float], None] | None = None,
) -> None:
    """`where` is a number of local processes, or the address of a Dask scheduler."""
    waiting = [run for run in plan.runs if run not in folder.outcomes]
    waiting += [run for run, each in folder.outcomes.items() if each["status"] in _TRIED_AGAIN]
    done = len(plan.runs) - len(waiting)
    if done:
        _log.info("Resuming: %s of %s runs are done.", f"{done:,}", f"{len(plan.runs):,}")
    if not waiting:
        return
    spread = on_cluster(plan.study, where) if isinstance(where, str) else _here(plan.study, where)
    with Interrupts() as interrupts, spread as submit:
        interrupts.deferring = True
        for ended in _outcomes(plan, waiting, submit):
            for run, outcome in ended.items():
                folder.add(run, outcome)
            done += len(ended)
            interrupts.check()
            if progress:
                progress(done / len(plan.runs))


@contextmanager
def _here(study: Study, processes: int) -> Iterator[Submit]:
    crew, threads = Crew(study), ThreadPoolExecutor(processes)
    try:
        yield lambda job: threads.submit(crew.run, job)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        crew.close()
        threads.shutdown()


def _outcomes(plan: Plan, runs: list[int], submit: Submit) -> Iterator[dict[int, Outcome]]:
    """Several times a second, those that have come since."""
    waiting = deque(runs)
    submitted: dict[int, Pending] = {}
    while waiting or submitted:
        ended, until = {}, time.monotonic() + _POLL_SECONDS
        while waiting and len(submitted) < _MOST_SUBMITTED and time.monotonic() < until:
            run = waiting.popleft()
            if refusal := plan.point(run).refusal:
                ended[run] = refused(refusal)
            else:
                submitted[run] = submit(plan.job(run))
        time.sleep(max(until - time.monotonic(), 0))
        for run in [run for run, pending in submitted.items() if pending.done()]:
            ended[run] = submitted.pop(run).result()
        yield ended
