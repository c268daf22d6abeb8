"""Lay a System out as a Machine."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from petc_master.engine.base import FRAME_WIDTH
from petc_master.engine.compiled import records as types
from petc_master.engine.compiled.grid_assembly import lay_out_grid
from petc_master.engine.compiled.machine import (
    NONE,
    Control,
    Expressions,
    Fmus,
    Kind,
    Machine,
    Network,
)
from petc_master.engine.compiled.programs import Programs
from petc_master.engine.compiled.records import dtype_of, mirrored, records
from petc_master.engine.system import AgentSetup, System
from petc_master.etm.baselines import StaticRule, static_rule
from petc_master.etm.dynamic import DynamicRule, dynamic_rule
from petc_master.network.media.opening import open_medium
from petc_master.network.media.state import Medium, Shared, Station, Waiting
from petc_master.network.payload import Rounding, payload_of
from petc_master.plants.coupling.grid import Grid
from petc_master.plants.coupling.wiring import Port, runs_by_plant
from petc_master.plants.stepping.native import Native
from petc_master.scenario.expressions import parse
from petc_master.scenario.triggers import BaselineTrigger, DynamicTrigger, threshold_in_time
from petc_master.ticks import NEVER

Row = dict[str, Any]
_DRAWN_AHEAD = 2**20  # delays, over all links
_PACKETS_PER_SERVICE = 2**15


class Assembly:
    """`natives`, `reads` and `writes` are by plant, with the variables in the references' order."""

    def __init__(
        self,
        system: System,
        grid: Grid,
        natives: Mapping[str, Native],
        reads: Mapping[str, Sequence[str]],
        writes: Mapping[str, Sequence[str]],
    ) -> None:
        self._system = system
        self._rows: dict[str, list[Any]] = defaultdict(list)
        self._programs = Programs()
        self._plant_index = {name: index for index, name in enumerate(natives)}
        self._read_references = {
            name: dict(zip(reads[name], native.reads, strict=True))
            for name, native in natives.items()
        }
        self._inputs: dict[Port, int] = {}
        self._rules: dict[object, int] = {}
        self._slots: dict[int, int] = {}  # by link
        self._column_index = {column: k for k, column in enumerate(system.sample_units)}
        # For each reading: its plant's name and its variables.
        self.readings: list[tuple[str, Sequence[str]]] = []
        for name, native in natives.items():
            self._add_plant(name, native, writes[name])
        for agent in system.agents:
            self._add_agent(agent)
        self._add_routes()
        self._mark_seen_drives()
        self._coupling = lay_out_grid(
            system, grid, self._programs, self._add_reading, self._plant_index, self._inputs
        )

    def machine(self) -> Machine:
        system, rows, programs = self._system, self._rows, self._programs
        links, width = len(rows["routes"]), len(programs.held_columns)
        at_start = {
            "free_packet": NONE,
            "start": system.start,
            "due": system.start if system.has_grid else NEVER,
            "starts_exact": system.scenario.spec.initial_estimates == "exact",
        }
        outputs = (name for agent in system.agents for name in agent.spec.outputs)
        state, memory = records(types.State, [at_start]), np.array(rows["memory"], dtype=np.float64)
        agents, slots = records(types.Agent, rows["agents"]), records(types.Slot, rows["slots"])
        held = np.zeros((len(slots), width))
        return Machine(
            state=state,
            memory=memory,
            agents=agents,
            fmus=Fmus(
                state=state,
                memory=memory,
                plants=records(types.Plant, rows["plants"]),
                readings=records(types.Reading, rows["readings"]),
                references=np.array(rows["references"], dtype=np.uint32),
                echoes=_integers(rows["echoes"]),
                answer=records(types.Answer, [{}]),
            ),
            control=Control(
                dynamic_rules=mirrored(DynamicRule, rows["dynamic_rules"]),
                static_rules=mirrored(StaticRule, rows["static_rules"]),
                laws=records(types.Law, rows["laws"]),
                noises=records(types.Noise, rows["noises"]),
                columns=_integers(rows["columns"]),
            ),
            expressions=Expressions(
                code=np.array(programs.code, dtype=dtype_of(types.Instruction)),
                tables=np.concatenate([np.empty(0), *programs.tables]),
                stack=np.zeros(len(programs.code)),
                memory=memory,
                slots=slots,
                held=held,
            ),
            grid=self._coupling,
            network=Network(
                state=state,
                memory=memory,
                agents=agents,
                held_columns=_integers(programs.held_columns.get(name, NONE) for name in outputs),
                roundings=mirrored(Rounding, rows["roundings"]),
                slots=slots,
                held=held,
                routes=records(types.Route, rows["routes"]),
                outages=np.array(rows["outages"], dtype=np.int64).reshape(-1, 2),
                delays=np.zeros((links, min(max(_DRAWN_AHEAD // (links + 1), 16), 1024)), np.int64),
                packets=records(types.Packet, []),
                payloads=np.zeros((0, width)),
                medium=_in_arrays(open_medium(system.timing.bus, system.scenario)),
                departures=np.zeros((links + _PACKETS_PER_SERVICE, 3), np.int64),
                deliveries=np.zeros((0, 2), np.int64),
                frames=np.zeros((len(system.agents) + _PACKETS_PER_SERVICE, FRAME_WIDTH), np.int64),
            ),
        )

    def _append(self, array: str, rows: Iterable[Any]) -> int:
        """Where the rows begin."""
        first = len(self._rows[array])
        self._rows[array] += rows
        return first

    def _add_plant(self, name: str, native: Native, inputs: Sequence[str]) -> None:
        plant = self._system.plants[name]
        first_input = self._append("memory", plant.reader(inputs)() if inputs else ())
        self._inputs |= {Port(name, each): k for k, each in enumerate(inputs, start=first_input)}
        self._append("echoes", [NONE] * len(inputs))
        limits = {key: getattr(native, key) for key in ("min_step", "max_step", "inner_step")}
        copied = ("instance", "do_step", "get", "set", "shift", "is_constant", "ticks_per_unit")
        row = limits | {key: getattr(native, key) for key in copied}
        row |= {
            "first_reference": self._append("references", native.writes),
            "time": self._system.start,
            "first_input": first_input,
            "input_count": len(inputs),
            "version": native.fmi_version,
            "is_imported": native.is_imported,
            "is_dirty": native.holds_inputs,
            "is_limited": any(limits.values()),
            "refreshes": plant.refreshes_outputs,
        }
        self._append("plants", [row])

    def _add_reading(
        self, plant: str, variables: Sequence[str], values: Iterable[float]
    ) -> tuple[int, int]:
        """Its number, and where its values begin in `memory`."""
        self.readings.append((plant, variables))
        references = self._read_references[plant]
        self._append("echoes", (self._inputs.get(Port(plant, each), NONE) for each in variables))
        row = {
            "plant": self._plant_index[plant],
            "first_reference": self._append("references", map(references.get, variables)),
            "first_value": self._append("memory", values),
            "count": len(variables),
        }
        return self._append("readings", [row]), row["first_value"]

    def _add_agent(self, agent: AgentSetup) -> None:
        spec, scenario, columns = agent.spec, self._system.scenario, agent.columns
        outputs = list(spec.outputs)
        _, first = self._add_reading(
            spec.plant, list(agent.reads.values()), [0.0] * len(agent.reads)
        )
        first_y = first + len(columns)
        self._append("memory", [0.0] * (len(columns) - len(agent.reads) + 2 * len(outputs)))
        local = {name: k - len(columns) for k, name in enumerate(agent.reads)}
        local |= {name: k for k, name in enumerate(outputs)}
        heard = [link.sender for link in scenario.heard_by(agent.name)]
        laws = [
            {
                "program": self._programs.add(law, local, heard),
                "input": self._inputs[Port(spec.plant, to)],
            }
            for law, to in zip(agent.laws.values(), agent.inputs, strict=True)
            if not callable(law)
        ]
        noises = [{"deviation": size, "output": outputs.index(y)} for y, size in spec.noise.items()]
        self._append("roundings", (field.rounding for field in payload_of(spec).fields))
        first_slot = self._append("slots", [{"newest": NONE}])
        for index in scenario.incoming[agent.name]:
            link = scenario.links[index]
            is_own, slot = link.sender == agent.name, {"newest": NONE, "weight": link.weight}
            self._slots[index] = first_slot if is_own else self._append("slots", [slot])
        row = {
            "next_arrival": NEVER,
            "inbox": NONE,
            "rate": self._system.timing.clocks[agent.name].rate,
            "first_column": self._append("columns", map(self._column_index.get, columns)),
            "column_count": len(columns),
            "first_y": first_y,
            "first_output": self._append("outputs", outputs),
            "output_count": len(outputs),
            "first_law": self._append("laws", laws),
            "law_count": len(laws),
            "first_noise": self._append("noises", noises),
            "noise_count": len(noises),
            "first_slot": first_slot,
            "slot_count": len(self._rows["slots"]) - first_slot,
            "acts_every_sample": agent.acts_every_sample,
        }
        self._append("agents", [row | self._trigger(agent, heard)])

    def _trigger(self, agent: AgentSetup, heard: Sequence[str]) -> Row:
        spec = agent.spec.trigger
        if isinstance(spec, BaselineTrigger):
            text = threshold_in_time(spec)
            return {
                "kind": Kind.STATIC,
                "rule": self._rule("static_rules", static_rule(spec)),
                "threshold": self._programs.add(parse(text), {}) if text else NONE,
            }
        rule = self._rule("dynamic_rules", dynamic_rule(self._system.timing.designs[agent.name]))
        if not isinstance(spec, DynamicTrigger):
            return {"kind": Kind.CONSENSUS, "rule": rule}
        terms = {
            key: self._programs.add(parse(getattr(spec, key)), {}, heard)
            for key in ("varsigma", "h_lower")
        }
        return {"kind": Kind.DYNAMIC, "rule": rule} | terms

    def _rule(self, array: str, rule: Any) -> int:
        if rule not in self._rules:
            self._rules[rule] = self._append(array, [rule])
        return self._rules[rule]

    def _add_routes(self) -> None:
        scenario = self._system.scenario
        index = {name: k for k, name in enumerate(scenario.spec.agents)}
        for name, agent in zip(index, self._rows["agents"], strict=True):
            agent["first_route"] = len(self._rows["routes"])
            agent["route_count"] = len(scenario.outgoing[name])
            for link in scenario.outgoing[name]:
                channel = self._system.timing.channels[link]
                if channel.link.receiver == name:
                    agent["hears_itself"] = True
                row = {
                    "link": link,
                    "receiver": index[channel.link.receiver],
                    "slot": self._slots[link],
                    "first_outage": self._append("outages", channel.outages),
                    "outage_count": len(channel.outages),
                }
                self._append("routes", [row])

    def _mark_seen_drives(self) -> None:
        driven = runs_by_plant([drive.target for drive in self._system.wiring.drives])
        for agent, row in zip(self._system.agents, self._rows["agents"], strict=True):
            if agent.sees_grid:
                seen = driven[agent.spec.plant]
                row |= {"first_seen": seen.start, "seen_count": seen.stop - seen.start}


def _in_arrays(medium: Medium) -> Medium:
    shared, stations, waiting, *numbers = medium
    arrays: list[Any] = [mirrored(Shared, shared), mirrored(Station, stations)]
    arrays += [mirrored(Waiting, waiting), *(np.array(each, dtype=np.int64) for each in numbers)]
    return Medium(*arrays)


def _integers(values: Iterable[int]) -> Any:
    return np.fromiter(values, dtype=np.int64)
