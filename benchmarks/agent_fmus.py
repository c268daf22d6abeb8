"""The consensus case from its exported agents, under Ecos and under libcosim.

    python -m benchmarks.agent_fmus

It needs the extra `bench`, and Debian's libtbb12. It fails unless each run converges.
"""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import fmpy

import petc_master
from petc_master.engine.timing import plan_timing
from petc_master.export.agent import exported_agent
from petc_master.export.fmu import wires, write_fmu
from petc_master.locations import shipped_models
from petc_master.modelica.cache import cached_fmu

STEP, STEPS = 0.002, 10_000
Port = tuple[str, str]  # an instance and its variable
System = tuple[dict[str, str], list[tuple[Port, Port]], dict[Port, float], list[Port]]


def ecos(system: System) -> list[float]:
    from ecospy import EcosLib, EcosSimulation, EcosSimulationStructure
    from ecospy.EcosParameterSet import EcosParameterSet

    fmus, connections, parameters, wanted = system
    EcosLib.set_log_level("off")
    with EcosSimulationStructure() as structure, EcosParameterSet() as values:
        for name, path in fmus.items():
            structure.add_model(name, path)
        for ends in connections:
            structure.make_real_connection(*map("::".join, ends))
        for port, value in parameters.items():
            values.add_real("::".join(port), value)
        structure.add_parameter_set("start", values)
        with EcosSimulation(STEP, structure=structure) as simulation:
            simulation.init(parameter_set="start")
            simulation.step(STEPS)
            return [simulation.get_real("::".join(port)) for port in wanted]


def libcosim(system: System) -> list[float]:
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimLogging import CosimLogLevel, log_output_level
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    fmus, connections, parameters, wanted = system
    log_output_level(CosimLogLevel.FATAL)
    execution, places = CosimExecution.from_step_size(round(STEP * 1e9)), {}
    slaves = {name: CosimLocalSlave(path, name) for name, path in fmus.items()}
    for name, slave in slaves.items():
        index = execution.add_local_slave(slave)
        for each in fmpy.read_model_description(fmus[name]).modelVariables:
            places[name, each.name] = index, each.valueReference
    for source, target in connections:
        assert execution.connect_real_variables(*places[source], *places[target]) == 0
    for port, value in parameters.items():
        execution.real_initial_value(*places[port], value)
    execution.add_observer(observer := CosimObserver.create_last_value())
    assert execution.step(STEPS)
    return [observer.last_real_values(places[port][0], [places[port][1]])[0] for port in wanted]


def consensus(folder: Path, *, is_float: bool, centre: float) -> System:
    scenario = petc_master.load("consensus")
    timing, integrator = plan_timing(scenario), cached_fmu(shipped_models()["Integrator"])
    fmus, connections, parameters = {}, [], {}
    for name, plant in scenario.spec.plants.items():
        agent, path = exported_agent(timing, name, is_float=is_float), folder / f"{name}.fmu"
        if not path.exists():
            write_fmu(agent, path)
        fmus |= {f"plant_{name}": str(integrator), f"agent_{name}": str(path)}
        parameters[f"plant_{name}", "x0"] = plant.parameters["x0"] + centre
        for wire in wires(agent):
            source, target = (
                (f"{e.kind}_{e.owner}", e.variable) for e in (wire.source, wire.target)
            )
            connections.append((source, target))
    wanted = [(name, "y" if name.startswith("plant") else "sent_count") for name in fmus]
    return fmus, connections, parameters, wanted


def main() -> None:
    print("master    precision  around  transmissions  final spread  mean")
    for precision in ("double", "float"):
        with tempfile.TemporaryDirectory() as folder:
            for centre, master in ((0, ecos), (0, libcosim), (1000, ecos)):
                system = consensus(Path(folder), is_float=precision == "float", centre=centre)
                # Each in a process of its own, as their libraries clash.
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                    found = process.submit(master, system).result()
                y, sent = found[::2], sum(found[1::2])
                spread, mean = max(y) - min(y), sum(y) / len(y)
                row = (
                    f"{master.__name__:9} {precision:10} {centre:<7} {sent:<14.0f} {spread:<13.1e}"
                )
                print(row, f"{mean:.4f}", flush=True)
                assert spread < 1e-3 and abs(mean - centre) < 0.1 and 100 < sent < 4000


if __name__ == "__main__":
    main()
