"""A sweep's folder: claim it for one sweep, and keep its table whole whenever we are stopped."""

import itertools
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from petc_master.errors import InputError
from petc_master.results.recording.recorder import writing_failed
from petc_master.results.storage.manifest import FORMAT_VERSION, check_version
from petc_master.studies.sweep.job import Outcome
from petc_master.studies.sweep.plan import Plan
from petc_master.studies.sweep.table import header_line, read_outcomes, row_line
from petc_master.text import read_text

TABLE, DESCRIPTION, PICTURE = "sweep.csv", "sweep.json", "sweep.png"
_LOCK = ".sweep.lock"
_START_AGAIN = "Choose another folder with -o, or start again with --force."


def default_folder(parent: Path, plan: Plan) -> Path:
    """The one that this very sweep was given before, so that the same command resumes it."""
    for number in itertools.count(1):
        folder = parent / f"{plan.study.name}-sweep{f'-{number}' if number > 1 else ''}"
        with suppress(InputError):
            _check_is_ours(folder, plan)
            if not folder.is_file():
                break
    return folder


class SweepFolder:
    def __init__(self, folder: Path, plan: Plan, force: bool) -> None:
        self._folder, self._plan = folder, plan
        self.outcomes: dict[int, Outcome] = {}
        if force:
            (folder / TABLE).unlink(missing_ok=True)
            (folder / PICTURE).unlink(missing_ok=True)
        else:
            _check_is_ours(folder, plan)
        if (folder / TABLE).exists():
            self.outcomes |= read_outcomes(folder / TABLE, plan)
        self.write()

    def add(self, run: int, outcome: Outcome) -> None:
        try:
            (self._folder / PICTURE).unlink(missing_ok=True)
            with (self._folder / TABLE).open("ab") as file:
                file.write(row_line(self._plan, run, outcome))
        except OSError as error:
            raise writing_failed(error) from error
        self.outcomes[run] = outcome

    def write(self) -> None:
        """The description, and the table in the order of its runs."""
        plan = self._plan
        description = {
            "format_version": FORMAT_VERSION,
            "status": "complete" if len(self.outcomes) == len(plan.runs) else "interrupted",
            "scenario": plan.study.name,
            "runs": len(plan.runs),
            "fingerprint": plan.fingerprint,
        }
        rows = (row_line(plan, run, self.outcomes[run]) for run in sorted(self.outcomes))
        self._replace(DESCRIPTION, json.dumps(description, indent=2).encode() + b"\n")
        self._replace(TABLE, header_line(plan) + b"".join(rows))

    def _replace(self, name: str, content: bytes) -> None:
        following = self._folder / f".{name}.next"
        try:
            following.write_bytes(content)
            following.replace(self._folder / name)
        except OSError as error:
            raise writing_failed(error) from error
        finally:
            following.unlink(missing_ok=True)


@contextmanager
def open_folder(folder: Path, plan: Plan, *, force: bool) -> Iterator[SweepFolder]:
    lock = FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            "another sweep is writing here", "Wait for it, or choose another folder.", file=folder
        ) from None
    except OSError as error:
        raise InputError(
            f"the sweep cannot be written here: {error.strerror}",
            "Choose another folder with -o.",
            file=folder,
        ) from None
    try:
        opened = SweepFolder(folder, plan, force)
        try:
            yield opened
        finally:
            opened.write()
    finally:
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()


def _check_is_ours(folder: Path, plan: Plan) -> None:
    path = folder / DESCRIPTION
    if not path.exists():
        for name in (TABLE, PICTURE):
            if (folder / name).exists():
                raise InputError(f"already holds a {name}", _START_AGAIN, file=folder)
        return
    try:
        description: Any = json.loads(read_text(path))
        check_version(description["format_version"], path)
        stored = description["fingerprint"]
        changed = [name for name, digest in plan.fingerprint.items() if stored[name] != digest]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError("does not describe a sweep", _START_AGAIN, file=path) from None
    if changed:
        raise InputError(
            f"holds another sweep: it differs in its {changed[0]}", _START_AGAIN, file=folder
        )
