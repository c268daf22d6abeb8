"""Choose among the realisations of a transfer matrix, and refuse it if none is true to it."""

import logging
from collections.abc import Iterable

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError
from petc_master.scenario.transfer.entries import Entry, Matrices
from petc_master.scenario.transfer.minimal import reductions
from petc_master.scenario.transfer.response import Response

_log = logging.getLogger(__name__)
# Of the frequency response, as a share of the gain.
_GOOD, _DOUBTFUL, _WRONG = 1e-7, 1e-5, 1e-3
_REMEDY = (
    "Give it as a state-space system, or as zeros, poles and gain of scipy.signal, without "
    "multiplying them out on the way."
)


def realised(entries: list[list[Entry]], period: float, offered: Iterable[Matrices]) -> Matrices:
    """`entries` are by output and then by input. `offered` are the library's own realisations."""
    with np.errstate(all="ignore"):
        matrices = _side_by_side([[_alone(entry, period) for entry in row] for row in entries])
        response = Response(entries, bool(period))
        errors = response.errors(matrices)
        # Entries that share a pole must share its state. A copy that no input moves or no output
        # shows would be a mode that no controller can stabilise.
        if matrices.d.size > 1 and len(matrices.a):
            allowed = np.maximum(30 * np.maximum.accumulate(errors[::-1])[::-1], _GOOD)
            allowed = np.where(response.is_firm, np.minimum(allowed, _WRONG), allowed)
            smaller = [m for m in (*reductions(matrices), *offered) if len(m.a) < len(matrices.a)]
            for each in sorted(smaller, key=lambda each: len(each.a)):
                if ((found := response.errors(each)) <= allowed).all():
                    matrices, errors = each, found
                    break
    _judge(errors, response, period)
    return matrices


def _alone(entry: Entry, period: float) -> Matrices:
    """The first realisation that is good, or else the best."""
    response, tried = Response([[entry]], bool(period)), []
    for each in entry.realisations(bool(period)):
        if (error := response.errors(each).max()) <= _GOOD:
            return each
        tried.append((error, each))
    return min(tried, key=lambda pair: pair[0])[1]


def _side_by_side(parts: list[list[Matrices]]) -> Matrices:
    from scipy.linalg import block_diag

    inputs = np.eye(len(parts[0]))
    return Matrices(
        block_diag(*(part.a for row in parts for part in row)),
        np.vstack([part.b * inputs[k] for row in parts for k, part in enumerate(row)]),
        block_diag(*(np.hstack([part.c for part in row]) for row in parts)),
        np.block([[part.d for part in row] for row in parts]),
    )


def _judge(errors: Floats, response: Response, period: float) -> None:
    frequencies = response.frequencies / (period or 1)
    if errors[worst := np.argmax(errors * response.is_firm)] > _WRONG:
        raise InputError(
            f"the transfer function cannot be realised: rounding alone changes its frequency "
            f"response by {errors[worst]:.2g} of its gain at {frequencies[worst]:.3g} rad/s",
            _REMEDY,
            key="model",
        )
    if (errors > _DOUBTFUL).any():
        _log.warning(
            "Rounding changes a transfer function's response by over %g of its gain at %.3g rad/s, "
            "and by up to %.2g below that. %s",
            _DOUBTFUL,
            frequencies[errors > _DOUBTFUL].max(),
            errors.max(),
            _REMEDY,
        )
