"""Warnings about a model's source. They go into its FMU, so that every use of it repeats them."""

import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple
from zipfile import Path as ZipPath

CAUTIONS_FILE = "documentation/warnings.json"
_MOST_SHOWN = 12


class Caution(NamedTuple):
    text: str
    parameter: str = ""  # setting this one settles the matter


def stored(cautions: Iterable[Caution]) -> dict[str, bytes]:
    """The member of the FMU that holds them, if there are any."""
    found = [c._asdict() for c in sorted(cautions, key=lambda c: bool(c.parameter))]
    return {CAUTIONS_FILE: json.dumps(found, indent=1).encode()} if found else {}


def warnings_in(fmu: Path | ZipPath, parameters: Collection[str] = ()) -> list[str]:
    """Those of an FMU, packed or not, that still hold once these parameters are set."""
    try:
        cautions = [Caution(**each) for each in json.loads((fmu / CAUTIONS_FILE).read_bytes())]
    except (OSError, ValueError, TypeError):
        return []
    texts = [str(c.text) for c in cautions if str(c.parameter) not in parameters]
    if (more := len(texts) - _MOST_SHOWN) > 1:
        texts[_MOST_SHOWN:] = [f"{more} more warnings are in the FMU's {CAUTIONS_FILE}"]
    return texts
