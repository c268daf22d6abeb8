"""A DCP slave as a plant, in lock-step or running freely."""

import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction

from petc_master.hil.channel import Channel, silence
from petc_master.hil.dcp.control import Control
from petc_master.hil.dcp.description import STAMP, Description
from petc_master.hil.dcp.pdu import (
    LARGEST_COUNT,
    TYPES_BY_NUMBER,
    UDP_IPV4,
    DataFormat,
    Kind,
    Mode,
    Scope,
    State,
    host_to_number,
)
from petc_master.hil.dcp.plan import model_info, operating_mode, output_steps, routes
from petc_master.hil.links import LinkError, UdpLink, UdpSocket
from petc_master.hil.remote import COPIES, RemotePlant
from petc_master.hil.stream import Stream
from petc_master.scenario.hardware import DcpSpec
from petc_master.ticks import TICKS_PER_SECOND

_log = logging.getLogger(__name__)
_INPUTS, _OUTPUTS = 1, 2  # data ids
# Once a slave has answered, it may take this long to load and initialise its model.
_SETUP_SECONDS = 30.0
# Other plants may be waiting for their safe values.
_RELEASE_SECONDS, _RELEASE_AFTER_FAILURE_SECONDS = 1.0, 0.1
_REPEAT_SECONDS = 0.01


