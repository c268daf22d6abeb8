"""Where an FMU's next step ends, and how that is put to the FMU."""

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


def step_times(
    time: int, end: int, start: int, shift: int, is_constant: bool, ticks_per_unit: float
) -> tuple[float, float]:
    """doStep's communication point and step size, in the FMU's unit of time. For both engines."""
    point = (time + shift if time > start else time) / ticks_per_unit
    if is_constant:
        return point, (end - time) / ticks_per_unit
    # This difference is exact, so an FMU that adds up its steps stays on our clock.
    return point, (end + shift) / ticks_per_unit - point


def staleness(min_step: int, inner_step: int) -> int:
    """A bound on how far `next_stop` leaves an FMU behind its target."""
    if inner_step:
        return max(-(-min_step // inner_step), 1) * inner_step
    return min_step


def step_text(ticks: int) -> str:
    return f"{to_seconds(ticks):.9g} s"
