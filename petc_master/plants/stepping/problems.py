"""Why an FMU cannot be stepped further, in the same words whether Python or C steps it."""

import math

from petc_master.plants.fmi.instance import DISCARD, OK, WARNING, FmuFailure, StepEnd, bad_status

MOST_EVENT_ITERATIONS = 1000
ENDED = "the FMU ended the simulation. Stop the run before this time"
RESTLESS = f"an event did not settle in {MOST_EVENT_ITERATIONS} iterations"
CHATTERS = "it chatters: 1000 events within 0.1 ms. Give its switch some hysteresis"
CRAWLS = "the solver gets no further. The model may diverge"
RETURNS_EARLY = "it keeps returning early from its step, and gets no further"


def gave_up(reason: str) -> FmuFailure:
    return FmuFailure(
        f"the solver cannot go on ({reason}). The model may diverge, or need a looser tolerance", OK
    )


def step_failure(step: StepEnd, may_be_early: bool = False) -> FmuFailure | None:
    if step.ended and step.status <= DISCARD:
        return FmuFailure(ENDED, step.status, step.reached)
    if step.status == DISCARD:
        return FmuFailure(
            "it discarded a step. Set inner_step to its period or a smaller max_step; "
            "`cosim check` finds them",
            DISCARD,
            step.reached,
        )
    if step.status not in (OK, WARNING):
        return bad_status("doStep", step.status)
    if step.early and not (may_be_early and math.isfinite(step.reached)):
        return FmuFailure(
            "it returned early from a step without leave, or without saying where. Export it "
            "with event mode and variable steps, or as model exchange",
            OK,
            step.reached,
        )
    return None
