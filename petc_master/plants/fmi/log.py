"""An FMU's log messages, passed on to the user under the plant's name."""

import itertools
import logging
import re
from collections import deque
from ctypes import CFUNCTYPE, byref, c_char_p, c_int, c_void_p
from typing import Any
from weakref import WeakValueDictionary

from fmpy.fmi3 import fmi3LogMessageCallback

from petc_master.errors import InputError, suggest
from petc_master.plants.description.declared import Model
from petc_master.plants.fmi.instance import DISCARD, OK, WARNING, Instance

try:
    from fmpy.logging import addLoggerProxy
except OSError:  # FMPy does not ship it for every platform
    addLoggerProxy = None

MOST_SHOWN = 10
LONGEST_MESSAGE = 1000
_MOST_QUOTED = 3
# Tools name their categories freely: JModelica's errors are "logLevel2", described as "errors".
_OF_PROBLEMS = re.compile("error|fatal|warn|discard|fail|^logLevel[1-3]$", re.IGNORECASE)
_CALL = re.compile(r"\bfmi[123]?[A-Z][a-z]")
# The key `log`: everything, nothing, some categories, or by default what tells of problems.
Wish = bool | tuple[str, ...] | None
_logger = logging.getLogger(__name__)
_keys = itertools.count(1)
# By the number that the FMU hands back; FMI 1 hands back only the instance's name.
_logs: "WeakValueDictionary[int | bytes | None, Log]" = WeakValueDictionary()


class Log:
    def __init__(self, plant: str, model: Model, wish: Wish = None) -> None:
        self.plant = plant
        self.key = next(_keys)
        self.is_wanted = bool(wish)
        # To be switched on. As in FMI, none means all.
        self.categories = _categories(model, wish)
        self.is_on = bool(wish) or (wish is None and not model.is_own)
        self.messages = 0
        self.warnings = 0
        self.first_warning = ""
        # A list while a point is only tried. What is said then is kept there, and not shown.
        self.aside: list[str] | None = None
        self._may_say_more = not (wish is True or model.is_own)
        self._is_setting_up, self._traces_calls = True, False
        self._problems: deque[str] = deque(maxlen=_MOST_QUOTED)
        self._latest: deque[str] = deque(maxlen=_MOST_QUOTED)
        _logs[self.key] = self

    @property
    def hears_all(self) -> bool:
        return self.is_on and not self.categories

    def answer_to(self, instance_name: bytes) -> None:
        _logs[instance_name] = self

    def end_set_up(self, instance: Instance) -> None:
        """A trace of every call slows a run severalfold, and such FMUs tell errors unasked."""
        self._is_setting_up = False
        if self._traces_calls and self.is_on:
            self.is_on = False
            instance.stop_logging()
        self._latest.clear()

    def add(self, status: int, text: str) -> None:
        text = text.strip()[:LONGEST_MESSAGE]
        if self.aside is not None:
            self.aside.append(text)
            return
        if status < DISCARD:
            self._latest.append(text)
        elif text not in self._problems:
            self._problems.append(text)
        if status == OK and self._is_setting_up and self.hears_all and not self.is_wanted:
            self._traces_calls |= bool(_CALL.search(text))
            return  # it was switched on only to learn of failures
        self.messages += 1
        if status == WARNING:
            self.warnings += 1
            self.first_warning = self.first_warning or text
        # Chatter must not use up the room for warnings.
        count = 0 if self.is_wanted else self.warnings if status == WARNING else self.messages
        if count <= MOST_SHOWN:
            more = " (later messages are only counted)" if count == MOST_SHOWN else ""
            level = logging.INFO if status == OK and not self.is_wanted else logging.WARNING
            _logger.log(level, "plant '%s' says: %s%s", self.plant, text, more)

    def explain(self, problem: object) -> str:
        """The problem, followed by the last that the FMU said of problems, or else of anything."""
        text = str(problem).rstrip(".")
        if self._problems:
            return f"{text}. The FMU says: {' '.join(self._problems)}"
        if getattr(problem, "status", OK) < DISCARD:  # not the FMU's own verdict
            return text
        if self._latest:
            return f"{text}. The FMU last said: {' '.join(dict.fromkeys(self._latest))}"
        return f"{text}. The FMU gives no reason" + "; log = true may show one" * self._may_say_more


def _categories(model: Model, wish: Wish) -> list[str]:
    if wish is True or (model.shares_an_interpreter and not wish):
        return []  # PythonFMU logs its exceptions in no declared category
    # With none for problems it must be all, since some FMUs keep quiet about errors until asked.
    return [
        each.name
        for each in model.description.logCategories
        if _OF_PROBLEMS.search(each.name)
        or re.search("error|fatal", each.description or "", re.IGNORECASE)
        or (wish and each.name in wish)
    ]


def check_categories(model: Model, wish: Wish) -> None:
    declared = [each.name for each in model.description.logCategories]
    for name in wish if isinstance(wish, tuple) else ():
        if name not in declared:
            raise InputError(
                f"{model.name} declares no log category '{name}'",
                f"{suggest(name, declared)} With log = true it logs everything.",
                key="log",
            )


def _receive(
    key: int | None, name: bytes | None, status: int, _: bytes, text: bytes | None
) -> None:
    message = (text or b"").decode(errors="replace")
    if log := _logs.get(key) or _logs.get(name):
        log.add(status, message)
    elif status != OK:
        _logger.warning("an FMU says: %s", message.strip()[:LONGEST_MESSAGE])


_PRINTF_LOGGER = CFUNCTYPE(None, c_void_p, c_char_p, c_int, c_char_p, c_char_p)(_receive)
FMI3_LOGGER = fmi3LogMessageCallback(lambda key, *message: _receive(key, None, *message))


def attach_logger(callbacks: Any) -> None:
    """Fill in the logger of FMI 1 or 2, which takes printf's arguments.

    FMPy's proxy formats them. It keeps one target for the whole process, so set it every time.
    """
    callbacks.logger = _PRINTF_LOGGER
    if addLoggerProxy is not None:
        addLoggerProxy(byref(callbacks))
