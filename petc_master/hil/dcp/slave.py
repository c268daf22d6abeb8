"""The state machine of a DCP slave around an FMU. It serves one master after another."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from petc_master.errors import CosimError
from petc_master.hil.dcp.exchange import Exchange
from petc_master.hil.dcp.offer import Offer
from petc_master.hil.dcp.pdu import (
    SEQUENCE_MODULUS,
    Fault,
    Kind,
    Mode,
    Pdu,
    State,
    data_id_of,
    decode,
    encode,
    is_covered,
)
from petc_master.hil.dcp.setup import Refusal, Setup, require
from petc_master.hil.links import Endpoint, LinkError, UdpSocket, spell
from petc_master.hil.live_model import LiveModel, Watch, time_until
from petc_master.plants.base import Plant

_log = logging.getLogger(__name__)
_RUN = (State.SYNCHRONIZED, State.RUNNING)
# The states that it rests in: it passes through the others within one request.
_ALLOWED = {
    Kind.STC_register: (State.ALIVE,),
    Kind.STC_deregister: (State.CONFIGURATION, State.STOPPED, State.ERRORRESOLVED),
    Kind.STC_configure: (State.PREPARED,),
    Kind.STC_initialize: (State.CONFIGURED,),
    Kind.STC_run: (State.CONFIGURED, State.SYNCHRONIZED),
    Kind.STC_do_step: _RUN,
    Kind.STC_send_outputs: (State.INITIALIZED, State.COMPUTED),
    Kind.STC_stop: (State.PREPARED, State.CONFIGURED, State.INITIALIZED, State.COMPUTED, *_RUN),
    Kind.STC_reset: (State.STOPPED, State.ERRORRESOLVED),
    Kind.INF_state: tuple(State),
    Kind.INF_error: (State.ERRORRESOLVED,),
}


class Slave:
    def __init__(
        self,
        offer: Offer,
        open_plant: Callable[[Mapping[str, float | bool]], Plant],
        udp: UdpSocket,
        watch: Watch,
    ) -> None:
        self.address = spell(udp.address)
        self.counters: Counter[str] = Counter(sent=0, received=0)
        self._offer = offer
        self._open_plant = open_plant
        self._udp = udp
        self._watch = watch
        self._state = State.ALIVE
        self._resumes = State.RUNNING
        self._master: Endpoint | None = None
        self._number = 0
        self._mode = Mode.NonRealTime
        self._expected = self._first = 0
        self._was_cleared = False
        self._heard = 0.0
        self._asked_for_outputs: Pdu | None = None
        self._setup = Setup(offer, udp.address[1])
        self._exchange: Exchange | None = None

    def serve_once(self) -> None:
        self._udp.wait(time_until(list(self._exchange.beats.values()) if self._exchange else []))
        try:
            for data, sender in self._udp.receive():
                self._receive(data, sender)
            if self._exchange is not None:
                self._exchange.keep_time()
        except CosimError as error:
            _log.error("%s", error)
            self._end_run()
            self._pass(State.ERRORHANDLING, State.ERRORRESOLVED)

    def close(self) -> None:
        if self._exchange is not None:
            self._end_run()
            self._pass(State.STOPPING, State.STOPPED)
        self._udp.close()

    def _receive(self, data: bytes, sender: Endpoint) -> None:
        if (data_id := data_id_of(data)) is not None:
            if self._master is None:
                self.counters["foreign"] += 1
            elif self._exchange is not None:
                if sender[0] in (self._master[0], self._udp.address[0]):
                    self._heard = time.perf_counter()
                    self._exchange.take(data_id, data)
                else:
                    self._exchange.drop("foreign", f"from the host {sender[0]}")
            return
        pdu = decode(data)
        if pdu is None or pdu.kind >= Kind.RSP_ack or not pdu.slave:
            self.counters["malformed"] += 1
            return
        is_abandoned = time.perf_counter() - self._heard > self._watch.timeout
        if self._master is not None and is_abandoned and self._is_welcome(pdu):
            self._forget_master()  # one that was killed never deregisters
        if self._master is not None and (sender, pdu.slave) != (self._master, self._number):
            self.counters["foreign"] += 1
            return
        self._heard = time.perf_counter()
        try:
            self._check(pdu)
            self._obey(pdu, sender)
        except Refusal as refusal:
            self._answer(sender, Kind.RSP_nack, pdu, self._expected, refusal.fault)

    def _is_welcome(self, pdu: Pdu) -> bool:
        is_registration = pdu.kind is Kind.STC_register and pdu.fields is not None
        return is_registration and self._offer.uuid.bytes in (pdu.fields or ())

    def _check(self, pdu: Pdu) -> None:
        """In the order of the specification's table 107."""
        # After CFG_clear, DCPLib's master counts from its registration again.
        has_restarted = self._was_cleared and pdu.sequence == self._first
        if self._master is not None and pdu.sequence != self._expected and not has_restarted:
            if pdu == self._asked_for_outputs and self._exchange is not None:
                self._exchange.send_again()  # the master may have lost them
            raise Refusal(Fault.INVALID_SEQUENCE_ID)
        self._expected = (pdu.sequence + 1) % SEQUENCE_MODULUS
        self._was_cleared = pdu.kind is Kind.CFG_clear
        is_stepped = self._mode is Mode.NonRealTime
        is_supported = is_covered(pdu.kind) and (is_stepped or pdu.kind is not Kind.STC_do_step)
        require(is_supported, Fault.NOT_SUPPORTED_PDU)
        require(pdu.fields is not None, Fault.INVALID_LENGTH)
        allowed = _ALLOWED.get(pdu.kind, (State.CONFIGURATION,))
        require(self._state in allowed, Fault.PROTOCOL_ERROR_PDU_NOT_ALLOWED_IN_THIS_STATE)
        if pdu.kind <= Kind.STC_reset and pdu.fields:
            require(pdu.fields[0] == self._state, Fault.INVALID_STATE_ID)

    def _obey(self, pdu: Pdu, sender: Endpoint) -> None:
        fields = pdu.fields or ()
        match pdu.kind:
            case Kind.INF_state:
                self._answer(sender, Kind.RSP_state_ack, pdu, self._state)
                if self._exchange is not None:
                    self._exchange.hear_heartbeat()
            case Kind.INF_error:
                self._answer(sender, Kind.RSP_error_ack, pdu, Fault.PROTOCOL_ERROR_GENERIC)
            case _:
                self._admit(pdu, fields, sender)
                self._answer(sender, Kind.RSP_ack, pdu)
                self._change_state(pdu, fields)

    def _admit(self, pdu: Pdu, fields: tuple[Any, ...], sender: Endpoint) -> None:
        """Everything that can still refuse the request."""
        match pdu.kind:
            case Kind.STC_register:
                _, identity, mode, major, minor = fields
                require(identity == self._offer.uuid.bytes, Fault.INVALID_UUID)
                require(mode in (Mode.SoftRealTime, Mode.NonRealTime), Fault.INVALID_OP_MODE)
                require(major == 1, Fault.INVALID_MAJOR_VERSION)
                require(minor == 0, Fault.INVALID_MINOR_VERSION)
                self._master, self._number, self._mode = sender, pdu.slave, Mode(mode)
                self._first = self._expected
            case Kind.STC_prepare:
                self._setup.check_complete(needs_steps=self._mode is Mode.SoftRealTime)
            case Kind.STC_run if self._mode is Mode.SoftRealTime:
                require(fields[1] == 0 or fields[1] >= int(time.time()), Fault.INVALID_START_TIME)
            case Kind.STC_initialize | Kind.STC_do_step:
                require(all(fields[1:]), Fault.INVALID_STEPS)
                require(self._run().has_inputs(), Fault.PROTOCOL_ERROR_PROPERTY_VIOLATED)
            case Kind.CFG_clear:
                self._clear()
            case kind if kind > Kind.STC_reset:
                self._setup.accept(kind, fields)

    def _change_state(self, pdu: Pdu, fields: tuple[Any, ...]) -> None:
        match pdu.kind:
            case Kind.STC_register | Kind.STC_reset:
                self._clear()
                self._pass(State.CONFIGURATION)
            case Kind.STC_deregister:
                self._pass(State.ALIVE)
                self._forget_master()
            case Kind.STC_prepare:
                self._pass(State.PREPARING, State.PREPARED)
            case Kind.STC_configure:
                self._pass(State.CONFIGURING)
                model = LiveModel(self._open_plant(self._setup.parameters), self._watch)
                self._exchange = Exchange(model, self._setup, self._udp, self.counters)
                self._pass(State.CONFIGURED)
            case Kind.STC_initialize:
                self._pass(State.INITIALIZING)
                self._run().compute(0)
                self._pass(State.INITIALIZED)
            case Kind.STC_run if self._state is State.CONFIGURED:
                self._pass(State.SYNCHRONIZING)
                epoch = time.perf_counter() + max(fields[1] - time.time(), 0)
                is_stepped = self._mode is Mode.NonRealTime
                self._run().start(None if is_stepped else epoch, self._watch.speed)
                self._pass(State.SYNCHRONIZED)
            case Kind.STC_run:
                self._pass(State.RUNNING)
            case Kind.STC_do_step:
                self._resumes = self._state
                self._pass(State.COMPUTING)
                self._run().compute(fields[1])
                self._pass(State.COMPUTED)
            case Kind.STC_send_outputs:
                is_initial = self._state is State.INITIALIZED
                self._asked_for_outputs = pdu
                self._pass(State.SENDING_I if is_initial else State.SENDING_D)
                self._run().send_outputs()
                self._pass(State.CONFIGURED if is_initial else self._resumes)
            case Kind.STC_stop:
                self._pass(State.STOPPING)
                self._end_run()
                self._pass(State.STOPPED)

    def _run(self) -> Exchange:
        assert self._exchange is not None
        return self._exchange

    def _clear(self) -> None:
        self._setup = Setup(self._offer, self._udp.address[1])

    def _end_run(self) -> None:
        exchange, self._exchange = self._exchange, None
        if exchange is not None:
            exchange.model.close()

    def _forget_master(self) -> None:
        self._end_run()
        self._master, self._state = None, State.ALIVE

    def _pass(self, *states: State) -> None:
        for state in states:
            self._state = state
            if self._master is not None:
                self._send(encode(Kind.NTF_state_changed, 0, self._number, state), self._master)

    def _answer(self, to: Endpoint, kind: Kind, request: Pdu, *fields: int) -> None:
        self._send(encode(kind, request.sequence, request.slave, *fields), to)

    def _send(self, data: bytes, to: Endpoint) -> None:
        with suppress(LinkError):  # as good as lost on the way, which a master must expect
            self._udp.send(data, to)
