"""The names that a plant from matrices gives its inputs, outputs and states."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from petc_master.arrays import Floats
from petc_master.scenario.elements import Arrays

# The keys that list them, in the order in which they claim a name.
LETTERS = {"outputs": "y", "inputs": "u", "states": "x"}
_log = logging.getLogger(__name__)


def aliases_of(
    names: Mapping[str, Sequence[str]], arrays: Arrays, matrices: Mapping[str, Floats]
) -> dict[str, str]:
    """From each name to its variable. The model's own `arrays` keep their meaning."""
    aliases: dict[str, str] = {}
    for key, given in names.items():
        letter = LETTERS[key]
        elements = list(arrays.get(letter, ()))
        # It is no error, since an override may change the size of a system that came with names.
        if not len(given) == len(set(given)) == len(elements):
            _log.warning("model.%s is not used: it needs %d different names.", key, len(elements))
            continue
        for name, element in zip(given, elements, strict=True):
            if name.partition("[")[0] not in arrays and name not in aliases:
                aliases[name] = element
            elif not name.startswith(f"{letter}["):  # python-control's default, counted from 0
                whole = list(arrays.get(name, ()))
                taken = whole[0] if len(whole) == 1 else aliases.get(name, name)
                if not _are_equal(taken, element, arrays, matrices):
                    _log.warning(
                        "'%s' already has a meaning in a plant from matrices. For the signal "
                        "that has this name among its %s, write %s.",
                        *(name, key, element),
                    )
    return aliases


def _are_equal(first: str, second: str, arrays: Arrays, matrices: Mapping[str, Floats]) -> bool:
    """An output often has the name of the state that it is."""
    elements = [each for letter in "xuy" for each in arrays.get(letter, ())]
    outputs = np.hstack([matrices["C"], matrices["D"]])
    weights = dict(zip(elements, [*np.eye(outputs.shape[1]), *outputs], strict=True))
    return first in weights and np.array_equal(weights[first], weights[second])
