"""The plain eigenvalues of the modes that V leaves out: none may grow."""

import numpy as np

from petc_master.arrays import Floats
from petc_master.checker.inequality import Inequality
from petc_master.checker.loop import Refuted
from petc_master.text import listed

# Those modes are claimed to be linear, so long steps are exact, and beyond any rounding.
_STEPS = 1e3, -1e5
# What each entry may be off by, as a share of its own terms. No other pole has a say in it.
_ENTRY_ERROR = 1e-10
_TRIALS = 3


def look_for_growing_modes(inequality: Inequality, random: np.random.Generator) -> None:
    storage = inequality.storage
    if not storage.left_out.size:
        return
    poles = []
    for step in _STEPS:
        poles.append(pole := _fastest_growing(inequality, step, random))
        if not pole:
            return
    # What fades as the step grows is a jump in a rate, and no pole.
    if poles[1].real > poles[0].real / 2:
        pole, names = poles[0], (str(inequality.loop.states[k]) for k in np.sort(storage.left_out))
        turning = f" ± {abs(pole.imag):.4g}i" * bool(pole.imag)
        raise Refuted(
            f"a mode of {listed(names)} that V leaves out grows: the loop has a pole at "
            f"{pole.real:.4g}{turning}"
        )


def _fastest_growing(inequality: Inequality, step: float, random: np.random.Generator) -> complex:
    """0 if errors in the entries can account for every pole on the right."""
    storage, free = inequality.storage, inequality.storage.left_out
    steps = step * (storage.units[free] + np.abs(storage.rest[free]))
    points = np.zeros((inequality.width, len(free) + 1))
    points[inequality.states, 1:] = storage.modes * steps
    rates = inequality.rates(points)[free]
    matrix: Floats = (rates[:, 1:] - rates[:, :1]) / steps
    # Where V's squares had to cancel, rounding has left a little of every state in the mode.
    stray = np.outer(storage.units, storage.root[:, free].any(axis=0) / storage.units[free])
    blur = 1e-3 * stray + 1e-4 * np.abs(storage.rest[:, None] / steps)
    terms = inequality.slopes.rate_terms[free] @ (np.abs(storage.modes) + blur)
    if not np.isfinite(matrix).all():
        inequality.loop.failure()
        matrix = inequality.slopes.rates[free][:, inequality.states] @ storage.modes
        terms = 1e4 * terms
    poles = np.linalg.eigvals(matrix)
    growing = poles[poles.real > 0]
    for _ in range(_TRIALS if growing.size else 0):
        errors = _ENTRY_ERROR * (terms + np.abs(matrix)) * random.normal(size=matrix.shape)
        moved = np.abs(np.linalg.eigvals(matrix + errors) - growing[:, None]).min(axis=1)
        growing = growing[4 * moved < growing.real]
    return complex(growing[growing.real.argmax()]) if growing.size else 0j
