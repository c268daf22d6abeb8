"""What a master has told a slave with CFG PDUs, checked as it comes."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sized
from fractions import Fraction
from typing import Any

from petc_master.hil.dcp.offer import Offer
from petc_master.hil.dcp.pdu import TYPES_BY_NUMBER, UDP_IPV4, Fault, Kind, Scope, number_to_host
from petc_master.hil.dcp.variables import SlaveVariable
from petc_master.hil.links import Endpoint
from petc_master.ticks import TICKS_PER_SECOND

# The specification's table 11, for the types that an offer has.
_SOURCES = {
    "uint8": {"uint8"},
    "uint32": {"uint8", "uint16", "uint32"},
    "int64": {"uint8", "uint16", "uint32", "int8", "int16", "int32", "int64"},
    "float64": set(TYPES_BY_NUMBER) - {"uint64", "int64"},
}
# As many doubles as one datagram holds.
_MOST_POSITIONS = 8187


class Refusal(Exception):
    def __init__(self, fault: Fault) -> None:
        super().__init__(fault)
        self.fault = fault


def require(condition: object, fault: Fault) -> None:
    if not condition:
        raise Refusal(fault)


class Setup:
    """Each table is keyed by data id; inputs and outputs then by position."""

    def __init__(self, offer: Offer, own_port: int) -> None:
        self.resolution = TICKS_PER_SECOND // 1000  # the one that the description recommends
        self.inputs: dict[int, dict[int, tuple[str, str]]] = defaultdict(dict)  # name, type sent
        self.outputs: dict[int, dict[int, SlaveVariable]] = defaultdict(dict)
        self.steps: dict[int, int] = {}
        self.scopes: dict[int, Scope] = {}
        self.targets: dict[int, set[Endpoint]] = defaultdict(set)
        self.parameters: dict[str, float | bool] = {}
        self._sources: set[int] = set()
        self._offer = offer
        self._own_port = own_port

    def accept(self, kind: Kind, fields: tuple[Any, ...]) -> None:
        handlers: dict[Kind, Callable[..., None]] = {
            Kind.CFG_time_res: self._resolution,
            Kind.CFG_steps: self._steps,
            Kind.CFG_input: self._input,
            Kind.CFG_output: self._output,
            Kind.CFG_target_network_information: self._target,
            Kind.CFG_source_network_information: self._source,
            Kind.CFG_parameter: self._parameter,
            Kind.CFG_scope: self._scope,
        }
        handlers[kind](*fields)

    def check_complete(self, needs_steps: bool) -> None:
        inputs, outputs = self.inputs, self.outputs
        require(all(map(_has_no_gap, inputs.values())), Fault.INCOMPLETE_CONFIG_GAP_INPUT_POS)
        require(all(map(_has_no_gap, outputs.values())), Fault.INCOMPLETE_CONFIG_GAP_OUTPUT_POS)
        require(inputs.keys() <= self._sources, Fault.INCOMPLETE_CONFIG_NW_INFO_INPUT)
        require(outputs.keys() <= self.targets.keys(), Fault.INCOMPLETE_CONFIG_NW_INFO_OUTPUT)
        has_steps = outputs.keys() <= self.steps.keys()
        require(has_steps or not needs_steps, Fault.INCOMPLETE_CONFIG_STEPS)
        require({*inputs, *outputs} <= self.scopes.keys(), Fault.INCOMPLETE_CONFIG_SCOPE)
        groups: list[Sized] = [*inputs.values(), *outputs.values()]
        require(all(len(each) <= _MOST_POSITIONS for each in groups), Fault.NOT_SUPPORTED_PDU_SIZE)

    def has_only_discrete_inputs(self) -> bool:
        names = {name for group in self.inputs.values() for name, _ in group.values()}
        return names <= self._offer.discrete_inputs

    def _resolution(self, numerator: int, denominator: int) -> None:
        require(numerator and denominator, Fault.INVALID_TIME_RESOLUTION)
        ticks = Fraction(numerator, denominator) * TICKS_PER_SECOND
        require(ticks.denominator == 1 and ticks < 2**32, Fault.INVALID_TIME_RESOLUTION)
        self.resolution = int(ticks)

    def _steps(self, steps: int, data_id: int) -> None:
        require(steps, Fault.INVALID_STEPS)
        self.steps[data_id] = steps

    def _input(self, data_id: int, position: int, reference: int, type_number: int) -> None:
        variable = self._variable(reference, "input")
        self.inputs[data_id][position] = variable.name, _source_type(variable, type_number)

    def _output(self, data_id: int, position: int, reference: int) -> None:
        self.outputs[data_id][position] = self._variable(reference, "output")

    def _target(self, data_id: int, transport: int, port: int, host: int) -> None:
        require(transport == UDP_IPV4, Fault.INVALID_TRANSPORT_PROTOCOL)
        require(port and host, Fault.INVALID_NETWORK_INFORMATION)
        self.targets[data_id].add((number_to_host(host), port))

    def _source(self, data_id: int, transport: int, port: int, host: int) -> None:
        require(transport == UDP_IPV4, Fault.INVALID_TRANSPORT_PROTOCOL)
        require(port == self._own_port, Fault.INVALID_NETWORK_INFORMATION)
        self._sources.add(data_id)

    def _parameter(self, reference: int, type_number: int, value: float) -> None:
        variable = self._variable(reference, "parameter")
        _source_type(variable, type_number)
        require(math.isfinite(value), Fault.INVALID_PAYLOAD)
        is_boolean = variable.name in self._offer.booleans
        self.parameters[variable.name] = bool(value) if is_boolean else value

    def _scope(self, data_id: int, scope: int) -> None:
        require(scope <= max(Scope), Fault.INVALID_SCOPE)
        self.scopes[data_id] = Scope(scope)

    def _variable(self, reference: int, causality: str) -> SlaveVariable:
        variables = self._offer.variables
        is_known = reference < len(variables) and variables[reference].causality == causality
        require(is_known, Fault.INVALID_VALUE_REFERENCE)
        return variables[reference]


def _source_type(variable: SlaveVariable, number: int) -> str:
    is_number = number < len(TYPES_BY_NUMBER)
    converts = is_number and TYPES_BY_NUMBER[number] in _SOURCES[str(variable.number_type)]
    require(converts, Fault.INVALID_SOURCE_DATA_TYPE)
    return TYPES_BY_NUMBER[number]


def _has_no_gap(group: Mapping[int, object]) -> bool:
    return max(group) == len(group) - 1
