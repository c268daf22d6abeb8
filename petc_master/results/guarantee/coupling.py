"""Whether a run has shown its coupling to be as good as exact, which a proof takes it to be."""

from petc_master.engine.system import System
from petc_master.etm.design import shown
from petc_master.plants.coupling.grid import GridRecord
from petc_master.plants.coupling.wiring import Connection
from petc_master.ticks import NEVER

# Of a connection's swing, so that no unit enters.
LARGEST_MEAN_ERROR = 0.01
_ROUNDING = 1e-9


def doubt_about_coupling(system: System, record: GridRecord, reached: int) -> str:
    """Empty if there is none."""
    drives = enumerate(system.wiring.drives)
    linked = {k: drive.target for k, drive in drives if isinstance(drive.origin, Connection)}
    if not (linked and record.exchanges):
        return ""
    # The error is estimated from the grid's own points, which show nothing that is faster.
    tau_max = min((design.tau_max for design in system.timing.designs.values()), default=NEVER)
    if record.longest_step > tau_max:
        return (
            f"the coupling's step of {shown(record.longest_step)} s is too long to show its own "
            f"error; keep it below τ_max = {shown(tau_max)} s"
        )
    for k, target in linked.items():
        swing = record.highest[k] - record.lowest[k] + _ROUNDING * abs(record.highest[k])
        error = record.gap_integrals[k] / max(reached - system.start, 1)
        if error > LARGEST_MEAN_ERROR * swing:
            share = f"{error / swing:.0%} of its swing"
            return f"{target} was held {share} off on average; use a finer grid"
    return ""
