"""A sweep's folder: claim it for one sweep, and keep its table whole whenever we are stopped."""

import itertools
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from petc_master.errors import InputError
from petc_master.results.recording.recorder import writing_failed
from petc_master.results.storage.locking import locked
from petc_master.results.storage.manifest import FORMAT_VERSION, check_version
from petc_master.results.storage.ownership import (
    begins_with,
    is_our_picture,
    read_json,
    refuse_others_files,
)
from petc_master.studies.sweep.job import Outcome
from petc_master.studies.sweep.plan import Plan
from petc_master.studies.sweep.table import HEADER_END, header_line, read_outcomes, row_line
from petc_master.text import read_text

TABLE, DESCRIPTION, PICTURE = "sweep.csv", "sweep.json", "sweep.png"
_START_AGAIN = "Choose another folder with -o, or start again with --force."


def default_folder(parent: Path, plan: Plan) -> Path:
    """The one that this very sweep was given before, so that the same command resumes it."""
    for number in itertools.count(1):
        folder = parent / f"{plan.study.name}-sweep{f'-{number}' if number > 1 else ''}"
        with suppress(InputError):
            refuse_others_files(folder, (DESCRIPTION, TABLE, PICTURE), _own_files(folder))
            _check_is_ours(folder, plan)
            if not folder.is_file():
                break
    return folder


class SweepFolder:
    """With `force`, an earlier sweep stays until a run is complete, or the new sweep has ended."""

    def __init__(self, folder: Path, plan: Plan, force: bool, plot: bool) -> None:
        self._folder, self._plan = folder, plan
        self.outcomes: dict[int, Outcome] = {}
        self._own = _own_files(folder)
        refuse_others_files(folder, [DESCRIPTION, TABLE] + [PICTURE] * plot, self._own)
        self.is_open = not (force and self._own)
        if self.is_open:
            _check_is_ours(folder, plan)
            if TABLE in self._own:
                self.outcomes |= read_outcomes(folder / TABLE, plan)
            self.write()

    def add(self, run: int, outcome: Outcome) -> None:
        try:
            if self.is_open:
                self._remove(PICTURE)
                with (self._folder / TABLE).open("ab") as file:
                    file.write(row_line(self._plan, run, outcome))
            self.outcomes[run] = outcome
            has_ended = len(self.outcomes) == len(self._plan.runs)
            if not self.is_open and (has_ended or outcome["status"] == "complete"):
                # First, so that no kill leaves the old rows under the new description.
                self._remove(PICTURE, TABLE)
                self.is_open = True
                self.write()
        except OSError as error:
            raise writing_failed(error) from error

    def _remove(self, *names: str) -> None:
        for name in set(names) & set(self._own):
            (self._folder / name).unlink(missing_ok=True)
            self._own.remove(name)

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
def open_folder(folder: Path, plan: Plan, *, force: bool, plot: bool) -> Iterator[SweepFolder]:
    with locked(folder, "sweep"):
        opened = SweepFolder(folder.absolute(), plan, force, plot)
        try:
            yield opened
        finally:
            if opened.is_open:
                opened.write()


def _own_files(folder: Path) -> list[str]:
    version = FORMAT_VERSION if begins_with(folder / TABLE, HEADER_END) else None
    with suppress(InputError, ValueError, KeyError, TypeError):
        description = read_json(folder / DESCRIPTION)
        version = int(description["format_version"]) if "fingerprint" in description else version
    if version is None:
        return []
    names = [DESCRIPTION, TABLE] + [PICTURE] * is_our_picture(folder / PICTURE, version)
    return [name for name in names if (folder / name).is_file()]


def _check_is_ours(folder: Path, plan: Plan) -> None:
    path = folder / DESCRIPTION
    if not path.exists():
        if (folder / TABLE).exists():
            raise InputError(f"already holds a {TABLE}", _START_AGAIN, file=folder)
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
