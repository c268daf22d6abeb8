"""The master's part in one computation of a slave: inputs, the command, and outputs."""

from collections.abc import Callable, Sequence
from time import perf_counter

from petc_master.hil.channel import Channel, Feed, silence
from petc_master.hil.dcp.control import Control
from petc_master.hil.dcp.pdu import Kind, State
from petc_master.hil.remote import COPIES

_REPEAT_SECONDS = 0.01


class Computer:
    def __init__(
        self,
        control: Control,
        channel: Channel,
        frame: Callable[[], list[float]],
        *,
        is_ours: bool,
        has_one_port: bool,
    ) -> None:
        # Whether a change of a discrete output came only after its step's outputs were used.
        self.was_late = False
        self._control = control
        self._channel = channel
        self._frame = frame
        self._is_ours = is_ours
        self._has_one_port = has_one_port

    def initialize(self) -> None:
        resting, busy = [State.CONFIGURED], [State.INITIALIZING, State.INITIALIZED]
        self._control.command(Kind.STC_initialize, resting, busy, before=self._send_inputs)
        self._fetch(State.INITIALIZED, State.SENDING_I, resting)

    def step(self, steps: int, resting: Sequence[State]) -> None:
        """`resting` are the states that the slave may be in before and after."""
        self.was_late |= not all(feed.is_periodic for feed in self._channel.poll())
        busy = [State.COMPUTING, State.COMPUTED]
        self._control.command(Kind.STC_do_step, resting, busy, steps, before=self._send_inputs)
        self._fetch(State.COMPUTED, State.SENDING_D, resting)

    def _send_inputs(self) -> None:
        for _ in range(1 if self._is_ours else COPIES):
            self._channel.send(self._frame())
        if not (self._is_ours or self._has_one_port):
            self._control.state()  # a round trip, in which the slave can read its other socket

    def _fetch(self, computed: State, sending: State, resting: Sequence[State]) -> None:
        """Only a data PDU that is newer than all before the request can be its answer."""
        control, channel = self._control, self._channel
        control.reach([computed])
        channel.poll()
        request = control.command(Kind.STC_send_outputs, [computed], [sending, *resting])
        control.reach(resting)
        missing = set(channel.feeds) - channel.poll()
        if not all(feed.is_periodic for feed in missing):
            control.state()  # once it has answered, what it has not sent has not changed
            missing -= channel.poll()
        self._await({feed for feed in missing if feed.is_periodic}, request)

    def _await(self, missing: set[Feed], request: bytes) -> None:
        control, channel, began = self._control, self._channel, perf_counter()
        while missing:
            channel.link.wait(_REPEAT_SECONDS)
            if not (missing := missing - channel.poll()):
                return
            if perf_counter() - began > control.patience:
                raise silence(channel.link, "outputs", control.patience)
            if self._is_ours:
                control.repeat(request)  # it answers that with the same outputs again
