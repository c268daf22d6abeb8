"""What a trial found."""

from dataclasses import dataclass
from typing import Literal

from petc_master.errors import InputError
from petc_master.ticks import to_ticks

# Shares of an output's swing.
GOOD_ERROR = 1e-4
WORST_ERROR = 1e-2
SHORTEST_STEP = to_ticks(1e-6)
# For an FMU that takes any one step: longer ones would leave its outputs stale.
LONGEST_CONSTANT_STEP = to_ticks(1e-3)


class TrialHung(InputError):
    """Nothing may go on after it, or the computer's speed would choose the steps."""


@dataclass(frozen=True)
class Finding:
    """
    free:      any step within the limits gives the same outputs
    substeps:  the outputs converge as the steps shrink
    grid:      it works only on a fixed grid
    dependent: no step that was tried gives outputs to be trusted
    unknown:   it failed in every run, nothing moved, or the budget ran out first
    died:      it crashed
    """

    kind: Literal["free", "substeps", "grid", "dependent", "unknown", "died"]
    # As in Settings.
    min_step: int = 0
    max_step: int = 0
    inner_step: int = 0
    shift: int = 0
    output_period: int = 0
    is_constant: bool = False
    misdeclared: tuple[str, ...] = ()
    untried: tuple[str, ...] = ()
    work_files: tuple[str, ...] = ()
    error: float = 0.0  # that is left
    detail: str = ""
    tried_until: int = 0  # the tick up to which the steps were judged, if that is before the stop
    failure: str = ""  # of the open loop
    is_cut_short: bool = False  # by the budget
    disturbs: str = ""  # the settings of its process that it changes
    death: str = ""  # of one of the runs
    is_borrowed: bool = False  # from a trial with other parameters
    work: float = 0.0  # that it took of the budget

    @property
    def may_be_kept(self) -> bool:
        """A failure may be down to a file or a licence."""
        return not (self.failure or self.kind == "died")

    @property
    def is_failure(self) -> bool:
        return self.kind == "unknown" and bool(self.failure)

    def strictness(self) -> tuple[int, int]:
        order = ("free", "unknown", "substeps", "grid", "died", "dependent")
        return order.index(self.kind), -self.max_step


@dataclass(frozen=True)
class Comparison:
    """How an FMU's model exchange fares beside its co-simulation.

    agrees:  where the co-simulation can tell, both give the same outputs
    alone:   its outputs move, and the co-simulation cannot tell whether rightly
    unknown: it was not seen to move, and nothing shows that it should not
    unlike:  they differ, and the co-simulation may be to blame
    wrong:   they differ by more than the co-simulation's steps explain
    empty:   it computes less than the co-simulation, or does not get going
    fails:   it fails part of the way, where the co-simulation goes on
    """

    kind: Literal["agrees", "alone", "unknown", "unlike", "wrong", "empty", "fails"]
    detail: str = ""
    disturbs: str = ""
    may_be_kept: bool = True


@dataclass(frozen=True)
class Company:
    """What it takes for instances of one FMU to leave each other alone.

    nothing:  they may share a binary
    copies:   each needs its own copy of the FMU's files
    folders:  each also needs its own working folder, and so its own process
    more:     even copies disturb each other, through something that was not found
    """

    needs: Literal["nothing", "copies", "folders", "more"]
    may_be_kept: bool = True
