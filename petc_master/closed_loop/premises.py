"""What the argument needs all over a region, beside the bounds of the nonlinear terms."""

from collections.abc import Callable
from dataclasses import dataclass

from petc_master.closed_loop.reach import Box


@dataclass(frozen=True)
class Premise:
    holds: Callable[[Box], bool]  # it asks the box for every face that matters to it
    breach: str  # in words
    # If it has one, a loop is refused where this keeps the run out of the region.
    remedy: str = ""
