"""The master's requests to one slave, made reliable over UDP.

A request is repeated under the same sequence number, which a slave acts on only once. If the
first answer is lost, the slave's state tells what became of the request. Notifications carry no
number and may be stale, so they only save a question: the slave checks the state that each
command names.
"""

import math
import secrets
import threading
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

from petc_master.hil.channel import silence
from petc_master.hil.dcp.description import Description
from petc_master.hil.dcp.heartbeat import Heartbeat
from petc_master.hil.dcp.pdu import (
    SEQUENCE_MODULUS,
    Fault,
    Kind,
    Mode,
    Pdu,
    State,
    decode,
    encode,
    spell_fault,
)
from petc_master.hil.links import Link, LinkError

_VERSION = 1, 0
_BEATS_PER_INTERVAL = 4
_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 0.1
# Another slave may take a repeated request for a fault, so one that is only slow should see none.
_FOREIGN_PAUSE = 0.5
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


class RefusedError(LinkError):
    def __init__(self, message: str, fault: int) -> None:
        super().__init__(message)
        self.fault = fault


class Control:
    def __init__(self, link: Link, patience: float, description: Description) -> None:
        self.link = link
        self.patience = patience
        self.slave = 1
        self.is_registered = False
        self._description = description
        self._beat_seconds = (description.heartbeat or math.inf) / _BEATS_PER_INTERVAL
        self._heartbeat = Heartbeat(self._beat)
        self._lock = threading.RLock()
        self._asked = perf_counter()
        # Random, so that a datagram of an earlier run is not taken for one of this run.
        self._sequence = secrets.randbelow(SEQUENCE_MODULUS)
        self._believed: State | None = None

    def register(self, mode: Mode, beat_seconds: float) -> None:
        """From now on its state is asked for this often, or as often as its heartbeat needs."""
        follower = (self._sequence + 1) % SEQUENCE_MODULUS
        identity = self._description.uuid.bytes
        fault, _ = self._ask(Kind.STC_register, State.ALIVE, identity, mode, *_VERSION)
        if fault == Fault.INVALID_SEQUENCE_ID and self._sequence != follower:
            raise LinkError(f"the slave at {self.link} belongs to another master\nRestart it.")
        if fault not in (Fault.NONE, Fault.INVALID_SEQUENCE_ID):
            raise self._refusal(Kind.STC_register, fault)
        self.is_registered = True
        self._beat_seconds = min(self._beat_seconds, beat_seconds)
        if self._beat_seconds < math.inf:
            self._heartbeat.start()

    def ask(self, kind: Kind, *fields: Any) -> None:
        """A CFG request, which does no harm if the slave acts on it twice."""
        with self._lock:
            self._beat()
            self._insist(kind, *fields)

    def command(
        self,
        kind: Kind,
        origins: Sequence[State],
        outcomes: Sequence[State],
        *fields: Any,
        before: Callable[[], None] | None = None,
    ) -> bytes:
        """Make the slave leave one of `origins`, exactly once, and give the request that did it.

        `outcomes` are states that it can be in only if it has obeyed.
        """
        began = perf_counter()
        with self._lock:
            while True:
                self._beat()
                origin = self.reach(origins)
                if before is not None:
                    before()
                self._believed = None
                request = encode(kind, self._sequence, self.slave, origin, *fields)
                fault, _ = self._ask(kind, origin, *fields)
                if fault == Fault.NONE:
                    return request
                if fault not in _WORTH_REPEATING or self._is_overdue(began):
                    raise self._refusal(kind, fault)
                if self.state() in outcomes and fault == Fault.INVALID_SEQUENCE_ID:
                    return request

    def reach(self, wanted: Sequence[State], meanwhile: Callable[[], None] | None = None) -> State:
        if (state := self.wait_for(wanted, self.patience, meanwhile)) not in wanted:
            raise LinkError(
                f"the slave at {self.link} is {state.name} and not {wanted[-1].name} after "
                f"{self.patience:g} s\nIf it is only slow, raise its 'timeout'."
            )
        return state

    def wait_for(
        self, wanted: Sequence[State], seconds: float, meanwhile: Callable[[], None] | None = None
    ) -> State:
        """Give the state once it is one of these, or when the time is up."""
        began = perf_counter()
        with self._lock:
            while True:
                pause_ends = perf_counter() + min(_FIRST_PAUSE, self._beat_seconds)
                while self._believed not in wanted and (left := pause_ends - perf_counter()) > 0:
                    self.link.wait(left)
                    self._take_in(None)
                if self._believed is not None and self._believed in wanted:
                    return self._believed
                if (state := self.state()) in wanted or perf_counter() - began > seconds:
                    return state
                if meanwhile is not None:
                    meanwhile()

    def state(self) -> State:
        """Ask for it. A slave that has failed or left the run is an error."""
        with self._lock:
            self._heartbeat.check()
            state = self._any_state()
            if state in _ERRORS:
                (fault,) = self._insist(Kind.INF_error)
                raise LinkError(
                    f"the slave at {self.link} failed with {spell_fault(fault)}\n"
                    "See its own messages."
                )
        if state in _ENDED:
            raise LinkError(f"the slave at {self.link} has left the run: it is {state.name}")
        return state

    def repeat(self, request: bytes) -> None:
        self.link.counters["repeated"] += 1
        self.link.send(request)

    def attend(self) -> None:
        """Between commands: notice that the slave has given up. It waits for no heartbeat."""
        self._heartbeat.check()
        if self._lock.acquire(blocking=False):
            try:
                self._take_in(None)
                if self._believed in _ENDED:
                    self.state()
            finally:
                self._lock.release()

    def release(self) -> None:
        """Bring the slave back to ALIVE from whichever state, so that it can serve another run."""
        self._heartbeat.stop()
        began = perf_counter()
        while (state := self._any_state()) != State.ALIVE and not self._is_overdue(began):
            if state in (State.CONFIGURATION, State.STOPPED, State.ERRORRESOLVED):
                self._ask(Kind.STC_deregister, state)
            elif state in _ENDED:
                self.link.wait(_FIRST_PAUSE)
            else:
                self._ask(Kind.STC_stop, state)

    def _beat(self) -> float:
        """Requests call it too, since a run of them can keep the thread from the lock."""
        with self._lock:
            if perf_counter() - self._asked >= self._beat_seconds:
                self.state()
            return self._asked + self._beat_seconds - perf_counter()

    def _any_state(self) -> State:
        self._asked = perf_counter()
        (number,) = self._insist(Kind.INF_state)
        self._believed = State(number)
        return self._believed

    def _insist(self, kind: Kind, *fields: Any) -> tuple[Any, ...]:
        began = perf_counter()
        while True:
            fault, answer = self._ask(kind, *fields)
            if fault == Fault.NONE:
                return answer
            if fault != Fault.INVALID_SEQUENCE_ID or self._is_overdue(began):
                raise self._refusal(kind, fault)

    def _ask(self, kind: Kind, *fields: Any) -> tuple[int, tuple[Any, ...]]:
        """One request, repeated until it is answered. Gives the fault and the answer's fields."""
        request = encode(kind, self._sequence, self.slave, *fields)
        self.link.send(request)
        pause, longest = _FIRST_PAUSE, _LONGEST_PAUSE
        if not self._description.is_ours:
            unhurried = min(_FOREIGN_PAUSE, self.patience / 3, self._beat_seconds)
            pause = longest = max(unhurried, _FIRST_PAUSE)
        began = perf_counter()
        repeat_at = began + pause
        while (answer := self._take_in(_ANSWERS.get(kind, Kind.RSP_ack))) is None:
            if self._is_overdue(began):
                raise silence(self.link, f"answer to {kind.name}", self.patience)
            if perf_counter() >= repeat_at:
                self.repeat(request)
                pause = min(1.5 * pause, longest)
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
            elif pdu.slave not in (self.slave, 0):  # DCPLib answers as 0 while it is ALIVE
                self.link.counters["foreign"] += 1
            elif pdu.kind is Kind.NTF_state_changed:
                self._believed = State(pdu.fields[0])
            elif (
                awaited and pdu.kind in (awaited, Kind.RSP_nack) and pdu.sequence == self._sequence
            ):
                answer = answer or pdu
        return answer

    def _is_overdue(self, began: float) -> bool:
        return perf_counter() - began > self.patience

    def _refusal(self, kind: Kind, fault: int) -> RefusedError:
        verb, remedy = "refused", "Check that the description is that of the slave that runs there."
        if fault in (Fault.INVALID_SEQUENCE_ID, Fault.PROTOCOL_ERROR_PROPERTY_VIOLATED):
            verb = "kept refusing"
            remedy = "Datagrams are being lost, or an input is out of its range. Check the network."
        elif kind is Kind.CFG_source_network_information:
            remedy = 'Give the address at which it takes its inputs: data = "HOST:PORT".'
        problem = f"the slave at {self.link} {verb} {kind.name} with {spell_fault(fault)}"
        return RefusedError(f"{problem}\n{remedy}", fault)


def _is_sound(kind: Kind, fields: tuple[Any, ...]) -> bool:
    return kind not in (Kind.NTF_state_changed, Kind.RSP_state_ack) or fields[0] in _STATES
