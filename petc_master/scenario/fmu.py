"""The keys of a plant that is an FMU."""

import itertools
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, StrictStr, model_validator

from petc_master.errors import InputError
from petc_master.scenario.base import Duration, Flag, Number, Spec
from petc_master.scenario.files import Files

Scalar = StrictBool | StrictInt | Number | StrictStr
MOST_STORED_FILES = 200
_LIKE_PATH = re.compile(r"[/\\.]")
_FOR_PATH = re.compile("file|path|dir(?!ection)|folder", re.IGNORECASE)


def _flattened(table: Any, prefix: str = "") -> Any:
    """TOML reads `body.m = 2` as a table in a table, and to an FMU it is one name."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = f"{prefix}{key}"
        flat.update(_flattened(value, f"{name}.") if isinstance(value, dict) else {name: value})
    return flat


Parameters = Annotated[
    dict[str, Scalar | list[Scalar] | list[list[Scalar]]], BeforeValidator(_flattened)
]


def _checked_log(log: Any) -> Any:
    is_list = isinstance(log, list | tuple) and all(isinstance(each, str) for each in log)
    if not (is_list or isinstance(log, bool | None)):
        raise ValueError(
            f'{log!r} is not allowed\nWrite true, false or a list of categories: ["logEvents"].'
        )
    return log


def stored_paths(written: str, path: Path) -> list[str]:
    """What a result keeps of a file or folder that a parameter names; nothing of a large folder."""
    if path.is_file():
        return [written]
    entries = list(itertools.islice(path.rglob("*"), MOST_STORED_FILES + 1))
    inside = [
        f"{written}/{each.relative_to(path).as_posix()}" for each in entries if each.is_file()
    ]
    return [written, *sorted(inside)] if inside and len(entries) <= MOST_STORED_FILES else []


class FmuSpec(Spec):
    """Which FMU, and how it is stepped."""

    model: str | None = None
    model_class: str | None = None
    libraries: tuple[str, ...] = ()
    parameters: Parameters = Field(default_factory=dict)
    interface: Literal["auto", "co-simulation", "model-exchange"] = "auto"
    max_step: Duration | None = None
    min_step: Duration | None = None
    inner_step: Duration | None = None
    tolerance: Annotated[Number, Field(ge=1e-13, le=0.1)] | None = None
    trial: Flag = True
    trial_budget: Duration = 10.0
    isolate: Flag = False
    timeout: Duration = 30.0
    log: Annotated[Flag | tuple[str, ...] | None, BeforeValidator(_checked_log)] = None
    backend: Literal["fmpy", "pyfmi"] = "fmpy"

    def named_files(self, files: Files) -> dict[str, Path]:
        """The files and folders that String parameters name, by the text as written."""
        found = {}
        for name, value in self.parameters.items():
            for text in value if isinstance(value, list) else [value]:
                # A plain word such as "fast" may name a file by chance.
                if isinstance(text, str) and (_LIKE_PATH.search(text) or _FOR_PATH.search(name)):
                    with suppress(InputError):
                        found[text] = files.find(text).absolute()
        return {text: path for text, path in found.items() if text.strip(" ./\\")}

    @model_validator(mode="after")
    def _has_room_for_a_step(self) -> Self:
        if self.max_step and self.max_step < max(self.min_step or 0, self.inner_step or 0):
            raise ValueError(
                "'max_step' is below 'min_step' or 'inner_step'\nRaise it, or remove it."
            )
        return self
