"""Step, read and set FMUs from the kernel.

Each function gives False after noting a fault. `advance` also does so, with none, when a long step
pauses so that Python can hear Ctrl-C; it then goes on at the next call.
"""

from petc_master.engine.compiled.jit import call_address, inlined, jitable
from petc_master.engine.compiled.machine import NONE, Fault, Fmus, Record
from petc_master.engine.compiled.records import Records
from petc_master.plants.base import DIVERGED
from petc_master.plants.importer.structures import PAUSED
from petc_master.plants.stepping.limits import next_stop, step_times

_WARNING = 1
jitable(next_stop)
inlined(step_times)


@inlined
def fail(states: Records, fault: Fault, culprit: int, detail: int, now: int) -> bool:
    state: Record = states[0]
    state.fault, state.culprit, state.detail, state.fault_time = fault.value, culprit, detail, now
    return False


@inlined
def plant_of(fmus: Fmus, reading: int) -> int:
    # As a 64-bit integer, or all that takes it would be compiled for each width.
    index: int = fmus.readings[reading]["plant"] + 0
    return index


@inlined
def advance(fmus: Fmus, index: int, now: int) -> bool:
    plant: Record = fmus.plants[index]
    while plant.time < now:
        end = now
        if plant.is_limited:
            end = next_stop(plant.time, now, plant.min_step, plant.max_step, plant.inner_step)
            if end == plant.time:
                break
        if plant.is_dirty and not _set_inputs(fmus, index):
            return False
        state: Record = fmus.state[0]
        point, size = step_times(
            plant.time, end, state.start, plant.shift, plant.is_constant, plant.ticks_per_unit
        )
        state.calling = index
        if plant.version == 2:
            status = call_address(plant.do_step, (plant.instance, point, size, 1))
        else:
            answer: Record = fmus.answer[0]
            answer.reached = point + size
            at = fmus.answer.ctypes.data
            answers = at, at + 8, at + 16, at + 24
            status = call_address(plant.do_step, (plant.instance, point, size, 1) + answers)  # noqa: RUF005
            if answer.ended or answer.early:
                return fail(fmus.state, Fault.STEP, index, status, plant.time)
            plant.worst_offset = max(plant.worst_offset, abs(answer.reached - (point + size)))
        if status == _WARNING:
            # Python looks at the outputs now, to tell later whether they froze.
            state.needs_service |= not plant.has_warned
            plant.warnings, plant.has_warned = plant.warnings + 1, True
        elif status == PAUSED and plant.is_imported:
            return False
        elif status:
            return fail(fmus.state, Fault.STEP, index, status, plant.time)
        plant.time = end
    return True


@inlined
def read(fmus: Fmus, index: int, now: int) -> bool:
    reading: Record = fmus.readings[index]
    owner = plant_of(fmus, index)
    plant: Record = fmus.plants[owner]
    if plant.is_dirty and plant.refreshes and not _set_inputs(fmus, owner):
        return False
    first = reading.first_value
    fmus.state[0]["calling"] = owner
    status = _move(fmus, plant, plant.get, reading.first_reference, reading.count, first)
    if status > _WARNING:
        return fail(fmus.state, Fault.GET, owner, status, plant.time)
    size = 0.0
    for k in range(reading.count):
        # An input that is still held back reads as its last written value.
        if plant.is_dirty and fmus.echoes[reading.first_reference + k] != NONE:
            fmus.memory[first + k] = fmus.memory[fmus.echoes[reading.first_reference + k]]
        size += fmus.memory[first + k] ** 2
    return size < DIVERGED**2 or fail(fmus.state, Fault.DIVERGED, index, 0, now)


@inlined
def write(fmus: Fmus, plant: int, place: int, value: float) -> None:
    """It reaches the FMU before the next step, or the next read that could show it."""
    fmus.memory[place] = value
    fmus.plants[plant]["is_dirty"] = True


@inlined
def check_inputs(fmus: Fmus, index: int) -> bool:
    """The importer refuses at once a value that does not fit its type, and holds the others."""
    plant: Record = fmus.plants[index]
    return not (plant.is_imported and plant.is_dirty) or _set_inputs(fmus, index)


@inlined
def _set_inputs(fmus: Fmus, index: int) -> bool:
    plant: Record = fmus.plants[index]
    plant.is_dirty = False
    fmus.state[0]["calling"] = index
    status = _move(
        fmus, plant, plant.set, plant.first_reference, plant.input_count, plant.first_input
    )
    return status <= _WARNING or fail(fmus.state, Fault.SET, index, status, plant.time)


@inlined
def _move(fmus: Fmus, plant: Record, function: int, reference: int, count: int, value: int) -> int:
    references = fmus.references.ctypes.data + 4 * reference
    values = fmus.memory.ctypes.data + 8 * value
    size = count + 0  # as a 64-bit integer
    if plant.version == 2:
        return call_address(function, (plant.instance, references, size, values))
    return call_address(function, (plant.instance, references, size, values, size))
