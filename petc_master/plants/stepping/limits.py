"""Where an FMU's next step ends."""

from petc_master.ticks import to_seconds


def next_stop(time: int, target: int, min_step: int, max_step: int, inner_step: int) -> int:
    """The tick at which the step from `time` towards `target` ends; `time` if it is put off.

    It is plain enough for numba, so both engines take their steps from it.
    A limit of 0 is no limit. Call it again from there until it gives `target` or puts a step off.
    """
    cell = inner_step if inner_step > 0 else 1
    cells = (target - time) // cell
    if cells <= 0 or cells * cell < min_step:
        return time
    if 0 < max_step < cells * cell:
        # Equal parts leave no sliver at the end.
        parts = -(-cells // max(max_step // cell, 1))
        cells = max(-(-cells // parts), -(-min_step // cell))
    return time + cells * cell


def staleness(min_step: int, inner_step: int) -> int:
    """A bound on how far `next_stop` leaves an FMU behind its target."""
    if inner_step:
        return max(-(-min_step // inner_step), 1) * inner_step
    return min_step


def step_text(ticks: int) -> str:
    return f"{to_seconds(ticks):.9g} s"
