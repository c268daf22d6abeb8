"""The times by which exported agents tell a restart from a late packet, and silence from death.

All are in ticks. Every agent works them out from the same scenario, so they agree.
"""

from functools import cached_property

from petc_master.engine.contention import least_spacings
from petc_master.etm.design import shown
from petc_master.export import needs
from petc_master.export.agent import ExportedAgent
from petc_master.results.recording.frames import percent
from petc_master.ticks import TICKS_PER_SECOND, to_seconds

_DEFAULT_HEARTBEAT = 5 * TICKS_PER_SECOND
# A slow agent's default is this many of its least spacings, so that it adds little to its traffic.
_SPACINGS_PER_HEARTBEAT = 10
# Far beyond what a design allows, so that even a poor network's late packets are known as such.
_STALE = TICKS_PER_SECOND
_LONGEST = 2**62 - 1  # where the C's timers stop
_LAST_NUMBER = 2**32 - 1


class Liveness:
    def __init__(self, agent: ExportedAgent) -> None:
        self._agent, self._timing = agent, agent.timing
        tau_miet = {name: design.tau_miet for name, design in agent.timing.designs.items()}
        self._spacings = least_spacings(agent.scenario, agent.timing.clocks, tau_miet)

    def heartbeat(self, name: str) -> int:
        """The silence after which that agent sends at its next sample; 0 for never."""
        given, spacing = self._agent.heartbeat, self._spacings[name]
        if given is None:
            return min(max(_DEFAULT_HEARTBEAT, _SPACINGS_PER_HEARTBEAT * spacing), _LONGEST)
        return given and max(given, spacing)

    @cached_property
    def transit(self) -> int:
        """Twice the longest that a packet to it can be under way, as its own samples count time."""
        agent, timing = self._agent, self._timing
        channels = (timing.channels[index] for index in agent.scenario.incoming[agent.name])
        delays = [e.longest_delay + (timing.worst_delays.get(e.link.sender) or 0) for e in channels]
        longest = max([0, *delays, *needs.delays_in(agent).values()])
        return min(2 * (longest + needs.longest_gap(agent)), _LONGEST)

    @property
    def stale(self) -> int:
        return max(self.transit, _STALE)

    def overtaking(self, sender: str) -> int:
        return min(2 + self.transit // self._spacings[sender], _LAST_NUMBER)

    def dead_after(self, sender: str) -> int:
        """One lost heartbeat, or a clock that is a little off, raises no alarm."""
        if not (heartbeat := self.heartbeat(sender)):
            return _LONGEST
        return min(2 * (heartbeat + self._timing.tau_masp[sender]) + self.transit, _LONGEST)

    def in_words(self) -> str:
        agent, bus = self._agent, self._timing.bus
        waits = (
            "Until it has heard every sender, its inputs are 0, or the safe values that you set. "
        )
        waits *= bool(agent.senders)
        if not (heartbeat := self.heartbeat(agent.name)):
            return f"{waits}With no heartbeat, a dead sender cannot be told from a silent one."
        cost = f"at most {1 / to_seconds(heartbeat):.2g} packets a second"
        if bus:
            cost += f" ({percent(bus.by_name[agent.name].duration / heartbeat)} of the medium)"
        limit = max(map(self.dead_after, agent.senders), default=0)
        return (
            f"{waits}It sends a heartbeat after {shown(heartbeat)} s of silence, which adds {cost} "
            "and changes neither the proof nor a worst delay."
            + f" It flags a dead sender within {to_seconds(limit):.4g} s."
            * bool(limit)
        )
