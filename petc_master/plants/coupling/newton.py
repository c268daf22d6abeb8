"""Damped Newton iteration on an algebraic loop between plants. Both engines run these functions.

The unknowns are the loop's sources. The mismatch is what the plants give, less what they were
given. Nothing here allocates, and the matrices are flat, row by row.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

# Sets `values` to what the plants give for `point`. False if they give no numbers there.
Evaluate = Callable[[Any, "Work"], bool]
FINE_SHIFT = 1e-7
TOLERANCE = 1e-9
ROUNDING = 1e-15
_CONVERGED = 1e-13
_MOST_ROUNDS = 200
_LEAST_DAMPING = 1e-30


class Work(NamedTuple):
    """Lists in Python, and arrays in the compiled engine."""

    point: Any
    values: Any
    origin: Any  # where the round began
    mismatch: Any  # there
    step: Any
    scale: Any  # of each unknown: what its correction is compared with
    floor: Any  # below this size an unknown's error counts as absolute
    slopes: Any  # of the mismatch
    inverse: Any  # each row has a row of the reduced slopes before it
    has_inverse: Any  # of one entry. The slopes serve for as long as they converge quickly


def work_sizes(n: int) -> tuple[int, ...]:
    return n, n, n, n, n, n, n, n * n, 2 * n * n, 1


def iterate(evaluate: Evaluate, plants: Any, work: Work, shift: float, is_last: bool) -> bool:
    """From `point` to a solution, which it leaves there; else to the best point that it found.

    `shift` is that of the finite differences, as a share of each unknown. `is_last` says that the
    start is the last exchange's solution: if that still fits exactly, it need not be the only one.
    """
    n = len(work.point)
    if not evaluate(plants, work):
        return False
    if _take_point(work) and is_last:
        return True
    is_solved = False
    for _ in range(_MOST_ROUNDS):
        is_fresh = not work.has_inverse[0]
        if is_fresh and not (_find_slopes(evaluate, plants, work, shift) and _invert(work)):
            break
        work.has_inverse[0] = 1.0
        size = _find_step(work)
        if _fits(work, TOLERANCE if size <= _CONVERGED else 0.0):
            is_solved = True
            break
        # As inside a model, a step must shrink the correction that the same slopes would give.
        damping, rest = 1.0, _try_step(evaluate, plants, work, 1.0)
        if not is_fresh and not rest < size / 10:
            work.has_inverse[0] = 0.0
            continue
        if not rest < size / 2 and size <= TOLERANCE and _fits(work, TOLERANCE):
            is_solved = True  # only the plants' own rounding is left
            break
        while not rest < size and damping > _LEAST_DAMPING and damping * size > ROUNDING:
            damping /= 2
            rest = _try_step(evaluate, plants, work, damping)
        if not rest < size:
            break
        work.has_inverse[0] = 1.0 if rest < size / 10 else 0.0
        _take_point(work)
    is_solved = is_solved and _is_determined(work, shift)
    for k in range(n):
        work.point[k] = work.origin[k]
        if is_solved:
            work.floor[k] = max(work.floor[k], min(1e-3 * abs(work.point[k]), 1.0))
    if not is_solved:
        work.has_inverse[0] = 0.0
    return is_solved


def _take_point(work: Work) -> bool:
    """True if it fits exactly."""
    is_exact = True
    for k in range(len(work.point)):
        work.origin[k], work.mismatch[k] = work.point[k], work.values[k] - work.point[k]
        is_exact &= work.mismatch[k] == 0
    return is_exact


def _size(work: Work, k: int) -> float:
    size: float = max(abs(work.origin[k]), work.floor[k])
    return size


def _terms(work: Work, i: int) -> float:
    """The size of the terms in an equation, which sets how well it can be met."""
    n, total = len(work.point), _size(work, i)
    for k in range(n):
        total += abs(work.slopes[i * n + k] * work.origin[k])
    return total


def _fits(work: Work, tolerance: float) -> bool:
    fits = True
    for i in range(len(work.point)):
        fits = fits and (
            abs(work.mismatch[i]) <= tolerance * _size(work, i) + ROUNDING * _terms(work, i)
        )
    return fits


def _is_determined(work: Work, shift: float) -> bool:
    """Whether the slopes stand clear of rounding. Far out, y = y + exp(-y) fits to the last bit."""
    n = len(work.point)
    for k in range(n):
        work.step[k] = _terms(work, k)
    for i in range(n):
        doubt = 0.0
        for k in range(n):
            doubt += ROUNDING * abs(work.inverse[(2 * i + 1) * n + k]) * work.step[k]
        if doubt > 0.1 * abs(shift) * work.step[i]:
            return False
    return True


def _find_step(work: Work) -> float:
    """Newton's step from `origin`, and its relative size."""
    n, size = len(work.point), 0.0
    for i in range(n):
        step = 0.0
        for k in range(n):
            step -= work.inverse[(2 * i + 1) * n + k] * work.mismatch[k]
        work.step[i], work.scale[i] = step, max(_size(work, i), abs(step), 1e-300)
        size = max(size, abs(step) / work.scale[i])
    return size


def _try_step(evaluate: Evaluate, plants: Any, work: Work, damping: float) -> float:
    """The relative size of the correction that would be left."""
    n, size = len(work.point), 0.0
    for k in range(n):
        work.point[k] = work.origin[k] + damping * work.step[k]
    if not evaluate(plants, work):
        return 1e300
    for i in range(n):
        rest = 0.0
        for k in range(n):
            rest += work.inverse[(2 * i + 1) * n + k] * (work.values[k] - work.point[k])
        size = max(size, abs(rest) / work.scale[i])
    return size


def _find_slopes(evaluate: Evaluate, plants: Any, work: Work, shift: float) -> bool:
    n, largest = len(work.point), 0.0
    for k in range(n):
        work.point[k], largest = work.origin[k], max(largest, abs(work.mismatch[k]))
    for k in range(n):
        size = _size(work, k) or abs(work.mismatch[k]) or largest or 1.0
        work.point[k] += shift * size
        moved = work.point[k] - work.origin[k]
        if moved == 0 or not evaluate(plants, work):
            return False
        for i in range(n):
            change = work.values[i] - work.point[i] - work.mismatch[i]
            work.slopes[i * n + k] = change / moved
        work.point[k] = work.origin[k]
    return True


def _invert(work: Work) -> bool:
    """By Gauss and Jordan: the identity on the right becomes the inverse."""
    n, matrix = len(work.point), work.inverse
    width = 2 * n
    for i in range(n):
        for k in range(n):
            matrix[i * width + k] = work.slopes[i * n + k]
            matrix[i * width + n + k] = 1.0 if i == k else 0.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i * width + k]) > abs(matrix[best * width + k]):
                best = i
        pivot = matrix[best * width + k]
        if not abs(pivot) > 1e-200:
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


# All that the compiled engine needs of this module.
FUNCTIONS = (
    iterate,
    _take_point,
    _size,
    _terms,
    _fits,
    _is_determined,
    _find_step,
    _try_step,
    _find_slopes,
    _invert,
)
