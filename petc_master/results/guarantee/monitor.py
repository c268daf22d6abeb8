"""Watch the proof's timing assumptions on what really happens, and keep each one's first breach."""

from collections.abc import Sequence

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.engine.system import System
from petc_master.etm.design import shown
from petc_master.results.guarantee.claim import Breach
from petc_master.results.recording.tabulator import Gaps, Stretch
from petc_master.ticks import NEVER, to_seconds

_REPLACED = "a newer one replaced it before the receiver's next sample"


class Monitor:
    def __init__(self, system: System, senders: np.ndarray) -> None:
        timing = system.timing
        designs = [timing.designs.get(agent.name) for agent in system.agents]
        self.breaches: dict[str, Breach] = {}
        self._ranks: dict[str, tuple[int, ...]] = {}
        self._agents = [agent.name for agent in system.agents]
        self._links = system.scenario.links
        self._tau_masp = np.array([timing.tau_masp[name] for name in self._agents])
        self._tau_miet = np.array([design.tau_miet if design else 0 for design in designs])
        self._tau_mad = np.array([design.tau_mad if design else NEVER for design in designs])[
            senders
        ]
        self._drifts = any(clock.rate != 1 for clock in timing.clocks.values())
        self._sample_gaps, self._event_gaps = Gaps(len(designs)), Gaps(len(designs))

    def add(self, stretch: Stretch) -> None:
        # Otherwise the clocks and the trigger keep these two by construction.
        if self._drifts or stretch.lateness is not None:
            self._check_instants(stretch)
        for packets, assumption, detail in (
            (stretch.lost, "no packet is lost", "a packet was lost"),
            (stretch.overtaken, "packets are used in order", "a newer one came first"),
            (stretch.replaced, "every packet is used", _REPLACED),
        ):
            if packets.sent.size:
                row = np.lexsort((packets.link, packets.sent))[0]
                link = int(packets.link[row])
                self._note(assumption, self._links[link], (int(packets.sent[row]), link), detail)
        for packets in (stretch.posted, stretch.processed):
            self._compare(
                "total delay ≤ τ_MAD",
                packets.delay > (limits := self._tau_mad[packets.link]),
                (self._links, packets.link, packets.sent),
                packets.delay,
                limits,
            )

    def _check_instants(self, stretch: Stretch) -> None:
        agents, sent = stretch.agents, stretch.sent
        happened = stretch.times + (0 if stretch.lateness is None else stretch.lateness)
        # A measurement is in use from when it was taken until the next sample.
        gaps = self._sample_gaps.between(
            agents, happened, happened - (0 if stretch.age is None else stretch.age)
        )
        limits = self._tau_masp[agents]
        place = self._agents, agents, stretch.times
        self._compare("sampling gap ≤ τ_MASP", gaps > limits, place, gaps, limits)
        gaps = self._event_gaps.between(agents[sent], happened[sent])
        limits = self._tau_miet[agents[sent]]
        place = self._agents, agents[sent], stretch.times[sent]
        self._compare("inter-event time ≥ τ_MIET", gaps < limits, place, gaps, limits)

    def _compare(
        self,
        assumption: str,
        failing: Flags,
        place: tuple[Sequence[object], Integers, Integers],
        values: Integers | Floats,
        limits: Integers,
    ) -> None:
        names, owners, times = place
        if (rows := np.flatnonzero(failing)).size:
            row = rows[np.lexsort((owners[rows], times[rows]))[0]]
            detail = f"it was {shown(int(values[row]))} s against {shown(int(limits[row]))} s"
            rank = int(times[row]), int(owners[row]), -int(values[row])
            self._note(assumption, names[owners[row]], rank, detail)

    def _note(self, assumption: str, where: object, rank: tuple[int, ...], detail: str) -> None:
        """The least `rank` is kept. It starts with the tick, and breaks every tie, since the
        order of finding depends on where the stretches end, and so on the computer's speed."""
        if rank <= self._ranks.get(assumption, rank):
            self._ranks[assumption] = rank
            self.breaches[assumption] = Breach(assumption, str(where), to_seconds(rank[0]), detail)
