"""Lay a System's grid out for the kernel, as `Grid.settle` has left it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from petc_master.engine.compiled import records as types
from petc_master.engine.compiled.loops import work_of, work_size
from petc_master.engine.compiled.machine import NONE, Coupling
from petc_master.engine.compiled.programs import Programs
from petc_master.engine.compiled.records import mirrored, records
from petc_master.engine.system import System
from petc_master.plants.coupling.extrapolation import GridRule
from petc_master.plants.coupling.grid import Grid
from petc_master.plants.coupling.wiring import Connection, Port, Wiring, runs_by_plant
from petc_master.ticks import NEVER

# From a plant, its variables and their values to the reading's number and its place in `memory`.
AddReading = Callable[[str, Sequence[str], Iterable[float]], tuple[int, int]]
_VALUES_PER_SERVICE = 2**16


def lay_out_grid(
    system: System,
    grid: Grid,
    programs: Programs,
    add_reading: AddReading,
    plant_index: Mapping[str, int],
    inputs: Mapping[Port, int],
) -> Coupling:
    wiring = system.wiring if system.has_grid else Wiring((), (), {}, ())
    stages = _Stages(
        wiring, dict(zip(system.wiring.sources, grid.values, strict=True)), add_reading
    )
    loop_work = np.zeros(stages.work)
    for place, loop in zip(stages.loops, grid.loops, strict=False):
        work_of(loop_work, place["first_work"], place["size"]).floor[:] = loop.work.floor
    drives = []
    for drive, present in zip(wiring.drives, grid.present, strict=False):
        row: dict[str, Any] = {
            "plant": plant_index[drive.target.plant],
            "input": inputs[drive.target],
            "counted": drive.has_error,
            "smooth": drive.is_smooth,
            "present": present,
            "lowest": np.inf,
            "highest": -np.inf,
        }
        if isinstance(origin := drive.origin, Connection):
            row |= {"scale": origin.scale, "offset": origin.offset, "program": NONE}
            row["source"] = stages.places[origin.source]
        else:
            row["program"] = programs.add(origin, {})
        drives.append(row)
    rows = _VALUES_PER_SERVICE // max(len(wiring.probes), 1) + 1
    return Coupling(
        rule=mirrored(GridRule, [system.grid_rule]),
        drives=records(types.Drive, drives),
        sources=records(types.Source, stages.sources),
        fed=np.array(stages.fed, dtype=np.int64),
        loops=records(types.Loop, stages.loops),
        loop_work=loop_work,
        probes=np.array([stages.places[port] for port in wiring.probes.values()], dtype=np.int64),
        times=np.zeros(rows, np.int64),
        values=np.zeros((rows, len(wiring.probes))),
    )


class _Stages:
    """The sources in their order of reading, a row for each plant in each stage."""

    def __init__(
        self, wiring: Wiring, values: Mapping[Port, float], add_reading: AddReading
    ) -> None:
        self.sources: list[dict[str, int]] = []
        self.loops: list[dict[str, int]] = []
        self.fed: list[int] = []
        self.places: dict[Port, int] = {}  # in `memory`
        self.work = 0
        driven = runs_by_plant([drive.target for drive in wiring.drives])
        fed_by = defaultdict(list)
        for k, drive in enumerate(wiring.drives):
            if isinstance(drive.origin, Connection):
                fed_by[drive.origin.source].append(k)
        for stage in wiring.stages:
            first_source = len(self.sources)
            for plant, run in runs_by_plant(stage.sources).items():
                ports = stage.sources[run]
                variables = [port.variable for port in ports]
                reading, first = add_reading(plant, variables, (values[port] for port in ports))
                self.places |= {port: k for k, port in enumerate(ports, start=first)}
                needed = driven[plant] if stage.needs_inputs else slice(0, 0)
                fed = [k for port in ports for k in fed_by[port]]
                row = {
                    "reading": reading,
                    "first_needed": needed.start,
                    "needed_count": needed.stop - needed.start,
                    "first_fed": len(self.fed),
                    "fed_count": len(fed),
                    "loop": len(self.loops) if stage.is_loop else NONE,
                    "opens_loop": len(self.sources) == first_source,
                }
                self.sources.append(row)
                self.fed += fed
            if stage.is_loop:
                self._add_loop(first_source, stage.sources)

    def _add_loop(self, first_source: int, ports: Sequence[Port]) -> None:
        row = {
            "first_source": first_source,
            "source_count": len(self.sources) - first_source,
            "first_value": self.places[ports[0]],
            "size": len(ports),
            "first_work": self.work,
            "solved_at": NEVER,
        }
        self.loops.append(row)
        self.work += work_size(len(ports))
