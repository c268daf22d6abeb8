"""One agent's part of the storage function U in the paper's appendix, at many instants at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from petc_master.arrays import Flags, Floats, Integers
from petc_master.etm.design import Design
from petc_master.etm.riccati import phi_at_each
from petc_master.ticks import TICK


@dataclass(frozen=True)
class TriggerState:
    """Each array has an entry per instant."""

    eta: Floats  # as it stood after the last sample
    psi: Floats
    sigma: Integers
    tau: Integers
    error_squared: Floats  # |r − y|²
    # Per receiver: whether it has yet to process the last packet, and |ŷ − y|² for what it holds.
    receivers: Sequence[tuple[Flags, Floats]]


def trigger_storage(design: Design, state: TriggerState) -> Floats:
    """η + γ̃(p)·φₚ(θ)·W²."""
    decay, elapsed = design.spec.decay, state.sigma * TICK
    span = -np.expm1(-decay * elapsed) / decay if decay else elapsed
    eta = state.eta + span * (state.psi - decay * state.eta)

    in_flight = np.zeros(eta.shape, dtype=bool)
    worst = np.zeros(eta.shape)
    for waiting, held_error_squared in state.receivers:
        in_flight |= waiting
        worst += np.maximum(state.error_squared, waiting * held_error_squared)
    w_squared = np.maximum(design.receivers * state.error_squared, design.spec.lambda_**2 * worst)

    dwelling = state.tau - state.sigma <= design.tau_miet
    theta = np.where(dwelling, state.tau, design.tau_miet + state.sigma) * TICK
    weight = design.gammas[0] * phi_at_each(design.curves[0], theta)
    weight[in_flight] = design.gammas[1] * phi_at_each(design.curves[1], theta[in_flight])
    storage: Floats = eta + weight * w_squared
    return storage
