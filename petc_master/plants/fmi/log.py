"""An FMU's log messages, passed on to the user under the plant's name."""

import itertools
import logging
from ctypes import CFUNCTYPE, byref, c_char_p, c_int, c_void_p
from typing import Any
from weakref import WeakValueDictionary

from fmpy.fmi3 import fmi3LogMessageCallback

from petc_master.plants.fmi.instance import DISCARD, OK, WARNING

try:
    from fmpy.logging import addLoggerProxy
except OSError:  # FMPy does not ship it for every platform
    addLoggerProxy = None

MOST_SHOWN = 10
LONGEST_MESSAGE = 1000
_PROBLEM_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")
_logger = logging.getLogger(__name__)
_keys = itertools.count(1)
# By the number that the FMU hands back; FMI 1 hands back only the instance's name.
_logs: "WeakValueDictionary[int | bytes | None, Log]" = WeakValueDictionary()


class Log:
    def __init__(self, plant: str) -> None:
        self.plant = plant
        self.key = next(_keys)
        self.messages = 0
        self.warnings = 0
        self.first_warning = ""
        self._problems: tuple[str, ...] = ()
        # A list while a point is only tried. What is said then is kept there, and not shown.
        self.aside: list[str] | None = None
        _logs[self.key] = self

    def answer_to(self, instance_name: bytes) -> None:
        _logs[instance_name] = self

    def add(self, status: int, text: str) -> None:
        text = text.strip()[:LONGEST_MESSAGE]
        if self.aside is not None:
            self.aside.append(text)
            return
        self.messages += 1
        if status == WARNING:
            self.warnings += 1
            self.first_warning = self.first_warning or text
        if status >= DISCARD and text not in self._problems:
            self._problems = (*self._problems[-2:], text)
        # Chatter must not use up the room for warnings.
        count = self.warnings if status == WARNING else self.messages
        if count <= MOST_SHOWN:
            more = " (later messages are only counted)" if count == MOST_SHOWN else ""
            level = logging.INFO if status == OK else logging.WARNING
            _logger.log(level, "plant '%s' says: %s%s", self.plant, text, more)

    def explain(self, problem: object) -> str:
        """The problem, followed by the last that the FMU said of problems."""
        said = " ".join(self._problems)
        return str(problem).rstrip(".") + (f". The FMU says: {said}" if said else "")


def problem_categories(description: Any) -> list[str]:
    """Some FMUs keep quiet about their errors until these are switched on."""
    return [c.name for c in description.logCategories if c.name in _PROBLEM_CATEGORIES]


def _receive(
    key: int | None, name: bytes | None, status: int, _: bytes, text: bytes | None
) -> None:
    log = _logs.get(key) or _logs.get(name) or Log((name or b"?").decode(errors="replace"))
    log.add(status, (text or b"").decode(errors="replace"))


_PRINTF_LOGGER = CFUNCTYPE(None, c_void_p, c_char_p, c_int, c_char_p, c_char_p)(_receive)
FMI3_LOGGER = fmi3LogMessageCallback(lambda key, *message: _receive(key, None, *message))


def attach_logger(callbacks: Any) -> None:
    """Fill in the logger of FMI 1 or 2, which takes printf's arguments.

    FMPy's proxy formats them. It keeps one target for the whole process, so set it every time.
    """
    callbacks.logger = _PRINTF_LOGGER
    if addLoggerProxy is not None:
        addLoggerProxy(byref(callbacks))
