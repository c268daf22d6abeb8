"""Spread a sweep over a Dask cluster. Each of its workers keeps a crew, and runs no FMU itself."""

import logging
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

from petc_master.errors import InputError, RunError, import_extra
from petc_master.studies.sweep.crew import Crew
from petc_master.studies.sweep.job import Job, Outcome, Study, Submit

_CONNECT_SECONDS = 10
_log = logging.getLogger(__name__)
# In a worker: the crew of each sweep that it serves, and None for one that has ended.
_crews: dict[str, Crew | None] = {}


class _Task:
    """It is polled: Dask's own callbacks keep a process from ending once its scheduler is gone."""

    def __init__(self, future: Any) -> None:
        self._future = future

    def done(self) -> bool:
        return bool(self._future.done())

    def result(self) -> Outcome:
        from distributed import KilledWorker

        try:
            outcome: Outcome = self._future.result()
        except KilledWorker:
            return {"status": "crashed", "reason": "each Dask worker that tried it died"}
        except RunError:
            raise
        except Exception as error:
            raise _trouble(error) from error
        return outcome


@contextmanager
def on_cluster(study: Study, address: str) -> Iterator[Submit]:
    with _connect(address) as client:
        if not client.nthreads():
            _log.warning("The scheduler has no worker yet; the sweep waits for one.")
        token = uuid.uuid4().hex
        # A task, not scattered data: the scheduler can then replace it when a worker is lost.
        with warnings.catch_warnings(action="ignore"):
            shared = client.submit(_share, study, key=f"study-{token}")

        def submit(job: Job) -> _Task:
            try:
                return _Task(client.submit(_run, token, shared, job, pure=False))
            except Exception as error:  # Dask has no one class for a lost scheduler
                raise _trouble(error) from error

        try:
            yield submit
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel([shared])  # and every run, since they depend on it
                    client.run(_close, token, on_error="ignore")


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    # It logs tracebacks of the errors that it also raises.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        # A Client with a malformed address takes 20 s to close.
        distributed.comm.get_address_host_port(address)
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{address}': {error}",
            "Give the address that 'dask scheduler' prints, such as tcp://127.0.0.1:8786.",
        ) from None


def _trouble(error: Exception) -> RunError:
    return RunError(
        f"the cluster could not do a run: {type(error).__name__}: {error}\n"
        "Check that the scheduler is up, and that it and its workers have petc-master."
    )


def _share(study: Study) -> Study:
    return study


def _run(token: str, study: Study, job: Job) -> Outcome:
    if token not in _crews:
        if (found := version("petc-master")) != study.version:
            raise RunError(
                f"a worker has petc-master {found}, and this machine {study.version}\n"
                "Install the same release on all."
            )
        if study.engine != "python" and not find_spec("numba"):
            raise RunError(
                "a worker has no numba, so it would choose another engine than this machine\n"
                "Install numba there, or add --engine python."
            )
    if not (crew := _crews.setdefault(token, Crew(study))):
        raise RunError("the sweep has ended")
    return crew.run(job)


def _close(token: str) -> None:
    crew, _crews[token] = _crews.get(token), None
    if crew:
        crew.close()
