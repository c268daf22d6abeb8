"""The arrays in a MATLAB file of any version."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from petc_master.errors import InputError
from petc_master.scenario.tables.arrays import Array, Arrays
from petc_master.scenario.tables.matlab_size import Allowance, count_variables

_NUMERIC = "biuf"


def read_matlab(path: Path, limit: int) -> Arrays:
    from scipy.io import matlab

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            version, allowance = matlab.matfile_version(file)[0], Allowance(path, limit)
            if version == 2:
                found = dict(_from_hdf5(path, allowance))
            else:
                if version == 1:  # only this one is compressed, or has structs
                    count_variables(file, allowance)
                variables = matlab.loadmat(file, chars_as_strings=False).items()
                found = {
                    name: array
                    for variable, value in variables
                    if not variable.startswith("__")
                    for name, array in _flattened(variable, value, allowance)
                }
    except InputError:
        raise
    except Exception as error:  # a damaged file lets out errors of many unrelated types
        raise InputError(
            f"cannot be read as a MATLAB file: {error}",
            "Check that it was written to its end, or export it as CSV.",
            file=path,
        ) from None
    if not found:
        raise InputError(
            "holds no vector or matrix. Only MATLAB reads its tables, timetables and timeseries",
            "Save the columns as vectors, or use writetable.",
            file=path,
        )
    return Arrays(path, found)


def _flattened(name: str, value: Any, allowance: Allowance) -> Iterator[tuple[str, Array]]:
    if hasattr(value, "toarray"):
        allowance.take(value.shape[0] * value.shape[1] * value.dtype.itemsize)
        value = value.toarray()
    if type(value) is not np.ndarray or not value.size:
        return
    if value.dtype.names:
        for number, struct in enumerate(value.ravel(), start=1):
            owner = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                yield from _flattened(f"{owner}.{field}", struct[field], allowance)
    elif value.dtype.kind == "U":
        yield name, value
    elif value.dtype.kind == "O":
        cells = value.ravel()
        if all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in cells):
            yield name, np.array(["".join(cell.ravel()) for cell in cells])
    elif value.dtype.kind in _NUMERIC and (squeezed := np.squeeze(value)).ndim <= 2:
        yield name, np.atleast_2d(squeezed)


def _from_hdf5(path: Path, allowance: Allowance) -> Iterator[tuple[str, Array]]:
    """Version 7.3, which keeps each matrix transposed."""
    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        sets = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        allowance.take(sum(each.nbytes for each in sets.values()), len(sets))
        for name, each in sets.items():
            kind = each.attrs.get("MATLAB_class", b"")
            is_plain = kind.startswith((b"double", b"single", b"int", b"uint", b"logical"))
            if is_plain and not name.startswith("#") and "MATLAB_empty" not in each.attrs:
                yield from _flattened(name.replace("/", "."), each[()].T, allowance)
