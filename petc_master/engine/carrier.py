"""The medium in the Python engine: it keeps each frame's packets until the frame has ended."""

import itertools
from collections.abc import Callable

from petc_master.engine.view import Held
from petc_master.network.media.carrying import horizon, is_heard, offer, step
from petc_master.network.media.state import NO_FRAME, Medium, Settled

# Hands a receiver (arrival, number, slot, value).
Post = Callable[[tuple[int, int, int, Held]], None]
# The receiver's index and its `Post`, the link's own delay, and the packet's number and slot.
Parcel = tuple[int, Post, int, int, int]


class Carrier:
    def __init__(self, medium: Medium) -> None:
        self.shared = medium.shared[0]
        self.frames: list[int] = []  # flat, as the journal is
        self._medium = medium
        self._cargo: dict[int, tuple[Held, list[Parcel]]] = {}
        self._tickets = itertools.count(1)

    def queue(self, sender: int, now: int, value: Held, parcels: list[Parcel]) -> None:
        ticket = next(self._tickets)
        self._cargo[ticket] = value, parcels
        if (frame := offer(self._medium, sender, now, ticket)) is not NO_FRAME:
            self._settle(frame)

    def advance(self, now: int) -> None:
        while self.shared.due <= now:
            if (frame := step(self._medium)) is not NO_FRAME:
                self._settle(frame)

    def end_stretch(self, until: int) -> None:
        self.advance(horizon(self._medium, until))

    def _settle(self, frame: Settled) -> None:
        self.frames += frame[:-1]
        _, _, _, ended, outcome, rival, ticket = frame
        if ticket:
            value, parcels = self._cargo.pop(ticket)
            for receiver, post, delay, number, slot in parcels:
                if is_heard(outcome, rival, receiver):
                    post((ended + delay, number, slot, value))
