"""The loop's answer to a wave in each of its inputs: errors, signals and channels."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from petc_master.arrays import Floats
from petc_master.closed_loop.matrices import Matrix
from petc_master.closed_loop.scaling import Poles

Waves = NDArray[np.complex128]
_FEW_INPUTS, _MOST_RESONANCES = 100, 40


class Response:
    def __init__(self, rates: Matrix, poles: Poles) -> None:
        n = rates.shape[0]
        self._a, self._b = rates[:, :n], rates[:, n:]
        self._factors = cache(self._factorised)
        sizes = np.abs(poles)
        swinging = np.unique(poles[poles.imag > 0].round(12))
        least_damped = swinging[np.argsort(-swinging.real / np.abs(swinging))][:_MOST_RESONANCES]
        sweep = np.geomspace(sizes.min() / 10, sizes.max() * 10, 30)
        self.frequencies: list[float] = [0.0, *sweep, *least_damped.imag, np.inf]

    def whole(self, frequency: float, inputs: Any) -> Waves:
        """w for each column of inputs: the states' waves, and then those inputs."""
        states = (self._b @ inputs).astype(complex)
        states = self._factors(frequency).solve(states) if frequency < np.inf else 0 * states
        return np.concatenate([states, inputs])

    def worst(self, frequency: float, form: Matrix, weights: Floats) -> tuple[float, Waves]:
        """The largest w*·form·w over the inputs with Σ weight·|input|² = 1, and those inputs.

        An input of infinite weight stays 0.
        """
        free = np.flatnonzero(weights < np.inf)
        spread = sparse.eye_array(len(weights), format="csc")[:, free] * weights[free] ** -0.5
        n, spread = self._a.shape[0], sparse.csr_array(spread)
        back, pull = spread.T.tocsr(), self._b.T.tocsr()

        def applied(waves: Any) -> Any:
            pushed = form @ self.whole(frequency, spread @ waves)
            if frequency < np.inf:
                pushed[n:] += pull @ self._factors(frequency).solve(pushed[:n], "H")
            return back @ pushed[n:]

        if len(free) > _FEW_INPUTS:
            # Shifted by 1, since the tolerance is a share of the value, which is often near 0.
            shape, random = (len(free),) * 2, np.random.default_rng(0).normal(size=len(free))
            operator = LinearOperator(shape, lambda w: applied(w) + w, dtype=complex)
            try:
                value, wave = eigs(operator, 1, which="LR", v0=random, tol=3e-3, maxiter=200)
                return float(value[0].real) - 1, spread @ wave[:, 0]
            except ArpackNoConvergence:
                pass
        values, waves = np.linalg.eigh(applied(np.eye(len(free))))
        return float(values[-1]), spread @ waves[:, -1]

    def peak(self, outputs: Matrix, weights: Floats) -> float:
        """About the largest squared gain from those inputs, over frequency."""
        if not (weights < np.inf).any():
            return 0.0
        if not (size := self.typical_peak(outputs, weights)):
            return 0.0
        # So that the peak is at least 1, which `worst` needs for its digits.
        form = outputs.T @ outputs / size
        return size * max(self.worst(f, form, weights)[0] for f in self.frequencies)

    def typical_peak(self, outputs: Matrix, weights: Floats) -> float:
        """As `peak`, but for one random mix of the inputs, which costs far less than the worst."""
        probe = np.random.default_rng(0).normal(size=len(weights)) * weights**-0.5
        size = max(np.linalg.norm(outputs @ self.whole(f, probe)) for f in self.frequencies) ** 2
        return float(size / np.count_nonzero(probe))

    def _factorised(self, frequency: float) -> Any:
        matrix = 1j * frequency * sparse.eye_array(self._a.shape[0]) - self._a
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
