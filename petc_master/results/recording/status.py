"""How a run stands between two stretches, for a display."""

from dataclasses import dataclass
from typing import Any

from petc_master.arrays import Integers
from petc_master.results.storage.store import Tables


@dataclass(frozen=True)
class Status:
    """Nothing in it is worked out or put into words yet, so making it holds up no sample."""

    time: float
    share: float
    # By agent.
    samples: Integers
    transmissions: Integers
    packets: int
    lost_packets: int
    worst_lateness: int  # in ticks
    # As the summary would give it now, but for the certificate, which is checked at the end.
    guarantee: dict[str, Any]
    latest: Tables  # the rows that were written last
