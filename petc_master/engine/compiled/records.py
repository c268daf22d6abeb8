"""The kernel's records, each the type of one of the Machine's arrays.

A field named `first_…` is an index into another array, and `…_count` says how many follow there.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, fields, is_dataclass
from typing import Any

import numpy as np
from numpy import int8, int32
from numpy.typing import NDArray

Records = NDArray[np.void]


class State:
    row: int
    measured: int  # if a step has paused within an instant: the row at which to go on
    start: int
    starts_exact: bool
    needs_service: bool
    calling: int  # the plant, for the message after a crash
    # Why the kernel stopped.
    fault: int
    culprit: int
    detail: int
    fault_time: int
    # The network's counts.
    packets: int
    departed: int
    delivered: int
    frames: int
    free_packet: int
    free_count: int
    # The grid's.
    due: int
    last_step: int
    longest_step: int
    exchanges: int
    grid_rows: int
    worst_error: float
    error_integral: float


class Plant:
    """As `stepping.native.Native` describes it."""

    instance: int
    do_step: int
    get: int
    set: int
    version: int8
    is_imported: bool
    time: int
    is_limited: bool
    min_step: int
    max_step: int
    inner_step: int
    shift: int
    is_constant: bool
    ticks_per_unit: float
    first_reference: int32
    first_input: int32
    input_count: int32
    refreshes: bool
    is_dirty: bool  # an input in `memory` has not reached the FMU
    warnings: int32
    has_warned: bool
    worst_offset: float


class Answer:
    """What FMI 3's doStep hands back, in the order of its arguments and eight bytes apart."""

    event: int
    ended: int
    early: int
    reached: float


class Reading:
    """Some variables of one plant, and where in `memory` their values go."""

    plant: int32
    first_reference: int32
    first_value: int32
    count: int32


class Agent:
    """Its block of `memory` holds its columns, then y as measured, then the last y sent."""

    sampled_at: int
    sent_at: int
    next_arrival: int
    noise_cursor: int
    eta: float
    psi: float
    input_size: float
    rate: float
    kind: int8
    rule: int32
    first_column: int32
    column_count: int32
    first_y: int32
    output_count: int32
    law_count: int32
    noise_count: int32
    first_law: int32
    first_noise: int32
    first_output: int32
    first_slot: int32
    slot_count: int32
    first_route: int32
    route_count: int32
    varsigma: int32
    h_lower: int32
    threshold: int32  # the program of a static trigger's, if it depends on time
    inbox: int32
    first_seen: int32  # of the drives that its reading shows
    seen_count: int32
    sends: bool
    has_news: bool
    acts_every_sample: bool
    hears_itself: bool


class Law:
    program: int32
    input: int32


class Noise:
    deviation: float
    output: int32


class Slot:
    """What one agent holds of one sender. An agent's first slot is for its own outputs."""

    weight: float
    newest: int


class Route:
    link: int32
    receiver: int32
    slot: int32
    first_outage: int32
    outage_count: int32
    cursor: int32
    drawn: int32


class Packet:
    arrival: int
    number: int
    slot: int32
    next: int32
    receiver: int32


class Instruction:
    constant: float
    operation: int32
    argument: int32
    length: int32


class Drive:
    plant: int
    input: int32
    source: int32
    program: int32
    scale: float
    offset: float
    counted: float
    smooth: float
    present: float
    previous: float
    held: float
    stood_still: bool
    gap_integral: float
    lowest: float
    highest: float


class Source:
    """A reading of the grid: the drives to apply before it, and the drives that it feeds."""

    reading: int
    first_needed: int32
    needed_count: int32
    first_fed: int32
    fed_count: int32
    loop: int  # that it is part of, if any
    opens_loop: bool


class Loop:
    """Sources that follow one another's values at once. Those lie side by side in `memory`."""

    first_source: int
    source_count: int
    first_value: int
    size: int
    first_work: int
    solved_at: int  # the last instant for which Python has solved it


def dtype_of(kind: Any) -> np.dtype[np.void]:
    """Of one of the classes above; or of a dataclass, so that one function can take either."""
    if is_dataclass(kind):
        members = [
            (f.name, dtype_of(f.type) if is_dataclass(f.type) else f.type) for f in fields(kind)
        ]
    else:  # the largest first, so that no room is lost between them
        members = sorted(kind.__annotations__.items(), key=lambda each: -np.dtype(each[1]).itemsize)
    return np.dtype(members, align=True)


def records(kind: type, rows: Sequence[Mapping[str, Any]]) -> Records:
    """A field that a row does not give is 0."""
    dtype = dtype_of(kind)
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


def mirrored(kind: type, instances: Iterable[Any]) -> Records:
    return np.array(list(map(astuple, instances)), dtype=dtype_of(kind))
