"""Eight integrator FMUs in a ring, on a fixed grid, under each peer. They only step and exchange.

Each function loads the FMU, runs `steps` steps over 20 s, and checks that it got to the end.
"""

import ctypes
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

COUNT = 8
DURATION = 20.0


@contextmanager
def _instances(fmu: Path) -> Iterator[tuple[list[Any], int, int]]:
    import fmpy

    description, folder = fmpy.read_model_description(fmu), fmpy.extract(fmu)
    instances = [fmpy.instantiate_fmu(folder, description, "CoSimulation") for _ in range(COUNT)]
    for instance in instances:
        instance.setupExperiment()
        instance.enterInitializationMode()
        instance.exitInitializationMode()
    references = {each.name: each.valueReference for each in description.modelVariables}
    yield instances, references["u"], references["y"]
    shutil.rmtree(folder)


def fmpy_loop(fmu: Path, steps: int) -> None:
    step, value = DURATION / steps, [1.0]
    with _instances(fmu) as (instances, u, y):
        for k in range(steps):
            for instance in instances:
                instance.setReal([u], value)
                instance.doStep(k * step, step)
                value = instance.getReal([y])


@cache
def compiled_loops() -> ctypes.CDLL:
    from petc_master.toolchain import compile_library, spare_folder

    library = spare_folder() / "loop.so"
    compile_library([Path(__file__).with_name("loop.c")], library)
    return ctypes.CDLL(str(library))


def c_loop(fmu: Path, steps: int) -> None:
    with _instances(fmu) as (instances, u, y):
        dll = instances[0].dll
        handles = (ctypes.c_void_p * COUNT)(*(each.component for each in instances))
        functions = dll.fmi2SetReal, dll.fmi2DoStep, dll.fmi2GetReal
        grid = ctypes.c_long(steps), ctypes.c_double(DURATION / steps)
        assert compiled_loops().run_ring(*functions, handles, COUNT, u, y, *grid) == 0


def ecos(fmu: Path, steps: int) -> None:
    from ecospy import EcosLib, EcosSimulation, EcosSimulationStructure

    EcosLib.set_log_level("off")
    with EcosSimulationStructure() as structure:
        for i in range(COUNT):
            structure.add_model(f"a{i}", str(fmu))
        for i in range(COUNT):
            structure.make_real_connection(f"a{i}::y", f"a{(i + 1) % COUNT}::u")
        with EcosSimulation(DURATION / steps, structure=structure) as simulation:
            simulation.init()
            assert abs(simulation.step(steps) - DURATION) < 1e-3
            simulation.terminate()


def libcosim(fmu: Path, steps: int) -> None:
    import fmpy
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimSlave import CosimLocalSlave

    variables = fmpy.read_model_description(fmu).modelVariables
    references = {each.name: each.valueReference for each in variables}
    execution = CosimExecution.from_step_size(round(DURATION / steps * 1e9))
    slaves = [CosimLocalSlave(str(fmu), f"a{i}") for i in range(COUNT)]
    for slave in slaves:
        execution.add_local_slave(slave)
    for i in range(COUNT):
        execution.connect_real_variables(i, references["y"], (i + 1) % COUNT, references["u"])
    assert execution.step(steps)


# With the number of steps that takes each about a second.
PEERS: dict[str, tuple[Callable[[Path, int], None], int]] = {
    "C loop": (c_loop, 4_000_000),
    "Ecos": (ecos, 400_000),
    "libcosimpy": (libcosim, 20_000),
    "FMPy calls": (fmpy_loop, 20_000),
}
