"""A system of python-control or scipy.signal, as the table of matrices that `model` takes."""

from typing import Any

import numpy as np

from petc_master.errors import InputError

_PACKAGES = ("control.", "scipy.signal.")


def is_system(value: Any) -> bool:
    """Told by its classes' modules, so that neither package is imported for it."""
    is_plain = isinstance(value, str | int | float)
    return not is_plain and any(k.__module__.startswith(_PACKAGES) for k in type(value).__mro__)


def matrices_of(system: Any) -> dict[str, Any]:
    """Every key is given, so that none is inherited from another model in [defaults]."""
    if hasattr(system, "num") and hasattr(system, "ninputs"):
        matrices = _realised(system.num, system.den)
    elif hasattr(system, "A"):
        matrices = [system.A, system.B, system.C, system.D]
    elif type(system).__module__.startswith("scipy") and hasattr(system, "to_tf"):
        quotient = system.to_tf()
        rows = np.atleast_2d(quotient.num)
        matrices = _realised([[row] for row in rows], [[quotient.den]] * len(rows))
    else:
        raise InputError(
            f"a {type(system).__name__} has no matrices",
            "Give a state-space system or a transfer function: linearise it, or write it in "
            "Modelica.",
            key="model",
        )
    if system.dt is True and np.size(matrices[0]):
        raise InputError(
            "the system is in discrete time, and has no sampling time",
            "Give it one in seconds, such as dt=0.01.",
            key="model",
        )
    if any(np.iscomplex(each).any() for each in matrices):
        raise InputError("the system has complex entries", "Give a real one.", key="model")
    table = {
        key: (np.real(each) + 0.0).tolist() if np.size(each) else []
        for key, each in zip("ABCD", matrices, strict=True)
    }
    return table | {"period": 0.0 if system.dt is True else float(system.dt or 0)}


def _realised(numerators: Any, denominators: Any) -> list[Any]:
    """By output and then by input. Entries that share a pole must share its state.

    A copy that no input moves or no output shows would be a mode that no controller can stabilise.
    """
    from scipy.linalg import block_diag

    outputs, inputs = np.eye(len(numerators)), np.eye(len(numerators[0]))
    parts, d = [], np.zeros((len(outputs), len(inputs)))
    for row, column in np.ndindex(d.shape):
        a, b, c, d[row, column] = _canonical(numerators[row][column], denominators[row][column])
        parts.append((a, np.outer(b, inputs[column]), np.outer(outputs[row], c)))
    a, b, c = zip(*parts, strict=True)
    a, b, c = block_diag(*a), np.vstack(b), np.hstack(c)
    if d.size > 1 and a.size:
        a, b, c = _reachable(a, b, c)
        a, c, b = (each.T for each in _reachable(a.T, c.T, b.T))
    return [a, b, c, d]


def _canonical(numerator: Any, denominator: Any) -> tuple[Any, Any, Any, float]:
    """The controllable form, as scipy's tf2ss has it; that one drops small coefficients."""
    top, bottom = (np.trim_zeros(np.atleast_1d(each), "f") for each in (numerator, denominator))
    if len(top) > len(bottom):
        raise InputError(
            "the transfer function has more zeros than poles",
            "Add a fast pole, such as s / (0.01 * s + 1) for a derivative.",
            key="model",
        )
    if np.iscomplex(top).any() or np.iscomplex(bottom).any():
        raise InputError("the system has complex entries", "Give a real one.", key="model")
    top, bottom = np.real(top), np.real(bottom if len(top) else [1.0])
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    a = np.eye(len(bottom) - 1, k=-1)
    a[:1] = -bottom[1:]
    return a, np.eye(len(a), 1), top[1:] - top[0] * bottom[1:], float(top[0])


def _reachable(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    """The part that the inputs move, by the staircase method; as it is, if that is all of it."""
    from scipy.linalg import matrix_balance

    balanced, (scales, _) = matrix_balance(a, permute=False, separate=True)
    moved = b / scales[:, None]
    basis = np.zeros((len(a), 0))
    waiting = [(column, np.linalg.norm(column)) for column in moved.T]
    while waiting and basis.shape[1] < len(a):
        column, size = waiting.pop(0)
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        if (rest := np.linalg.norm(column)) > 1e-12 * size:
            basis = np.column_stack([basis, column / rest])
            waiting.append((balanced @ basis[:, -1], np.linalg.norm(balanced)))
    if basis.shape[1] == len(a):
        return a, b, c
    return basis.T @ balanced @ basis, basis.T @ moved, (c * scales) @ basis