class DcpPlant(RemotePlant):
    def __init__(
        self,
        name: str,
        spec: DcpSpec,
        description: Description,
        parameters: Mapping[str, float],
        start: int,
        speed: float,
    ) -> None:
        numbers = {key: each for key, each in description.variables.items() if each.number_type}
        self._types = {key: str(each.number_type) for key, each in numbers.items()}
        inputs = [key for key in numbers if numbers[key].causality == "input" and key != STAMP]
        starts = {key: each.start for key, each in numbers.items()} | dict(parameters)
        input_types = {key: self._types[key] for key in inputs}
        super().__init__(name, model_info(description), spec, input_types, starts, start, speed)
        self._spec = spec
        self._description = description
        self._parameters = parameters
        self._mode = operating_mode(spec, description)
        self.streams = self._mode is not Mode.NonRealTime
        self._resolution = Fraction(*description.resolution)
        self._steps_done = 0
        self._period = 0.0
        self._settled_for: list[float] | None = None
        self._is_stamped = STAMP in numbers
        self._values[STAMP] = 0
        self._inputs += spec.safe
        if self._is_stamped:
            self._inputs.append(STAMP)
        self.staleness = description.staleness
        if not self.streams:
            self._note_what_lock_step_lacks()
        own, control, self._data_address = routes(spec, description)
        self._udp = UdpSocket(own, "listen")
        # DCP lets a slave send from any port.
        link = UdpLink(UdpSocket((own[0], 0), "listen"), control, (control[0], 0), self._counters)
        self._control = Control(link, spec.timeout, description.heartbeat)

    def _note_what_lock_step_lacks(self) -> None:
        shortest = self._resolution * self._description.steps.least
        if shortest * TICKS_PER_SECOND > 1:
            self.staleness += math.ceil(shortest * TICKS_PER_SECOND)
            self.notes.append(f"it cannot step less than {float(shortest):g} s; outputs may lag")
        if not self._is_stamped:
            self.notes.append(
                f"this slave cannot confirm its inputs. Each is sent {COPIES} times, but on a "
                "network that loses or reorders datagrams a step could use earlier ones"
            )
            _log.warning("Plant '%s': %s.", self.name, self.notes[-1])

    def _settle(self) -> None:
        if self._channel is None:
            self._control.register(self._description.uuid.bytes, self._mode, 1, 0)
            self._control.patience = max(self._timeout, _SETUP_SECONDS)
            self._channel = self._configure()
        if self._settled_for != self._frame():
            initializing = (State.INITIALIZING, State.INITIALIZED)
            self._compute(Kind.STC_initialize, State.CONFIGURED, initializing)
            self._fetch(State.INITIALIZED, (State.SENDING_I, State.CONFIGURED))
            self._settled_for = self._frame()

    def _configure(self) -> Channel:
        control, variables = self._control, self._description.variables
        outgoing = DataFormat(_INPUTS, [self._types[name] for name in self._inputs])
        incoming = DataFormat(_OUTPUTS, [self._types[name] for name in self._outputs])
        if max(outgoing.size, incoming.size) > self._description.largest_pdu:
            raise LinkError("the variables in use do not fit the slave's maxPduSize\nUse fewer.")
        steps = output_steps(self._spec, self._description, self._outputs)
        self._period = float(steps * self._resolution)
        control.ask(Kind.CFG_time_res, *self._description.resolution)
        for name, value in self._parameters.items():
            number = TYPES_BY_NUMBER.index(self._types[name])
            control.ask(Kind.CFG_parameter, variables[name].reference, number, value)
        for position, name in enumerate(self._inputs):
            number = TYPES_BY_NUMBER.index(self._types[name])
            control.ask(Kind.CFG_input, _INPUTS, position, variables[name].reference, number)
        for position, name in enumerate(self._outputs):
            control.ask(Kind.CFG_output, _OUTPUTS, position, variables[name].reference)
        for names, kind, data_id, (host, port) in (
            (self._inputs, Kind.CFG_source_network_information, _INPUTS, self._data_address),
            (self._outputs, Kind.CFG_target_network_information, _OUTPUTS, self._udp.address),
        ):
            if names:
                control.ask(kind, data_id, UDP_IPV4, port, host_to_number(host))
                control.ask(Kind.CFG_scope, data_id, Scope.ALWAYS)
        if self._outputs and self.streams:
            control.ask(Kind.CFG_steps, steps, _OUTPUTS)
        elif self._outputs:
            # Lock-step has no use for it. The specification forbids it there; DCPLib demands it.
            with suppress(LinkError):
                control.ask(Kind.CFG_steps, steps, _OUTPUTS)
        control.command(Kind.STC_prepare, State.CONFIGURATION, (State.PREPARING, State.PREPARED))
        control.command(Kind.STC_configure, State.PREPARED, (State.CONFIGURING, State.CONFIGURED))
        link = UdpLink(self._udp, self._data_address, (self._data_address[0], 0), self._counters)
        return Channel(link, outgoing, incoming)

    def _begin(self) -> None:
        control, channel = self._control, self._channel
        assert channel is not None
        at_once = 0
        synchronizing = (State.SYNCHRONIZING, State.SYNCHRONIZED)
        control.command(Kind.STC_run, State.CONFIGURED, synchronizing, at_once)
        control.command(Kind.STC_run, State.SYNCHRONIZED, (State.RUNNING,), at_once)
        control.reach(State.RUNNING)
        control.patience = self._timeout
        if self.streams:
            self._stream = Stream(channel, self._timeout)
            if self._outputs:
                self._stream.open(lambda: channel.send(self._frame()), self._timeout)

    def _step(self, now: int) -> None:
        self._control.attend()
        if self._stream is not None:
            if self._outputs:
                self._measure(self._stream)
            return
        allowed = self._description.steps
        goal = (now - self._start) // (self._resolution * TICKS_PER_SECOND)
        while (due := goal - self._steps_done) >= allowed.least:
            steps = min(due, allowed.most)
            computing = (State.COMPUTING, State.COMPUTED)
            self._compute(Kind.STC_do_step, State.RUNNING, computing, steps)
            self._fetch(State.COMPUTED, (State.SENDING_D, State.RUNNING))
            self._steps_done += steps

    def _compute(self, kind: Kind, origin: State, outcomes: tuple[State, ...], *steps: int) -> None:
        channel = self._channel
        assert channel is not None
        self._values[STAMP] = (int(self._values[STAMP]) + 1) & LARGEST_COUNT

        def send_inputs() -> None:
            for _ in range(1 if self._is_stamped else COPIES):
                channel.send(self._frame())

        self._control.command(kind, origin, outcomes, *steps, before=send_inputs)

    def _fetch(self, origin: State, outcomes: tuple[State, ...]) -> None:
        """Only a data PDU that is newer than all before the request can be its answer."""
        control, channel = self._control, self._channel
        assert channel is not None
        control.reach(origin)
        channel.poll()
        request = control.command(Kind.STC_send_outputs, origin, outcomes)
        if not self._outputs:
            return
        began = time.perf_counter()
        channel.link.wait(_REPEAT_SECONDS)
        while not channel.poll():
            if time.perf_counter() - began > control.patience:
                raise silence(channel.link, "outputs", control.patience)
            control.repeat(request)  # our own slaves answer that with the same outputs again
            channel.link.wait(_REPEAT_SECONDS)
        self._take(channel.newest)

    def _release(self) -> None:
        control = self._control
        if control.is_registered:
            most = _RELEASE_AFTER_FAILURE_SECONDS if self._has_failed else _RELEASE_SECONDS
            control.patience = min(self._timeout, most)
            if self._stream is not None:
                time.sleep(min(2 * self._period, most))  # its next step takes up the safe values
            with suppress(LinkError):
                control.release()
        control.link.close()
        self._udp.close()
