"""Choose between the Python engine and the compiled one."""

from petc_master.engine.base import Engine
from petc_master.engine.python_engine import PythonEngine, Wait
from petc_master.engine.system import System
from petc_master.plants.coupling.grid import Grid


def choose_engine(wanted: str, system: System, grid: Grid, wait: Wait | None) -> Engine:
    return PythonEngine(system, grid, wait)
