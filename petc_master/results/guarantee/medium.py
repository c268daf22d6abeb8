"""What a shared medium and rounded payloads mean for the guarantee."""

from collections.abc import Iterator

from petc_master.engine.timing import Timing
from petc_master.etm.design import Design
from petc_master.network.payload import SCALED, payload_of
from petc_master.scenario.medium import Wireless
from petc_master.text import listed
from petc_master.ticks import to_seconds

_FLOAT32_ERROR = 2.0**-24


def doubts_about_network(timing: Timing) -> Iterator[str]:
    """Each is a reason for which a run is "timing only" at best, however well it goes."""
    if isinstance(timing.scenario.spec.network.medium, Wireless):
        yield "on a wireless medium any frame can be lost, so nothing is proved"
    if timing.bus and (names := timing.bus.unbounded_above(timing.needs.limits)):
        yield (
            "the delays on the bus are not proved, as no least spacing is known for the more "
            f"urgent {listed(names)}"
        )
    if cost := _cost_of_rounding(timing):
        yield cost


def cost_per_squared_error(design: Design) -> float:
    """How much a send can add to U, per |q|² of the error q that its rounding leaves.

    The trigger measures its error from the rounded value, so between sends U falls as before. The
    send itself adds at most N·|q|² to W², which U weighs by γ̃(1)·φ₁(0).
    """
    return design.gammas[1] * design.curves[1].start * design.receivers


def _cost_of_rounding(timing: Timing) -> str:
    fixed = relative = 0.0
    for name, design in timing.designs.items():
        gain = cost_per_squared_error(design) / to_seconds(design.tau_miet)
        roundings = [
            f.rounding for f in payload_of(timing.scenario.spec.agents[name]).rounded_fields
        ]
        fixed += gain * sum((each.scale / 2) ** 2 for each in roundings if each.form == SCALED)
        if any(each.form != SCALED for each in roundings):
            relative += gain * _FLOAT32_ERROR**2
    terms = [f"{fixed:.2g}"] * (fixed > 0) + [f"{relative:.2g}·max|y|²"] * (relative > 0)
    if not terms:
        return ""
    return (
        f"the payloads are rounded, which can add about {' + '.join(terms)} a second to U, "
        "so the loop may settle only near its rest"
    )
