"""One exchange on the grid, as `coupling.grid.Grid.exchange` does it."""

import math

from petc_master.engine.compiled.fmus import advance, check_inputs, fail, read, write
from petc_master.engine.compiled.interpreter import value_of_signal
from petc_master.engine.compiled.jit import inlined, jitable
from petc_master.engine.compiled.loops import pass_on, read_source, solve_loop
from petc_master.engine.compiled.machine import NONE, Fault, Machine, Record
from petc_master.plants.coupling.extrapolation import (
    held_error,
    held_gap,
    held_value,
    next_step,
    signal_time,
    value_within,
)
from petc_master.ticks import NEVER

for _shared in (held_error, held_gap, held_value, next_step, signal_time, value_within):
    inlined(_shared)


@jitable
def exchange(m: Machine) -> bool:
    state: Record = m.state[0]
    rule: Record = m.grid.rule[0]
    drive: Record
    now, last_step = state.due, state.last_step
    for plant in range(len(m.fmus.plants)):
        if not advance(m.fmus, plant, now):
            return False
    if not _gather(m, now):
        return False
    if len(m.grid.probes):
        m.grid.times[state.grid_rows] = now
        for k in range(len(m.grid.probes)):
            m.grid.values[state.grid_rows, k] = m.memory[m.grid.probes[k]]
        state.grid_rows += 1
        state.needs_service |= state.grid_rows == len(m.grid.times)
    error = 0.0
    for k in range(len(m.grid.drives) if last_step else 0):
        drive = m.grid.drives[k]
        error = max(error, held_error(drive.present, drive.previous, drive.held, drive.counted))
    step = next_step(rule, now, last_step, error)
    for k in range(len(m.grid.drives)):
        drive = m.grid.drives[k]
        if drive.program == NONE:
            drive.gap_integral += held_gap(drive.present, drive.previous, drive.held) * last_step
            drive.lowest = min(drive.lowest, drive.present)
            drive.highest = max(drive.highest, drive.present)
            smooth = 0.0 if drive.stood_still else drive.smooth
            drive.held = held_value(rule, last_step, step, drive.present, drive.previous, smooth)
            drive.stood_still = last_step > 0 and drive.present == drive.previous
        else:
            drive.held = value_of_signal(
                m.expressions, drive.program, signal_time(now, step, drive.smooth)
            )
            if not math.isfinite(drive.held):
                return fail(m.state, Fault.SIGNAL, k, step, now)
        drive.previous = drive.present
        write(m.fmus, drive.plant, drive.input, drive.held)
    for plant in range(len(m.fmus.plants)):
        if not check_inputs(m.fmus, plant):
            return False
    state.exchanges += 1
    state.longest_step = max(state.longest_step, step)
    state.worst_error = max(state.worst_error, error)
    state.error_integral += error * last_step
    state.last_step, state.due = step, now + step if step else NEVER
    return True


@jitable
def read_between(m: Machine, index: int, now: int) -> bool:
    """An agent's reading, as `Grid.read_between` takes it."""
    state: Record = m.state[0]
    agent: Record = m.agents[index]
    drive: Record
    seen = range(agent.first_seen, agent.first_seen + agent.seen_count)
    for k in seen:
        drive = m.grid.drives[k]
        if drive.program == NONE or not drive.smooth:
            elapsed = now - (state.due - state.last_step)
            value = value_within(drive.present, drive.held, elapsed, state.last_step)
        else:
            value = value_of_signal(m.expressions, drive.program, signal_time(now, 0, 0.0))
            if not math.isfinite(value):
                return fail(m.state, Fault.SIGNAL, k, 0, now)
        write(m.fmus, drive.plant, drive.input, value)
    is_read = read(m.fmus, index, now)
    for k in seen:
        drive = m.grid.drives[k]
        write(m.fmus, drive.plant, drive.input, drive.held)
    return is_read


@inlined
def _gather(m: Machine, now: int) -> bool:
    drive: Record
    for k in range(len(m.grid.drives)):
        drive = m.grid.drives[k]
        if drive.program != NONE:
            drive.present = value_of_signal(m.expressions, drive.program, signal_time(now, 0, 0.0))
            if not math.isfinite(drive.present):
                return fail(m.state, Fault.SIGNAL, k, 0, now)
    for index in range(len(m.grid.sources)):
        source: Record = m.grid.sources[index]
        if source.loop == NONE:
            if not read_source(m.fmus, m.grid, source, now):
                return False
        elif source.opens_loop and not solve_loop(m.fmus, m.grid, source.loop, now):
            return False
        pass_on(m.fmus, m.grid, source)
    return True
