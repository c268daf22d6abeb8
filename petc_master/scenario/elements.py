"""Tell from the names of scalars, such as x[1] and x[2], which arrays they make up."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from petc_master.scenario.files import Files
from petc_master.scenario.fmu import FmuSpec
from petc_master.scenario.vectors import Array

# From an array's name to its elements' names, in its shape.
Arrays = Mapping[str, Array]
# The arrays of a model in a file. It is a plant's business, so those who load pass it in.
Describe = Callable[[FmuSpec, Files], Arrays]
_ELEMENT = re.compile(r"(.+)\[(\d{1,9}(?:, ?\d{1,9})*)\]")


def arrays_in(names: Iterable[Any]) -> dict[str, Array]:
    """Those with no element missing. They may count from 0, as some tools' FMUs do."""
    found: dict[str, dict[tuple[int, ...], str]] = {}
    scalars = set()
    for name in map(str, names):
        if name.endswith("]") and (match := _ELEMENT.fullmatch(name)):
            found.setdefault(match[1], {})[tuple(map(int, match[2].split(",")))] = name
        else:
            scalars.add(name)
    arrays = {}
    for base, elements in found.items():
        first, last = min(elements), max(elements)
        axes = [range(low, high + 1) for low, high in zip(first, last, strict=False)]
        shape = tuple(map(len, axes))
        if base not in scalars and max(first) <= 1 and math.prod(shape) == len(elements):
            ordered = [elements.get(index) for index in itertools.product(*axes)]
            if all(ordered):
                arrays[base] = np.array(ordered, dtype=object).reshape(shape)
    return arrays


def numbered(name: str, shape: tuple[int, ...]) -> Array:
    """The elements' names, counted from 1."""
    names = [f"{name}[{','.join(str(k + 1) for k in index)}]" for index in np.ndindex(shape)]
    return np.array(names, dtype=object).reshape(shape)


def index_of(element: str) -> str:
    """[2] for x[2]."""
    return element[element.rindex("[") :]
