"""What a scenario's clocks, links and bus ask of each agent's τ_MAD. Times are in ticks."""

from collections.abc import Mapping

from petc_master.engine.timing import Timing
from petc_master.network.media.bounds import worst_delays
from petc_master.scenario.medium import Wireless
from petc_master.ticks import LONGEST_SECONDS, to_ticks


def delays_on_bus(timing: Timing) -> tuple[dict[str, int], bool]:
    """Each sender's worst, and whether some have none; those get what rare frames would."""
    if timing.bus is None or isinstance(timing.bus.spec, Wireless):
        return {}, False
    delays = {name: timing.worst_delays.get(name, 0) for name in timing.designs}
    rare = worst_delays(timing.bus, dict.fromkeys(timing.spacings, to_ticks(LONGEST_SECONDS)))
    found = {name: delay or rare.get(name) or 0 for name, delay in delays.items()}
    return found, None in delays.values()


def needed_tau_mad(timing: Timing, on_bus: Mapping[str, int]) -> dict[str, int]:
    needs = dict.fromkeys(timing.designs, 0)
    for channel in timing.channels:
        sender, receiver = channel.link.sender, channel.link.receiver
        total = on_bus.get(sender, 0) + channel.needed_room + timing.tau_masp[receiver]
        needs[sender] = max(needs[sender], total)
    return needs
