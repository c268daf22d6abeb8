"""Lay a System out as a Machine."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from petc_master.engine.base import FRAME_WIDTH
from petc_master.engine.compiled import machine as types
from petc_master.engine.compiled.machine import NONE, Kind, Machine, Records
from petc_master.engine.compiled.programs import Programs
from petc_master.engine.system import AgentSetup, System
from petc_master.etm.baselines import static_rule
from petc_master.etm.dynamic import dynamic_rule
from petc_master.network.media.opening import open_medium
from petc_master.network.payload import Rounding, payload_of
from petc_master.plants.coupling.wiring import Connection, Port, runs_by_plant
from petc_master.plants.stepping.native import Native
from petc_master.scenario.expressions import parse
from petc_master.scenario.triggers import BaselineTrigger, DynamicTrigger
from petc_master.ticks import NEVER

Row = dict[str, Any]
_DRAWN_AHEAD = 2**20  # delays, over all links
_PACKETS_PER_SERVICE = 2**15
_GRID_VALUES_PER_SERVICE = 2**16


class Assembly:
    """`natives`, `reads` and `writes` are by plant, with the variables in the references' order."""

    def __init__(
        self,
        system: System,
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
        if system.has_grid:
            self._add_grid()

    def machine(self) -> Machine:
        system, rows, programs = self._system, self._rows, self._programs
        links, width = len(rows["routes"]), len(programs.held_columns)
        state = {
            "free_packet": NONE,
            "start": system.start,
            "due": system.start if system.has_grid else NEVER,
            "starts_exact": system.scenario.spec.initial_estimates == "exact",
        }
        outputs = (name for agent in system.agents for name in agent.spec.outputs)
        grid_rows = _GRID_VALUES_PER_SERVICE // max(len(rows["probes"]), 1) + 1
        return Machine(
            state=_records([state], types.STATE),
            memory=np.array(rows["memory"], dtype=np.float64),
            plants=_records(rows["plants"], types.PLANT),
            references=np.array(rows["references"], dtype=np.uint32),
            echoes=_integers(rows["echoes"]),
            answer=_records([{}], types.ANSWER),
            readings=_records(rows["readings"], types.READING),
            agents=_records(rows["agents"], types.AGENT),
            dynamic_rules=np.array(rows["dynamic_rules"], dtype=types.DYNAMIC_RULE),
            static_rules=np.array(rows["static_rules"], dtype=types.STATIC_RULE),
            columns=_integers(rows["columns"]),
            held_columns=_integers(programs.held_columns.get(name, NONE) for name in outputs),
            laws=_records(rows["laws"], types.LAW),
            noises=_records(rows["noises"], types.NOISE),
            slots=_records(rows["slots"], types.SLOT),
            held=np.zeros((len(rows["slots"]), width)),
            routes=_records(rows["routes"], types.ROUTE),
            outages=np.array(rows["outages"], dtype=np.int64).reshape(-1, 2),
            delays=np.zeros((links, min(max(_DRAWN_AHEAD // (links + 1), 16), 1024)), np.int64),
            packets=np.zeros(0, types.PACKET),
            payloads=np.zeros((0, width)),
            departures=np.zeros((links + _PACKETS_PER_SERVICE, 3), np.int64),
            deliveries=np.zeros((0, 2), np.int64),
            roundings=types.mirrored(Rounding, rows["roundings"]),
            medium=types.medium_in_arrays(open_medium(system.timing.bus, system.scenario)),
            frames=np.zeros((len(system.agents) + _PACKETS_PER_SERVICE, FRAME_WIDTH), np.int64),
            code=np.array(programs.code, dtype=types.INSTRUCTION),
            tables=np.concatenate([np.empty(0), *programs.tables]),
            stack=np.zeros(len(programs.code)),
            grid_rule=np.array([astuple(system.grid_rule)], dtype=types.GRID_RULE),
            drives=_records(rows["drives"], types.DRIVE),
            sources=_records(rows["sources"], types.SOURCE),
            fed=_integers(rows["fed"]),
            probes=_integers(rows["probes"]),
            grid_times=np.zeros(grid_rows, np.int64),
            grid_values=np.zeros((grid_rows, len(rows["probes"]))),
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
            "is_limited": any(limits.values()),
            "refreshes": plant.refreshes_outputs,
        }
        self._append("plants", [row])

    def _add_reading(self, plant: str, variables: Sequence[str]) -> int:
        """Where its values begin in `memory`."""
        self.readings.append((plant, variables))
        references = self._read_references[plant]
        self._append("echoes", (self._inputs.get(Port(plant, each), NONE) for each in variables))
        row = {
            "plant": self._plant_index[plant],
            "first_reference": self._append("references", map(references.get, variables)),
            "first_value": self._append("memory", [0.0] * len(variables)),
            "count": len(variables),
        }
        self._append("readings", [row])
        return row["first_value"]

    def _add_agent(self, agent: AgentSetup) -> None:
        spec, scenario, columns = agent.spec, self._system.scenario, agent.columns
        outputs = list(spec.outputs)
        first_y = self._add_reading(spec.plant, list(agent.reads.values())) + len(columns)
        self._append("memory", [0.0] * (len(columns) - len(agent.reads) + 2 * len(outputs)))
        local = {name: k - len(columns) for k, name in enumerate(agent.reads)}
        local |= {name: k for k, name in enumerate(outputs)}
        laws = [
            {"program": self._programs.add(law, local), "input": self._inputs[Port(spec.plant, to)]}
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
        self._append("agents", [row | self._trigger(agent)])

    def _trigger(self, agent: AgentSetup) -> Row:
        spec = agent.spec.trigger
        if isinstance(spec, BaselineTrigger):
            return {"kind": Kind.STATIC, "rule": self._rule("static_rules", static_rule(spec))}
        rule = self._rule("dynamic_rules", dynamic_rule(self._system.timing.designs[agent.name]))
        if not isinstance(spec, DynamicTrigger):
            return {"kind": Kind.CONSENSUS, "rule": rule}
        terms = {
            key: self._programs.add(parse(getattr(spec, key)), {})
            for key in ("varsigma", "h_lower")
        }
        return {"kind": Kind.DYNAMIC, "rule": rule} | terms

    def _rule(self, array: str, rule: Any) -> int:
        if rule not in self._rules:
            self._rules[rule] = self._append(array, [astuple(rule)])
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

    def _add_grid(self) -> None:
        wiring = self._system.wiring
        driven = runs_by_plant([drive.target for drive in wiring.drives])
        for agent, row in zip(self._system.agents, self._rows["agents"], strict=True):
            if agent.sees_grid:
                seen = driven[agent.spec.plant]
                row |= {"first_seen": seen.start, "seen_count": seen.stop - seen.start}
        fed_by = defaultdict(list)
        for k, drive in enumerate(wiring.drives):
            if isinstance(drive.origin, Connection):
                fed_by[drive.origin.source].append(k)
        places: dict[Port, int] = {}
        for stage in wiring.stages:
            for plant, run in runs_by_plant(stage.sources).items():
                ports = stage.sources[run]
                first = self._add_reading(plant, [port.variable for port in ports])
                places |= {port: k for k, port in enumerate(ports, start=first)}
                needed = driven[plant] if stage.needs_inputs else slice(0, 0)
                fed = [k for port in ports for k in fed_by[port]]
                row = {
                    "reading": len(self.readings) - 1,
                    "first_needed": needed.start,
                    "needed_count": needed.stop - needed.start,
                    "first_fed": self._append("fed", fed),
                    "fed_count": len(fed),
                }
                self._append("sources", [row])
        self._append("probes", map(places.get, wiring.probes.values()))
        for drive in wiring.drives:
            origin = drive.origin
            source: Row = (
                {"scale": origin.scale, "offset": origin.offset, "source": places[origin.source]}
                if isinstance(origin, Connection)
                else {"program": self._programs.add(origin, {})}
            )
            target = {
                "plant": self._plant_index[drive.target.plant],
                "input": self._inputs[drive.target],
            }
            self._append(
                "drives",
                [
                    {"lowest": np.inf, "highest": -np.inf}
                    | {"program": NONE, "counted": drive.has_error, "smooth": drive.is_smooth}
                    | target
                    | source
                ],
            )


def _records(rows: Sequence[Row], dtype: np.dtype[np.void]) -> Records:
    """A field that a row does not give is 0."""
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


def _integers(values: Iterable[int]) -> Any:
    return np.fromiter(values, dtype=np.int64)
