"""What happens to the packets on one link: each is delayed, or lost."""

import itertools
from collections.abc import Iterator

import numpy as np

from petc_master.arrays import Flags, Integers
from petc_master.errors import InputError, RunError
from petc_master.network.replays import Replays
from petc_master.scenario.network import BurstLoss, ConstantDelay, ReplayedDelay
from petc_master.scenario.topology import Link
from petc_master.streams import stream
from petc_master.ticks import to_seconds, to_ticks

LOST = -1


class Channel:
    """`room` is the longest delay that the guarantee allows here, if the sender has a design."""

    def __init__(self, link: Link, seed: int, room: int | None, replays: Replays) -> None:
        self.link = link
        self.outages = [(to_ticks(start), to_ticks(end)) for start, end in link.outages]
        self._replayed: Integers | None = None
        self._fills_room = False
        delay = link.delay
        if isinstance(delay, ReplayedDelay):
            self._replayed = replays.delays(delay, link)
            self._shortest, self.longest_delay = 0, int(self._replayed.max())
        elif isinstance(delay, ConstantDelay):
            self._shortest = self.longest_delay = to_ticks(delay.value)
        else:
            self._shortest = to_ticks(delay.min)
            if not isinstance(delay.max, str):
                self.longest_delay = to_ticks(delay.max)
            elif room is not None:
                self.longest_delay, self._fills_room = max(room, self._shortest), True
            else:
                raise InputError(
                    f"\"auto\" needs a τ_MAD, and the trigger of '{link.sender}' has none",
                    "Give the largest delay in seconds.",
                    key="max",
                )
        is_drawn = self._replayed is None and self._shortest < self.longest_delay
        self._delays = stream(seed, "delay", link.sender, link.receiver) if is_drawn else None
        self._losses = stream(seed, "loss", link.sender, link.receiver) if link.loss else None
        self._is_bad = False

    @property
    def needed_room(self) -> int:
        """What it takes from its room, however little a medium leaves."""
        return self._shortest if self._fills_room else self.longest_delay

    def draw(self, count: int) -> Integers:
        """The next packets' delays, or LOST. Fewer come back only when a replay runs out."""
        if self._replayed is not None:
            delays, self._replayed = self._replayed[:count].copy(), self._replayed[count:]
        elif self._delays:
            choices = self.longest_delay - self._shortest + 1
            delays = (self._delays.random(count) * choices).astype(np.int64) + self._shortest
        else:
            delays = np.full(count, self._shortest, dtype=np.int64)
        if self._losses:
            delays[self._lost(self._losses, len(delays))] = LOST
        return delays

    def one_by_one(self) -> Iterator[int]:
        return itertools.chain.from_iterable(iter(lambda: self.draw(32).tolist(), []))

    def ran_out(self, now: int) -> RunError:
        return RunError(
            f"the replayed delays of the link {self.link} ran out at t = {to_seconds(now):g} s\n"
            "Add rows for it to the delay file, or lower stop_time."
        )

    def _lost(self, random: np.random.Generator, count: int) -> Flags:
        loss = self.link.loss
        if not isinstance(loss, BurstLoss):
            return random.random(count) < (loss.probability if loss else 0.0)
        lost = np.zeros(count, dtype=bool)
        for packet, (luck, switch) in enumerate(random.random((count, 2)).tolist()):
            lost[packet] = luck < (loss.loss_bad if self._is_bad else loss.loss_good)
            self._is_bad ^= switch < (loss.to_good if self._is_bad else loss.to_bad)
        return lost
