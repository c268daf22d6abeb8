"""Algebraic loops between plants, by Newton's method from the last exchange's solution.

What it cannot solve goes to `coupling.grid.Grid.solve_loop`, which searches further afield.
"""

from petc_master.arrays import Floats
from petc_master.engine.compiled.fmus import fail, read, write
from petc_master.engine.compiled.jit import inlined, jitable
from petc_master.engine.compiled.machine import Coupling, Fault, Fmus, Record
from petc_master.plants.base import DIVERGED
from petc_master.plants.coupling.newton import FINE_SHIFT, FUNCTIONS, Work, iterate, work_sizes

for _function in FUNCTIONS:
    jitable(_function)


def work_size(size: int) -> int:
    """The last solution, and then the `Work`."""
    return size + sum(work_sizes(size))


@inlined
def work_of(loop_work: Floats, first: int, n: int) -> Work:
    vectors, matrices = loop_work[first + n :], loop_work[first + 8 * n :]
    return Work(
        vectors[:n],
        vectors[n : 2 * n],
        vectors[2 * n : 3 * n],
        vectors[3 * n : 4 * n],
        vectors[4 * n : 5 * n],
        vectors[5 * n : 6 * n],
        vectors[6 * n : 7 * n],
        matrices[: n * n],
        matrices[n * n : 3 * n * n],
        matrices[3 * n * n : 3 * n * n + 1],
    )


@inlined
def read_source(fmus: Fmus, grid: Coupling, source: Record, now: int) -> bool:
    for k in range(source.first_needed, source.first_needed + source.needed_count):
        drive: Record = grid.drives[k]
        write(fmus, drive.plant, drive.input, drive.present)
    return read(fmus, source.reading, now)


@inlined
def pass_on(fmus: Fmus, grid: Coupling, source: Record) -> None:
    for k in range(source.first_fed, source.first_fed + source.fed_count):
        drive: Record = grid.drives[grid.fed[k]]
        drive.present = fmus.memory[drive.source] * drive.scale + drive.offset


@jitable
def solve_loop(fmus: Fmus, grid: Coupling, index: int, now: int) -> bool:
    """It leaves the sources' values in `memory`: their solution, or else the one before."""
    loop: Record = grid.loops[index]
    if loop.solved_at == now:
        return True
    n, last = loop.size, grid.loop_work[loop.first_work :]
    values, work = fmus.memory[loop.first_value :], work_of(grid.loop_work, loop.first_work, n)
    for k in range(n):
        work.point[k] = last[k] = values[k]
    is_solved = iterate(_evaluate, (fmus, grid, index, now), work, FINE_SHIFT, True)
    for k in range(n):
        values[k] = work.point[k] if is_solved else last[k]
    state: Record = fmus.state[0]
    if state.fault == Fault.GET:  # the point was only tried, and the plant may outlive that
        return fail(fmus.state, Fault.LOOP, index, state.detail + 0, now)
    if state.fault != Fault.NO_FAULT:
        return False
    return is_solved or fail(fmus.state, Fault.LOOP, index, 0, now)


@jitable
def _evaluate(plants: tuple[Fmus, Coupling, int, int], work: Work) -> bool:
    """Read the sources as they are when they are taken to have the values of `point`."""
    fmus, grid, index, now = plants
    loop: Record = grid.loops[index]
    state: Record = fmus.state[0]
    if state.fault != Fault.NO_FAULT:
        return False
    for k in range(loop.size):
        if not abs(work.point[k]) < DIVERGED:
            return False
        fmus.memory[loop.first_value + k] = work.point[k]
    sources = range(loop.first_source, loop.first_source + loop.source_count)
    for number in sources:
        pass_on(fmus, grid, grid.sources[number])
    for number in sources:
        if not read_source(fmus, grid, grid.sources[number], now):
            if state.fault == Fault.DIVERGED:
                state.fault = Fault.NO_FAULT.value
            return False
    for k in range(loop.size):
        work.values[k] = fmus.memory[loop.first_value + k]
    return True
