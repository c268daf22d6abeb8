"""Step, read and set FMUs from the kernel. Each function gives False after noting a fault."""

from petc_master.engine.compiled.jit import call_address, inlined, jitable
from petc_master.engine.compiled.machine import NONE, Fault, Machine, Record
from petc_master.plants.coupling.grid import DIVERGED
from petc_master.plants.stepping.limits import next_stop, step_times

_WARNING = 1
jitable(next_stop)
inlined(step_times)


@inlined
def fail(m: Machine, fault: Fault, culprit: int, detail: int, now: int) -> bool:
    state: Record = m.state[0]
    state.fault, state.culprit, state.detail, state.fault_time = fault.value, culprit, detail, now
    return False


@inlined
def advance(m: Machine, index: int, now: int) -> bool:
    plant: Record = m.plants[index]
    while plant.time < now:
        end = now
        if plant.is_limited:
            end = next_stop(plant.time, now, plant.min_step, plant.max_step, plant.inner_step)
            if end == plant.time:
                break
        if plant.is_dirty and not _set_inputs(m, index):
            return False
        state: Record = m.state[0]
        point, size = step_times(
            plant.time, end, state.start, plant.shift, plant.is_constant, plant.ticks_per_unit
        )
        state.calling = index
        if plant.version == 2:
            status = call_address(plant.do_step, (plant.instance, point, size, 1))
        else:
            answer: Record = m.answer[0]
            answer.reached = point + size
            at = m.answer.ctypes.data
            answers = at, at + 8, at + 16, at + 24
            status = call_address(plant.do_step, (plant.instance, point, size, 1) + answers)  # noqa: RUF005
            if answer.ended or answer.early:
                return fail(m, Fault.STEP, index, status, plant.time)
            plant.worst_offset = max(plant.worst_offset, abs(answer.reached - (point + size)))
        if status == _WARNING:
            # Python looks at the outputs now, to tell later whether they froze.
            state.needs_service |= not plant.has_warned
            plant.warnings, plant.has_warned = plant.warnings + 1, True
        elif status:
            return fail(m, Fault.STEP, index, status, plant.time)
        plant.time = end
    return True


@inlined
def read(m: Machine, index: int, now: int) -> bool:
    reading: Record = m.readings[index]
    plant: Record = m.plants[reading.plant]
    if plant.is_dirty and plant.refreshes and not _set_inputs(m, reading.plant):
        return False
    first = reading.first_value
    m.state[0]["calling"] = reading.plant
    status = _move(m, plant, plant.get, reading.first_reference, reading.count, first)
    if status > _WARNING:
        return fail(m, Fault.GET, reading.plant, status, plant.time)
    size = 0.0
    for k in range(reading.count):
        # An input that is still held back reads as its last written value.
        if plant.is_dirty and m.echoes[reading.first_reference + k] != NONE:
            m.memory[first + k] = m.memory[m.echoes[reading.first_reference + k]]
        size += m.memory[first + k] ** 2
    return size < DIVERGED**2 or fail(m, Fault.DIVERGED, index, 0, now)


@inlined
def write(m: Machine, plant: int, place: int, value: float) -> None:
    """It reaches the FMU before the next step, or the next read that could show it."""
    m.memory[place] = value
    m.plants[plant]["is_dirty"] = True


@inlined
def _set_inputs(m: Machine, index: int) -> bool:
    plant: Record = m.plants[index]
    plant.is_dirty = False
    m.state[0]["calling"] = index
    status = _move(m, plant, plant.set, plant.first_reference, plant.input_count, plant.first_input)
    return status <= _WARNING or fail(m, Fault.SET, index, status, plant.time)


@inlined
def _move(m: Machine, plant: Record, function: int, reference: int, count: int, value: int) -> int:
    references, values = m.references.ctypes.data + 4 * reference, m.memory.ctypes.data + 8 * value
    size = count + 0  # as a 64-bit integer
    if plant.version == 2:
        return call_address(function, (plant.instance, references, size, values))
    return call_address(function, (plant.instance, references, size, values, size))
