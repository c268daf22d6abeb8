"""Read and write the plants' variables by name, between two stretches of a run."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from petc_master.arrays import Floats
from petc_master.engine.base import Engine
from petc_master.engine.ports import Ports
from petc_master.engine.system import System
from petc_master.errors import InputError, suggest
from petc_master.plants.base import Plant
from petc_master.plants.coupling.wiring import Port
from petc_master.plants.fmi.instance import FmuFailure
from petc_master.plants.fmi.values import converted
from petc_master.plants.looking_ahead import read_ahead
from petc_master.plants.stepping.fmu import FmuPlant
from petc_master.scenario.elements import Arrays, arrays_in
from petc_master.scenario.expressions import Name
from petc_master.scenario.vectors import shape_text
from petc_master.ticks import to_seconds


class Access:
    def __init__(self, system: System, engine: Engine) -> None:
        # By PLANT.variable: each value that changed it, and when.
        self.writes: dict[str, dict[str, list[float]]] = {}
        # The plants that took a step only because they were read.
        self.stepped: dict[str, None] = {}
        self._system, self._engine = system, engine
        self._ports = Ports(system.scenario, {name: p.info for name, p in system.plants.items()})
        self._find = cache(self._found)
        self._arrays = cache(self._arrays_of)
        self._drivers = cache(self._all_drivers)

    def read(self, text: str, now: int) -> float | Floats:
        name, variables, shape = self._find(text, "")
        plant = self._system.plants[name]
        self._engine.lend(name)
        values, keeps_a_step = read_ahead(plant, plant.reader(variables), now)
        if keeps_a_step and now < self._system.stop:
            self.stepped[name] = None
        return np.reshape(values, shape) if len(values) > 1 else float(values[0])

    def write(self, text: str, given: Any, now: int) -> None:
        name, variables, shape = self._find(text, "input")
        plant = self._system.plants[name]
        values = _numbers(text, given, shape)
        for variable, value in zip(variables, values, strict=True):
            _check_fits(plant, variable, value)
            if driver := self._drivers().get(Port(name, variable)):
                raise InputError(
                    f"{text} is not free: {driver} sets it",
                    "Take that out of the scenario, or give the model a second input.",
                )
        self._engine.lend(name)
        before = plant.reader(variables)()
        changed = {
            v: new for v, new, old in zip(variables, values, before, strict=True) if new != old
        }
        if not changed:
            return
        plant.advance(now)
        plant.writer(list(changed))(list(changed.values()))
        for variable, value in changed.items():
            record = self.writes.setdefault(f"{name}.{variable}", {"time": [], "value": []})
            record["time"].append(to_seconds(now))
            record["value"].append(value)

    def _found(self, text: str, causality: str) -> tuple[str, list[str], tuple[int, ...]]:
        """The plant, its variables, and the shape that they make."""
        spec = self._system.scenario.spec
        owner, _, name = text.partition(".")
        if not name or not (owner in spec.agents or owner in spec.plants):
            remedy = "" if not name else f" {suggest(owner, spec.agents | spec.plants)}"
            raise InputError(f"'{text}' names no variable", f"Write AGENT.name.{remedy}")
        plant, variable = self._system.scenario.variable(Name(owner, name))
        names = np.array(name, dtype=object)
        if variable not in self._system.plants[plant].info.variables:
            names = self._arrays(owner).get(name, names)
        ports = [self._ports.readable(Name(owner, each), "", causality) for each in names.flat]
        variables = [port.variable for port in ports]
        if spec.plants[plant].model is None:
            self._check_hardware(text, plant, variables, causality)
        return plant, variables, names.shape

    def _check_hardware(self, text: str, plant: str, variables: list[str], causality: str) -> None:
        """It has been told what the scenario uses, and sends and takes nothing else."""
        agents = [agent for agent in self._system.agents if agent.spec.plant == plant]
        used = {each for agent in agents for each in (*agent.reads.values(), *agent.inputs)}
        if causality or not used.issuperset(variables):
            raise InputError(
                f"{text} belongs to hardware, which only gives what its agents use",
                "List it in an agent's 'record' to read it, or set it by a control law.",
            )

    def _arrays_of(self, owner: str) -> Arrays:
        system = self._system
        agent = system.scenario.spec.agents.get(owner)
        own = arrays_in([*agent.outputs, *agent.inputs, *agent.record]) if agent else {}
        return own | arrays_in(system.plants[agent.plant if agent else owner].info.variables)

    def _all_drivers(self) -> dict[Port, str]:
        drivers = {drive.target: "a signal or connection" for drive in self._system.wiring.drives}
        for agent in self._system.agents:
            law = f"the control law of {agent.name}"
            drivers |= {Port(agent.spec.plant, variable): law for variable in agent.inputs}
        return drivers


def _numbers(text: str, given: Any, shape: tuple[int, ...]) -> Sequence[float]:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError(f"{text} cannot be {given!r:.60}", "Give finite numbers.")
    if values.ndim and values.squeeze().shape != np.empty(shape).squeeze().shape:
        raise InputError(
            f"{text} is {shape_text(shape)}, and is given {shape_text(values.shape)}",
            "Give an entry for each element.",
        )
    return list(map(float, (values if values.ndim else np.full(shape, values)).flat))


def _check_fits(plant: Plant, variable: str, value: float) -> None:
    """Left to the plant, the refusal would end the run. An isolated one tells only the kind."""
    if isinstance(plant, FmuPlant):
        try:
            converted(plant.layout.slots[variable], value)
        except FmuFailure as failure:
            raise InputError(str(failure), "Give such a value.") from None
    elif plant.info.variables[variable].kind != "real" and not value.is_integer():
        raise InputError(f"'{variable}' cannot be {value!r}", "Give a whole number.")
