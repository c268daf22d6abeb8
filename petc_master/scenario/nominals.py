"""The nominal values of a linear plant's states, by which the solver judges their errors.

In the controllable form of a fast filter, the last state may be 1e-30 of the input. Taken to be of
the size of 1, it would be left to drift, and the output with it.
"""

from contextlib import suppress

import numpy as np

from petc_master.arrays import Floats

# A state is only so small where A has large entries. Above it the solver's own floor will do.
_LARGE_ENTRY, _SMALL_STATE = 1e3, 1e-6
# A state that one input moves far less than another is held tighter, as far as rounding allows.
_LOPSIDED, _ROUNDING, _TIGHTER = 1e-6, 1e-15, 1e-4
_MOST_STATES = 300
_FREQUENCIES = 8


def nominals_of(a: Floats, b: Floats) -> list[float]:
    """Powers of 10, so that similar plants still share a build. None at all if each is 1."""
    if not b.any() or len(a) > _MOST_STATES:
        return []
    # An input that acts weakly is taken to be large.
    b, by_input = b / min(np.abs(b).max(), 1), np.zeros(b.shape)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        speeds = np.abs(np.linalg.eigvals(a))
        speeds = speeds[speeds > 1e-12 * speeds.max()]
        for speed in np.geomspace(speeds.min(), speeds.max(), _FREQUENCIES) if speeds.size else ():
            shifted = speed * np.exp(1j) * np.eye(len(a)) - a
            states = np.linalg.solve(shifted, b)
            states += np.linalg.solve(shifted, b - shifted @ states)
            # From the terms of each rate, since what is left when they cancel is only rounding.
            terms = np.abs(a) @ np.abs(states) + np.abs(b)
            by_input = np.fmax(by_input, terms / (speed + np.abs(np.diag(a)))[:, None])
    sizes = by_input.max(axis=1, keepdims=True)
    is_small = (sizes > 1e-250) & (sizes < _SMALL_STATE) & (np.abs(a).max() >= _LARGE_ENTRY)
    is_weak = (by_input > _ROUNDING * sizes) & (by_input < _LOPSIDED * sizes)
    nominals = np.where(is_small, sizes, 1)[:, 0] * np.where(is_weak.any(axis=1), _TIGHTER, 1)
    powers = np.floor(np.log10(nominals))
    return [float(f"1e{power:.0f}") for power in powers] if powers.any() else []
