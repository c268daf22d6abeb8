"""The arrays that the kernel works on, grouped by what they serve. `records` has their fields.

A function takes only the groups that it needs, since the time to compile it grows with each array.
So the few arrays that serve several groups stand in each.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from petc_master.arrays import Floats, Integers
from petc_master.engine.compiled.records import Records
from petc_master.network.media.state import Medium

Record = Any  # one element of a structured array, whose fields numba reads as attributes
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
    LOOP = 10  # loop, and the status of a read that failed; Python may yet solve it
    THRESHOLD = 11  # agent


class Fmus(NamedTuple):
    state: Records
    memory: Floats
    plants: Records
    readings: Records  # one per agent, and then the grid's
    references: NDArray[np.uint32]
    echoes: Integers  # for a reference to an input: where its last written value is
    answer: Records


class Control(NamedTuple):
    """What agents measure, decide and record by."""

    dynamic_rules: Records
    static_rules: Records
    laws: Records
    noises: Records
    columns: Integers


class Expressions(NamedTuple):
    code: Records
    tables: Floats
    stack: Floats
    # What they read.
    memory: Floats
    slots: Records
    held: Floats


class Coupling(NamedTuple):
    rule: Records
    drives: Records
    sources: Records
    fed: Integers
    loops: Records
    loop_work: Floats
    probes: Integers
    # The rows since the last service.
    times: Integers
    values: Floats


class Network(NamedTuple):
    state: Records
    memory: Floats
    agents: Records
    held_columns: Integers  # for each agent's output: its column in `held`, if anyone reads it
    roundings: Records  # likewise
    slots: Records
    held: Floats
    routes: Records
    outages: Integers
    delays: Integers  # for each route, those that are drawn ahead
    packets: Records
    payloads: Floats
    medium: Medium  # with no station if the links do not contend
    # The rows since the last service.
    departures: Integers
    deliveries: Integers
    frames: Integers


class Machine(NamedTuple):
    state: Records
    memory: Floats
    agents: Records
    fmus: Fmus
    control: Control
    expressions: Expressions
    grid: Coupling
    network: Network


class Sheet(NamedTuple):
    """One stretch: its events and noise, and the rows to fill."""

    times: Integers
    agents: Integers
    noise: Floats
    sent: NDArray[np.bool_]
    eta: Floats
    values: Floats
