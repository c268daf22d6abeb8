"""Let Ctrl-C and SIGTERM end a run in order."""

import signal
import threading
from types import FrameType
from typing import Any, Self

from petc_master.errors import RunInterruptedError

_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Windows' Ctrl-Break
    if hasattr(signal, name)
]


class Interrupts:
    """While `deferring`, a first signal is only noted, and `check` raises it at a safe point.

    Otherwise, and at a second signal unless `shielded`, every `with` block unwinds at once. That
    takes a KeyboardInterrupt, which no `except Exception` stops; it leaves as the usual error.
    """

    def __init__(self) -> None:
        self.deferring = False
        self.shielded = False
        self._received = ""
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                # nohup ignores the hang-up on purpose.
                if (
                    number != getattr(signal, "SIGHUP", None)
                    or signal.getsignal(number) != signal.SIG_IGN
                ):
                    self._handlers[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if kind is KeyboardInterrupt:
            raise self.error() from None

    def received(self) -> bool:
        return bool(self._received)

    def check(self) -> None:
        if self._received:
            raise self.error()

    def error(self) -> RunInterruptedError:
        return RunInterruptedError(f"interrupted by {self._received or 'Ctrl-C'}")

    def _handle(self, number: int, frame: FrameType | None) -> None:
        is_urgent = self.received() or not self.deferring
        self._received = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
        if is_urgent and not self.shielded:
            raise KeyboardInterrupt
