"""The master's requests to one slave, made reliable over UDP.

A request is repeated under the same sequence number, which a slave acts on only once. If the
first answer is lost, the slave's state tells what became of the request. Notifications carry no
number and may be stale, so they only save a question: the slave checks the state that each
command names.
"""

import secrets
from collections.abc import Callable, Collection
from time import perf_counter
from typing import Any

from petc_master.hil.channel import silence
from petc_master.hil.dcp.pdu import (
    SEQUENCE_MODULUS,
    Fault,
    Kind,
    Pdu,
    State,
    decode,
    encode,
    spell_fault,
)
from petc_master.hil.links import Link, LinkError

_SLAVE = 1
_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 0.1
_STATES = frozenset(State)
_ERRORS = (State.ERRORHANDLING, State.ERRORRESOLVED)
_ENDED = (State.ALIVE, State.STOPPING, State.STOPPED, *_ERRORS)
_ANSWERS = {Kind.INF_state: Kind.RSP_state_ack, Kind.INF_error: Kind.RSP_error_ack}
# The command came too early, or before its inputs.
_WORTH_REPEATING = (
    Fault.INVALID_SEQUENCE_ID,
    Fault.INVALID_STATE_ID,
    Fault.PROTOCOL_ERROR_PDU_NOT_ALLOWED_IN_THIS_STATE,
    Fault.PROTOCOL_ERROR_STATE_TRANSITION_IN_PROGRESS,
    Fault.PROTOCOL_ERROR_PROPERTY_VIOLATED,
)


