"""A system of python-control or scipy.signal, as the table of matrices that `model` takes."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from petc_master.errors import InputError
from petc_master.scenario.transfer.entries import Entry, Factored, Matrices, Quotient, real
from petc_master.scenario.transfer.realising import realised

_PACKAGES = ("control.", "scipy.signal.")
# The keys of `model`, with python-control's attribute and the letter of its default names.
_NAMES = {
    "inputs": ("input_labels", "u"),
    "outputs": ("output_labels", "y"),
    "states": ("state_labels", "x"),
}


def is_system(value: Any) -> bool:
    """Told by its classes' modules, so that neither package is imported for it."""
    is_plain = isinstance(value, str | int | float)
    return not is_plain and any(k.__module__.startswith(_PACKAGES) for k in type(value).__mro__)


def matrices_of(system: Any) -> dict[str, Any]:
    """Every key is given, so that none is inherited from another model in [defaults]."""
    if hasattr(system, "A"):
        matrices = Matrices(*map(real, (system.A, system.B, system.C, system.D)))
    else:
        matrices = realised(_entries(system), float(system.dt or 0), _by_slycot(system))
    if system.dt is True and matrices.a.size:
        raise InputError(
            "the system is in discrete time, and has no sampling time",
            "Give it one in seconds, such as dt=0.01.",
            key="model",
        )
    table: dict[str, Any] = {
        key: (each + 0.0).tolist() if each.size else []
        for key, each in zip("ABCD", matrices, strict=True)
    }
    for key, (attribute, letter) in _NAMES.items():
        names = list(getattr(system, attribute, ()))
        table[key] = [] if names == [f"{letter}[{k}]" for k in range(len(names))] else names
    return table | {"period": 0.0 if system.dt is True else float(system.dt or 0)}


def _entries(system: Any) -> list[list[Entry]]:
    if hasattr(system, "num") and hasattr(system, "ninputs"):
        return [list(map(Quotient.of, *row)) for row in zip(system.num, system.den, strict=True)]
    if hasattr(system, "num"):
        return [[Quotient.of(row, system.den)] for row in np.atleast_2d(system.num)]
    if hasattr(system, "gain"):
        rows = np.atleast_2d(system.zeros)
        gains = np.broadcast_to(np.ravel(system.gain), len(rows))
        return [[Factored.of(row, system.poles, k)] for row, k in zip(rows, gains, strict=True)]
    raise InputError(
        f"a {type(system).__name__} has no matrices",
        "Give a state-space system or a transfer function: linearise it, or write it in Modelica.",
        key="model",
    )


def _by_slycot(system: Any) -> Iterator[Matrices]:
    """Only with that package does python-control realise several inputs or outputs."""
    if hasattr(system, "ninputs"):
        import control

        with suppress(ArithmeticError, ValueError, NotImplementedError):
            found = control.ss(system)
            yield Matrices(found.A, found.B, found.C, found.D)
