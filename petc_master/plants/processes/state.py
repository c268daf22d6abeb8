"""The settings that all code in a process shares, and that some FMUs change."""

import ctypes
import locale
import os
import signal
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_GLOBAL_LOCALE = ctypes.c_void_p(-1)
_ENVIRONMENT_BYTES = 256  # more than any platform's fenv_t


class ProcessState:
    """As it is when this is made."""

    def __init__(self) -> None:
        self._folder = _working_folder()
        self._locale = locale.setlocale(locale.LC_ALL)
        self._decimal_mark = _decimal_mark()
        self._arithmetic = _arithmetic()
        self._environment = ctypes.create_string_buffer(_ENVIRONMENT_BYTES)
        _call("fegetenv", self._environment)

    def restore(self) -> str:
        """Put it back. It gives the changes that could alter a result, in words, if any."""
        changes = []
        if _arithmetic() != self._arithmetic:
            _call("fesetenv", self._environment)
            changes.append("the floating-point mode")
        if _decimal_mark() != self._decimal_mark:
            _call("uselocale", _GLOBAL_LOCALE)
            changes.append("the locale")
        if locale.setlocale(locale.LC_ALL) != self._locale:
            locale.setlocale(locale.LC_ALL, self._locale)
        if self._folder and _working_folder() != self._folder:
            with suppress(OSError):
                os.chdir(self._folder)
            changes.append("the working folder")
        for number in (signal.SIGINT, signal.SIGTERM):
            # Python does not notice that an FMU took its handler away.
            with suppress(ValueError, TypeError):  # in another thread, or with a handler in C
                signal.signal(number, signal.getsignal(number))
        return " and ".join(changes)


def _working_folder() -> Path | None:
    try:
        return Path.cwd()
    except OSError:
        return None


def _decimal_mark() -> object:
    return locale.localeconv()["decimal_point"]


def _arithmetic() -> object:
    """The mode, by what it does: the control word itself also holds flags that come and go."""
    if traps := _call("fegetexcept"):
        return traps  # the sums below would spring them
    one, tiny, least = 1.0, 2.0**-60, sys.float_info.min
    return one + tiny > one, one - tiny < one, -one - tiny < -one, least / 2 * 2 == least


def _call(function: str, *arguments: object) -> int:
    found = getattr(_c_library(), function, None)
    return int(found(*arguments)) if found else 0


@cache
def _c_library() -> Any:
    return ctypes.CDLL(None if os.name == "posix" else "ucrtbase")
