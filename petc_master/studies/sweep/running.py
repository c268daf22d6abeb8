"""Do the runs that a sweep's folder still lacks, here or on a cluster."""

import itertools
import logging
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from petc_master.interrupts import Interrupts
from petc_master.studies.sweep.cluster import Submit, on_cluster
from petc_master.studies.sweep.crew import Crew
from petc_master.studies.sweep.folder import SweepFolder
from petc_master.studies.sweep.job import Outcome, Study, refused
from petc_master.studies.sweep.plan import Plan

_MOST_SUBMITTED = 2048
# These can be the machine's doing, so a resumed sweep tries them again, after all the others.
_TRIED_AGAIN = ("crashed", "timeout")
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
            interrupts.check()
            if ended:
                folder.add(*ended)
                done += 1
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


def _outcomes(plan: Plan, runs: list[int], submit: Submit) -> Iterator[tuple[int, Outcome] | None]:
    """As they come, with a None now and then while nothing does."""
    ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    submitted: dict[Future[Outcome], int] = {}
    waiting = iter(runs)
    remaining = len(runs)
    while remaining:
        for run in itertools.islice(waiting, _MOST_SUBMITTED - len(submitted)):
            if refusal := plan.point(run).refusal:
                future: Future[Outcome] = Future()
                future.set_result(refused(refusal))
            else:
                future = submit(plan.job(run))
            submitted[future] = run
            future.add_done_callback(ended.put)
        try:
            future = ended.get(timeout=0.2)
        except queue.Empty:
            yield None
        else:
            remaining -= 1
            yield submitted.pop(future), future.result()
