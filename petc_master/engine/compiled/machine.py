"""The arrays that the kernel works on. A field named `first_…` is an index into another array."""

from collections.abc import Iterable
from dataclasses import astuple, fields, is_dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from petc_master.arrays import Floats, Integers
from petc_master.etm.baselines import StaticRule
from petc_master.etm.dynamic import DynamicRule
from petc_master.network.media.state import Medium, Shared, Station, Waiting
from petc_master.plants.coupling.extrapolation import GridRule

Record = Any  # one element of a structured array, whose fields numba reads as attributes
Records = NDArray[np.void]
NONE = -1


class Kind(IntEnum):
    DYNAMIC = 0
    CONSENSUS = 1
    STATIC = 2


class Fault(IntEnum):
    """Why the kernel stopped; `culprit` and `detail` say where."""

    NO_FAULT = 0
    STEP = 1  # plant, FMI status
    GET = 3  # plant, FMI status
    SET = 4  # plant, FMI status
    DIVERGED = 5  # reading
    LAW = 6  # agent, law
    INFLOW = 7  # agent
    RAN_OUT = 8  # link
    SIGNAL = 9  # drive, the step ahead


def _struct(**names: str) -> np.dtype[np.void]:
    """From a numpy type's name to the fields that have it."""
    return np.dtype(
        [(name, kind) for kind, each in names.items() for name in each.split()], align=True
    )


def _mirror(rule: Any) -> np.dtype[np.void]:
    """A record with a dataclass's fields, so that one function can take either."""
    members = [(f.name, _mirror(f.type) if is_dataclass(f.type) else f.type) for f in fields(rule)]
    return np.dtype(members, align=True)


def mirrored(kind: type, instances: Iterable[Any]) -> Records:
    return np.array(list(map(astuple, instances)), dtype=_mirror(kind))


def medium_in_arrays(medium: Medium) -> Medium:
    shared, stations, waiting, *numbers = medium
    arrays: list[Any] = [mirrored(Shared, shared), mirrored(Station, stations)]
    arrays += [mirrored(Waiting, waiting), *(np.array(each, dtype=np.int64) for each in numbers)]
    return Medium(*arrays)


DYNAMIC_RULE, STATIC_RULE, GRID_RULE = map(_mirror, (DynamicRule, StaticRule, GridRule))
STATE = _struct(
    int64="row fault culprit detail fault_time packets departed delivered free_packet free_count"
    " calling start due last_step longest_step exchanges grid_rows frames",
    float64="worst_error error_integral",
    bool="needs_service starts_exact",
)
PLANT = _struct(
    int64="instance do_step get set time min_step max_step inner_step shift",
    float64="ticks_per_unit worst_offset",
    int32="first_reference first_input input_count warnings",
    int8="version",
    bool="is_limited is_constant refreshes is_dirty has_warned",
)
# What FMI 3's doStep hands back, in the order of its arguments. Eight bytes are set aside for each.
ANSWER = _struct(int64="event ended early", float64="reached")
# Some variables of one plant, and where in `memory` their values go.
READING = _struct(int32="plant first_reference first_value count")
# An agent's block of `memory`: its columns, then y as measured, then the last y sent.
AGENT = _struct(
    int64="sampled_at sent_at next_arrival noise_cursor",
    float64="eta psi input_size rate",
    int32="rule first_column column_count first_y output_count law_count noise_count"
    " first_law first_noise first_output first_slot slot_count first_route route_count"
    " varsigma h_lower inbox first_seen seen_count",
    int8="kind",
    bool="sends has_news acts_every_sample hears_itself",
)
LAW = _struct(int32="program input")
NOISE = _struct(float64="deviation", int32="output")
# What one agent holds of one sender. An agent's first slot is for its own outputs.
SLOT = _struct(float64="weight", int64="newest")
ROUTE = _struct(int32="link receiver slot first_outage outage_count cursor drawn")
PACKET = _struct(int64="arrival number", int32="slot next receiver")
INSTRUCTION = _struct(float64="constant", int32="operation argument length")
DRIVE = _struct(
    float64="scale offset counted smooth present previous held gap_integral lowest highest",
    int32="plant input source program",
    bool="stood_still",
)
# A reading of the grid: the drives to apply before it, and the drives that it feeds.
SOURCE = _struct(int32="reading first_needed needed_count first_fed fed_count")


class Machine(NamedTuple):
    state: Records
    memory: Floats
    plants: Records
    references: NDArray[np.uint32]
    echoes: Integers  # for a reference to an input: where its last written value is
    answer: Records
    readings: Records  # one per agent, and then the grid's
    agents: Records
    dynamic_rules: Records
    static_rules: Records
    columns: Integers
    held_columns: Integers  # for each agent's output: its column in `held`, if anyone reads it
    laws: Records
    noises: Records
    slots: Records
    held: Floats
    routes: Records
    outages: Integers
    delays: Integers  # for each route, those that are drawn ahead
    packets: Records
    payloads: Floats
    departures: Integers
    deliveries: Integers
    roundings: Records  # for each agent's output
    medium: Medium  # with no station if the links do not contend
    frames: Integers
    code: Records
    tables: Floats
    stack: Floats
    grid_rule: Records
    drives: Records
    sources: Records
    fed: Integers
    probes: Integers
    grid_times: Integers
    grid_values: Floats


class Sheet(NamedTuple):
    """One stretch: its events and noise, and the rows to fill."""

    times: Integers
    agents: Integers
    noise: Floats
    sent: NDArray[np.bool_]
    eta: Floats
    values: Floats
