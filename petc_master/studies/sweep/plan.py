"""From a scenario and its [sweep] to the list of runs, checked before any of them starts."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from petc_master.engine.choice import ENGINES
from petc_master.errors import InputError, import_extra, located, suggest
from petc_master.plants.loader import PlantLoader
from petc_master.results.sources import Source, is_only_a_result, open_scenario
from petc_master.scenario.documents import plain, read_document
from petc_master.scenario.files import Files
from petc_master.scenario.loading import find_scenario, scenario_name
from petc_master.scenario.merging import Table
from petc_master.scenario.messages import validated
from petc_master.scenario.model import Scenario
from petc_master.scenario.overrides import parse_value, with_overrides
from petc_master.scenario.sweep import Grid, SweepSpec
from petc_master.studies.sweep.job import Job, Study
from petc_master.studies.sweep.points import Point, Preparer, check_grid

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Plan:
    """Run number n is seed number n % seeds of point number n // seeds."""

    study: Study
    grids: dict[str, Grid]  # by case; a sweep without cases has one, named ""
    points: list[Point]
    first_seed: int
    seeds: int

    @property
    def runs(self) -> range:
        return range(len(self.points) * self.seeds)

    @cached_property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for grid in self.grids.values() for key in grid))

    @cached_property
    def shared_keys(self) -> list[str]:
        return [key for key in self.keys if all(key in grid for grid in self.grids.values())]

    @cached_property
    def has_medium(self) -> bool:
        return any(point.has_medium for point in self.points)

    def point(self, run: int) -> Point:
        return self.points[run // self.seeds]

    def seed(self, run: int) -> int:
        return self.first_seed + run % self.seeds

    def job(self, run: int) -> Job:
        point = self.point(run)
        return Job(point.overrides | {"seed": self.seed(run)}, point.bundle, point.loads)

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        """A hash of each thing that decides the rows, by its name in a message."""
        study = self.study
        parts = {
            "grid": [[point.case, point.values] for point in self.points],
            "seeds": [self.first_seed, self.seeds],
            "scenario": [point.digest for point in self.points],
            "files": [hashlib.sha256(bundle).hexdigest() for bundle in study.bundles],
            "engine": study.engine,
            "version of cosim": study.version,
        }
        return {
            name: hashlib.sha256(json.dumps(part).encode()).hexdigest()
            for name, part in parts.items()
        }


def parse_axes(texts: Iterable[str]) -> Grid:
    axes: Grid = {}
    for key, values in map(_parse_axis, texts):
        if key in axes:
            raise InputError(f"--grid has '{key}' twice", "List all its values at once: KEY=A,B,C.")
        axes[key] = values
    return axes


def _parse_axis(text: str) -> tuple[str, list[Any]]:
    """KEY=A,B,C or KEY=[A,B,C], with the values as `--set` takes them."""
    key, _, listed = (part.strip() for part in text.partition("="))
    if not (key and listed):
        raise InputError(f"'{text}' is not KEY=VALUES", "Write it as stop_time=5,10.")
    try:
        values: list[Any] = parse_value(f"[{listed}]")
    except InputError:
        words = [word.strip() for word in listed.removeprefix("[").removesuffix("]").split(",")]
        if not all(words) or any(word.startswith(("{", "[")) for word in words):
            raise
        return key, [parse_value(word) for word in words]
    return key, values[0] if len(values) == 1 and isinstance(values[0], list) else values


def as_axes(grid: Mapping[str, Iterable[Any]]) -> Grid:
    """From Python, a key's values may come as a range or an array."""
    is_many = {
        key: isinstance(v, Iterable) and not isinstance(v, str | Mapping) for key, v in grid.items()
    }
    return {key: plain(list(values) if is_many[key] else values) for key, values in grid.items()}


def plan_sweep(
    source: Source, overrides: Mapping[str, Any], axes: Grid, engine: str = "auto"
) -> Plan:
    """`overrides` change the document, [sweep] too; `axes` join its grid and those of its cases."""
    if engine not in ENGINES:
        raise InputError(f"unknown engine '{engine}'", suggest(engine, ENGINES))
    written, files, name, file = _written(source)
    with located(file):
        document = dict(with_overrides(written, plain(overrides)))
        _check_can_be_sent(document)
        with located(key="sweep"):
            spec = validated(SweepSpec, document.pop("sweep", {}))
            grids = _grids(spec, validated(SweepSpec, {"grid": axes}).grid)
        with PlantLoader(files, stop=0) as loader:
            preparer = Preparer(document, files, name, file, loader)
            points = []
            for case, grid in grids.items():
                combinations = itertools.product(*grid.values())
                found = [
                    preparer.point(case, dict(zip(grid, each, strict=True)))
                    for each in combinations
                ]
                check_grid(grid, found)
                points += found
    # Decided here, so that no row depends on what a worker happens to have installed.
    if engine == "compiled":
        import_extra("numba", "fast", "the compiled engine")
    elif not find_spec("numba"):
        engine = "python"
    study = Study(name, document, preparer.bundles, engine, spec.timeout, version("petc-master"))
    return Plan(study, grids, points, document.get("seed", 0), spec.seeds)


def _written(source: Source) -> tuple[Table, Files, str, str]:
    """A file or a dictionary need not be a whole scenario until the grid's keys are set."""
    if isinstance(source, Mapping):
        return plain(source), Files(Path.cwd()), "scenario", "scenario"
    if isinstance(source, Scenario) or is_only_a_result(source):
        scenario = open_scenario(source)
        return scenario.document, scenario.files, scenario.name, scenario.file
    path = find_scenario(source)
    return read_document(path), Files(path.absolute().parent), scenario_name(path), str(path)


def _check_can_be_sent(value: Any) -> None:
    """The runs are done by other processes, which can only import a function or a class."""
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            _check_can_be_sent(each)
    elif callable(value):
        name = getattr(value, "__qualname__", type(value).__qualname__)
        if "<" in name or getattr(value, "__module__", "") in ("__main__", "functools"):
            raise InputError(
                f"'{name}' exists only in this process, and a sweep runs in others",
                'Put it into a file, and name it as "file.py:name".',
            )


def _grids(spec: SweepSpec, axes: Grid) -> dict[str, Grid]:
    """A case's keys are set first, so the shared ones can change a table that the case has set."""
    shared = spec.grid | axes
    grids = {}
    for case, own in (spec.cases or {"": {}}).items():
        # A case that has a key of [sweep.grid] keeps its own values; --grid replaces both.
        grids[case] = own | {key: own.get(key, values) for key, values in shared.items()} | axes
    for key in (key for grid in grids.values() for key in grid):
        if key.split(".")[0] in ("seed", "sweep"):
            raise InputError(
                f"'{key}' cannot be swept",
                "For several seeds give --seeds N; they count up from the scenario's seed.",
            )
    count = spec.seeds * sum(math.prod(map(len, grid.values())) for grid in grids.values())
    if count > MAX_RUNS:
        raise InputError(f"has {count:,} runs", f"The limit is {MAX_RUNS:,}. Split the sweep.")
    return grids
