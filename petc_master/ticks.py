"""Time is a whole number of nanoseconds, so instants compare exactly and never drift."""

TICKS_PER_SECOND = 1_000_000_000
TICK = 1e-9
NEVER = 2**62
# Up to here a time in seconds, as a double, still tells one tick from the next.
LONGEST_SECONDS = 4e6


def to_ticks(seconds: float) -> int:
    return round(seconds * TICKS_PER_SECOND)


def to_seconds(ticks: int) -> float:
    return ticks / TICKS_PER_SECOND
