"""Find the control laws and triggers that a user wrote in Python."""

import importlib
import sys
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import Any

from petc_master.errors import InputError, located, suggest
from petc_master.scenario.fields import Code, code_files
from petc_master.scenario.files import Files
from petc_master.scenario.triggers import PythonTrigger
from petc_master.text import read_text


def describe_failure(error: BaseException) -> str:
    """The exception with the line that raised it, in place of a traceback."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    place = f" ({frames[-1].filename}:{frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


class UserCode:
    """A file is run anew for each run, so that no state leaks between the runs of a sweep."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._modules: dict[str, ModuleType] = {}

    def find(self, code: Code, key: str) -> Callable[..., Any]:
        if not isinstance(code, str):
            return code
        source, _, name = code.rpartition(":")
        with located(key=key):
            if source not in self._modules:
                self._modules[source] = self._import(source, is_file=bool(code_files(code)))
            members = vars(self._modules[source])
            found = members.get(name)
            if not callable(found):
                known = (each for each in members if callable(members[each]))
                raise InputError(
                    f"{source} has no function or class '{name}'", suggest(name, known)
                )
        return found  # type: ignore[no-any-return]

    def trigger(self, spec: PythonTrigger) -> Any:
        trigger_class = self.find(spec.class_, "trigger.class")
        try:
            trigger = trigger_class(**spec.options)
        except Exception as error:
            raise InputError(
                f"the trigger could not be made: {describe_failure(error)}",
                "The options are passed to its class as keyword arguments.",
                key="trigger.options",
            ) from error
        if not callable(getattr(trigger, "should_send", None)):
            raise InputError(
                "the class has no method 'should_send'",
                "Add: def should_send(self, agent) -> bool.",
                key="trigger.class",
            )
        return trigger

    def _import(self, source: str, *, is_file: bool) -> ModuleType:
        path = self._files.find(source) if is_file else None
        text = read_text(path) if path else ""
        try:
            if path is None:
                return importlib.import_module(source)
            # Dataclasses look their module up by name.
            module = sys.modules[f"_cosim_{path.stem}"] = ModuleType(f"_cosim_{path.stem}")
            module.__file__ = str(path)
            exec(compile(text, path, "exec"), vars(module))
        except Exception as error:
            raise InputError(
                f"{source} could not be imported: {describe_failure(error)}",
                "Write file.py:name for a file, or module:name for an installed module.",
            ) from error
        return module
