"""A matrix from a file that one of the standard library's table blocks names."""

from pathlib import Path

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError, suggest
from petc_master.scenario.tables.matlab import read_matlab
from petc_master.scenario.tables.modelica_text import is_modelica_text, read_modelica_text
from petc_master.text import MEBIBYTE, read_text

LARGEST_FILE = 16 * MEBIBYTE
_FORMAT = 'Begin with the line "#1", and put a line such as "double tab(3,2)" before the rows.'


def read_table(file: Path, name: str) -> Floats:
    if file.suffix.lower() == ".mat":
        found = read_matlab(file, LARGEST_FILE).by_name
    else:
        text = read_text(file, LARGEST_FILE)
        found = read_modelica_text(file, text).by_name if is_modelica_text(text) else {}
    if name not in found:
        remedy = suggest(name, found) if found else _FORMAT
        raise InputError(f"holds no table '{name}'", remedy, file=file)
    if found[name].ndim != 2 or not np.isfinite(found[name]).all():
        raise InputError(f"{name} is not a matrix of finite numbers", file=file)
    return found[name].astype(float)
