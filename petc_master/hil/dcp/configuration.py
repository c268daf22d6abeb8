"""Which data PDUs carry the variables in use, and the requests that tell a slave so."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from petc_master.hil.dcp.control import Control, RefusedError
from petc_master.hil.dcp.description import Description
from petc_master.hil.dcp.pdu import (
    TYPES_BY_NUMBER,
    UDP_IPV4,
    DataFormat,
    Fault,
    Kind,
    Scope,
    State,
    host_to_number,
)
from petc_master.hil.dcp.plan import period_of, resolution
from petc_master.hil.dcp.routes import Routes
from petc_master.hil.dcp.variables import SlaveVariable
from petc_master.hil.links import Endpoint, LinkError
from petc_master.scenario.hardware import DcpSpec

_IDS_PER_SLAVE = 256


@dataclass(frozen=True)
class Group:
    """The variables of one data id, in the order of its payload."""

    data_id: int
    variables: list[SlaveVariable]
    steps: int = 0

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.variables]

    @property
    def format(self) -> DataFormat:
        return DataFormat(self.data_id, [str(each.number_type) for each in self.variables])

    @property
    def wholes(self) -> list[SlaveVariable]:
        """One for each position: an array has only one."""
        return list({each.whole: each for each in self.variables}.values())


class Configuration:
    def __init__(
        self,
        spec: DcpSpec,
        description: Description,
        slave: int,
        inputs: Iterable[str],
        outputs: Iterable[str],
    ) -> None:
        self._description = description
        self._is_lock_step = spec.mode == "lock-step"
        self._time_base = resolution(spec, description)
        self.resolution = Fraction(*self._time_base)
        # Data ids, like slave ids, are unique in a scenario.
        first = (slave - 1) * _IDS_PER_SLAVE + 1
        self.inputs = Group(first, self._with_arrays(inputs))
        # Discrete outputs join the others of their rate, with which they come at every step.
        wanted, by_steps = round(period_of(spec) / self.resolution), defaultdict(list)
        for each in self._with_arrays(outputs):
            by_steps[each.steps.nearest(wanted)].append(each)
        self.outputs = [
            Group(data_id, by_steps[steps], steps)
            for data_id, steps in enumerate(sorted(by_steps), first + 1)
        ]
        if max(each.format.size for each in (self.inputs, *self.outputs)) > description.largest_pdu:
            raise LinkError("the variables in use do not fit the slave's maxPduSize\nUse fewer.")

    def roll_out(self, control: Control, routes: Routes, parameters: Mapping[str, float]) -> None:
        """Take a registered slave to PREPARED."""
        control.ask(Kind.CFG_time_res, *self._time_base)
        self._set_parameters(control, parameters)
        if (group := self.inputs).variables:
            for position, each in enumerate(group.wholes):
                control.ask(Kind.CFG_input, group.data_id, position, each.reference, _type(each))
            _route(control, Kind.CFG_source_network_information, group, routes.data)
        for group in self.outputs:
            for position, each in enumerate(group.wholes):
                control.ask(Kind.CFG_output, group.data_id, position, each.reference)
            _route(control, Kind.CFG_target_network_information, group, routes.own)
        # The specification forbids CFG_steps in lock-step, and DCPLib demands it even there.
        if self._is_lock_step:
            try:
                return _prepare(control)
            except RefusedError as refusal:
                if refusal.fault != Fault.INCOMPLETE_CONFIG_STEPS:
                    raise
        for group in self.outputs:
            control.ask(Kind.CFG_steps, group.steps, group.data_id)
        return _prepare(control)

    def _set_parameters(self, control: Control, parameters: Mapping[str, float]) -> None:
        variables, values = self._with_arrays(parameters), defaultdict(list)
        for each in variables:
            values[each.whole].append(parameters[each.name])
        # Arrays go last: a structural parameter may change their size.
        for each in sorted(Group(0, variables).wholes, key=lambda each: bool(each.array)):
            control.ask(Kind.CFG_parameter, each.reference, _type(each), *values[each.whole])

    def _with_arrays(self, names: Iterable[str]) -> list[SlaveVariable]:
        variables = self._description.variables
        wholes = {variables[name].whole for name in names}
        return [each for each in variables.values() if each.whole in wholes]


def _type(variable: SlaveVariable) -> int:
    return TYPES_BY_NUMBER.index(str(variable.number_type))


def _route(control: Control, kind: Kind, group: Group, to: Endpoint) -> None:
    control.ask(kind, group.data_id, UDP_IPV4, to[1], host_to_number(to[0]))
    control.ask(Kind.CFG_scope, group.data_id, Scope.ALWAYS)


def _prepare(control: Control) -> None:
    control.command(Kind.STC_prepare, [State.CONFIGURATION], [State.PREPARING, State.PREPARED])