class Control:
    def __init__(self, link: Link, patience: float, heartbeat: float | None) -> None:
        self.link = link
        self.patience = patience
        self.is_registered = False
        self._heartbeat = heartbeat
        self._asked = perf_counter()
        # Random, so that a datagram of an earlier run is not taken for one of this run.
        self._sequence = secrets.randbelow(SEQUENCE_MODULUS)
        self._believed: State | None = None

    def register(self, *fields: Any) -> None:
        follower = (self._sequence + 1) % SEQUENCE_MODULUS
        fault, _ = self._ask(Kind.STC_register, State.ALIVE, *fields)
        if fault == Fault.INVALID_SEQUENCE_ID and self._sequence != follower:
            raise LinkError(f"the slave at {self.link} belongs to another master\nRestart it.")
        if fault not in (Fault.NONE, Fault.INVALID_SEQUENCE_ID):
            raise self._refusal(Kind.STC_register, fault)
        self.is_registered = True

    def ask(self, kind: Kind, *fields: Any) -> tuple[Any, ...]:
        """A request that does no harm if the slave acts on it twice: CFG or INF."""
        began = perf_counter()
        while True:
            fault, answer = self._ask(kind, *fields)
            if fault == Fault.NONE:
                return answer
            if fault != Fault.INVALID_SEQUENCE_ID or self._is_overdue(began):
                raise self._refusal(kind, fault)

    def command(
        self,
        kind: Kind,
        origin: State,
        outcomes: Collection[State],
        *fields: Any,
        before: Callable[[], None] | None = None,
    ) -> bytes:
        """Make the slave leave `origin`, exactly once, and give the request that did it.

        `outcomes` are states that it can be in only if it has obeyed.
        """
        began = perf_counter()
        while True:
            self.reach(origin)
            if before is not None:
                before()
            self._believed = None
            request = encode(kind, self._sequence, _SLAVE, origin, *fields)
            fault, _ = self._ask(kind, origin, *fields)
            if fault == Fault.NONE:
                return request
            if fault not in _WORTH_REPEATING or self._is_overdue(began):
                raise self._refusal(kind, fault)
            if self._live_state() in outcomes and fault == Fault.INVALID_SEQUENCE_ID:
                return request

    def reach(self, wanted: State) -> None:
        began = perf_counter()
        while self._believed != wanted:
            pause_ends = perf_counter() + _FIRST_PAUSE
            while self._believed != wanted and (left := pause_ends - perf_counter()) > 0:
                self.link.wait(left)
                self._take_in(None)
            if self._believed != wanted:
                state = self._live_state()
                if state != wanted and self._is_overdue(began):
                    raise LinkError(
                        f"the slave at {self.link} is {state.name} and not {wanted.name} after "
                        f"{self.patience:g} s\nIf it is only slow, raise its 'timeout'."
                    )

    def repeat(self, request: bytes) -> None:
        self.link.counters["repeated"] += 1
        self.link.send(request)

    def attend(self) -> None:
        """Between commands: notice that the slave has given up, and keep its heartbeat going."""
        self._take_in(None)
        is_due = self._heartbeat is not None and perf_counter() - self._asked > self._heartbeat / 3
        if is_due or self._believed in _ENDED:
            self._live_state()

    def release(self) -> None:
        """Bring the slave back to ALIVE from whichever state, so that it can serve another run."""
        began = perf_counter()
        while (state := self._state()) != State.ALIVE and not self._is_overdue(began):
            if state in (State.CONFIGURATION, State.STOPPED, State.ERRORRESOLVED):
                self._ask(Kind.STC_deregister, state)
            elif state in _ENDED:
                self.link.wait(_FIRST_PAUSE)
            else:
                self._ask(Kind.STC_stop, state)

    def _state(self) -> State:
        self._asked = perf_counter()
        (number,) = self.ask(Kind.INF_state)
        self._believed = State(number)
        return self._believed

    def _live_state(self) -> State:
        state = self._state()
        if state in _ERRORS:
            (fault,) = self.ask(Kind.INF_error)
            raise LinkError(
                f"the slave at {self.link} failed with {spell_fault(fault)}\nSee its own messages."
            )
        if state in _ENDED:
            raise LinkError(f"the slave at {self.link} has left the run: it is {state.name}")
        return state

    def _ask(self, kind: Kind, *fields: Any) -> tuple[int, tuple[Any, ...]]:
        """One request, repeated until it is answered. Gives the fault and the answer's fields."""
        request = encode(kind, self._sequence, _SLAVE, *fields)
        self.link.send(request)
        began, pause = perf_counter(), _FIRST_PAUSE
        repeat_at = began + pause
        while (answer := self._take_in(_ANSWERS.get(kind, Kind.RSP_ack))) is None:
            if self._is_overdue(began):
                raise silence(self.link, f"answer to {kind.name}", self.patience)
            if perf_counter() >= repeat_at:
                self.repeat(request)
                pause = min(1.5 * pause, _LONGEST_PAUSE)
                repeat_at = perf_counter() + pause
            self.link.wait(min(repeat_at, began + self.patience) - perf_counter())
        assert answer.fields is not None
        if answer.kind is Kind.RSP_nack:
            self._sequence, fault = answer.fields
            return fault or Fault.PROTOCOL_ERROR_GENERIC, ()
        self._sequence = (self._sequence + 1) % SEQUENCE_MODULUS
        return Fault.NONE, answer.fields

    def _take_in(self, awaited: Kind | None) -> Pdu | None:
        """Empty the link, and give the first answer to the open request."""
        answer = None
        for data in self.link.receive():
            pdu = decode(data)
            if pdu is None or pdu.fields is None or not _is_sound(pdu.kind, pdu.fields):
                self.link.counters["malformed"] += 1
            elif pdu.kind is Kind.NTF_state_changed:
                self._believed = State(pdu.fields[0])
            elif (
                awaited and pdu.kind in (awaited, Kind.RSP_nack) and pdu.sequence == self._sequence
            ):
                self.link.trust()
                answer = answer or pdu
        return answer

    def _is_overdue(self, began: float) -> bool:
        return perf_counter() - began > self.patience

    def _refusal(self, kind: Kind, fault: int) -> LinkError:
        if fault in (Fault.INVALID_SEQUENCE_ID, Fault.PROTOCOL_ERROR_PROPERTY_VIOLATED):
            return LinkError(
                f"the slave at {self.link} kept refusing {kind.name} with {spell_fault(fault)}\n"
                "Datagrams are being lost, or an input is out of its range. Check the network."
            )
        return LinkError(
            f"the slave at {self.link} refused {kind.name} with {spell_fault(fault)}\n"
            "Check that the description is that of the slave that runs there."
        )


def _is_sound(kind: Kind, fields: tuple[Any, ...]) -> bool:
    return kind not in (Kind.NTF_state_changed, Kind.RSP_state_ack) or fields[0] in _STATES
