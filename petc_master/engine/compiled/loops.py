"""Algebraic loops between plants, by Newton's method from the last exchange's solution.

What it cannot solve goes to `coupling.grid.Grid.solve_loop`, which searches further afield.
"""

from petc_master.arrays import Floats
from petc_master.engine.compiled.fmus import fail, read, write
from petc_master.engine.compiled.jit import inlined, jitable
from petc_master.engine.compiled.machine import Coupling, Fault, Fmus, Record
from petc_master.plants.coupling.grid import LOOP_TOLERANCE

_MOST_ROUNDS = 20


def work_size(size: int) -> int:
    """The guess, the last solution, the mismatch, the step, and a matrix beside its inverse."""
    return size * (4 + 2 * size)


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
    n, work = loop.size, grid.loop_work[loop.first_work :]
    values = fmus.memory[loop.first_value : loop.first_value + n]
    guess, last, mismatch, step = (
        work[:n],
        work[n : 2 * n],
        work[2 * n : 3 * n],
        work[3 * n : 4 * n],
    )
    matrix, before, is_fresh = work[4 * n :], 0.0, False
    for k in range(n):
        guess[k] = last[k] = values[k]
    for attempt in range(_MOST_ROUNDS):
        if not _evaluate(fmus, grid, loop, guess, now):
            break
        size, is_close = 0.0, True
        for k in range(n):
            mismatch[k] = values[k] - guess[k]
            size = max(size, abs(mismatch[k]) / (1 + abs(guess[k])))
        if size == 0 or loop.solved_at == now:
            return True
        if attempt and size > before / 4:
            if is_fresh and size <= LOOP_TOLERANCE:  # only rounding is left
                return True
            if is_fresh and size > before:
                break
            loop.has_inverse = False
        before, is_fresh = size, not loop.has_inverse
        if is_fresh and not (
            _find_slopes(fmus, grid, loop, guess, mismatch, matrix, now) and _invert(matrix, n)
        ):
            break
        loop.has_inverse = True
        for i in range(n):
            step[i] = 0.0
            for k in range(n):
                step[i] -= matrix[(2 * i + 1) * n + k] * mismatch[k]
            is_close &= abs(step[i]) <= 1e-13 * abs(guess[i])
        if is_close and not is_fresh:
            return True
        for k in range(n):
            guess[k] += step[k]
    fault = fmus.state[0]["fault"]
    if fault != Fault.NO_FAULT and fault != Fault.DIVERGED:
        return False
    loop.has_inverse = False
    for k in range(n):
        values[k] = last[k]
    return fail(fmus.state, Fault.LOOP, index, 0, now)


@jitable
def _evaluate(fmus: Fmus, grid: Coupling, loop: Record, guess: Floats, now: int) -> bool:
    """Read the sources as they are when they are taken to have these values."""
    for k in range(loop.size):
        fmus.memory[loop.first_value + k] = guess[k]
    sources = range(loop.first_source, loop.first_source + loop.source_count)
    for index in sources:
        pass_on(fmus, grid, grid.sources[index])
    for index in sources:  # noqa: SIM110 (numba has no generator expressions)
        if not read_source(fmus, grid, grid.sources[index], now):
            return False
    return True


@inlined
def _find_slopes(
    fmus: Fmus,
    grid: Coupling,
    loop: Record,
    guess: Floats,
    mismatch: Floats,
    matrix: Floats,
    now: int,
) -> bool:
    """The mismatch's Jacobian, with the identity beside it."""
    n = loop.size
    for k in range(n):
        kept, shift = guess[k], 1e-7 * (1 + abs(guess[k]))
        guess[k] += shift
        if not _evaluate(fmus, grid, loop, guess, now):
            return False
        for i in range(n):
            matrix[2 * i * n + k] = (
                fmus.memory[loop.first_value + i] - guess[i] - mismatch[i]
            ) / shift
            matrix[(2 * i + 1) * n + k] = i == k
        guess[k] = kept
    return True


@inlined
def _invert(matrix: Floats, n: int) -> bool:
    """By Gauss and Jordan: the identity on the right becomes the inverse."""
    width = 2 * n
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i * width + k]) > abs(matrix[best * width + k]):
                best = i
        pivot = matrix[best * width + k]
        if pivot == 0:
            return False
        for j in range(width):
            entry = matrix[best * width + j] / pivot
            matrix[best * width + j] = matrix[k * width + j]
            matrix[k * width + j] = entry
        for i in range(n):
            factor = matrix[i * width + k]
            if i != k and factor != 0:
                for j in range(width):
                    matrix[i * width + j] -= factor * matrix[k * width + j]
    return True
