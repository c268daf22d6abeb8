"""An object that lives in a child process, so that its crash or hang is only an exception here.

It is a plain subprocess: multiprocessing would import the user's script again, and is not
allowed in the daemonic workers of a sweep.
"""

import logging
import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from array import array
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from petc_master.children import (
    ignore_the_keyboard,
    kill_with_descendants,
    out_of_reach,
    take_standard_input,
    wait_for_the_end_of,
)
from petc_master.errors import CosimError
from petc_master.plants.processes.messages import HEAD, Pipes

_START_TIMEOUT = 120.0  # for Python and its imports, on a busy machine
_BEAT_SECONDS = 0.05
_MOST_IN_ONE_WRITE = 472  # bytes that no pipe splits, and that Python allocates quickly
_FIRST_WINDOWS_FAULT = 0xC0000000
_logger = logging.getLogger(__name__)


class ChildDied(Exception):
    """Its text goes after "it", as in "it crashed with SIGSEGV"."""


class ChildHung(ChildDied):
    """It was killed by the watchdog."""

    earned = 0.0  # the seconds that `tell_progress` gave it since the watchdog last began anew


class Child:
    """`factory(*arguments)` makes the object, and must run none of an FMU's code.

    The child's temporary folder is its own, and goes with it. If the object has a `receive`, that
    takes the requests from the pipes.
    """

    def __init__(
        self,
        timeout: float,
        factory: Callable[..., object],
        *arguments: object,
        quiet: bool = False,
    ) -> None:
        self._timeout = timeout
        self._scratch = tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True)
        paths = os.pathsep.join(str(Path(each).absolute()) for each in sys.path if each)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({os.getpid()})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
            env={**os.environ, "PYTHONPATH": paths, "TMPDIR": self._scratch.name},
            **out_of_reach(),
        )
        assert self._process.stdin and self._process.stdout
        self._files = self._process.stdout, self._process.stdin
        self._pipes = Pipes(*(file.fileno() for file in self._files))
        # While what this gives changes, the child is not hung.
        self.sign_of_life: Callable[[], object] = lambda: None
        # Answers are read with no thread between, which would double the cost of a call.
        self._silence = 0.0  # in seconds, as the watchdog has counted them
        self._patience = math.inf
        self._earned = 0.0
        self._is_hung = False
        self._closing = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()
        self.is_alive = True
        try:
            self._ask((factory, arguments), _START_TIMEOUT)
        except BaseException:
            self.close()
            raise

    def call(self, method: str, *arguments: object) -> Any:
        """It raises the method's own CosimError, or ChildDied."""
        return self._ask((method, arguments), self._timeout)

    def order(self, numbers: list[float]) -> list[float]:
        """A quick `call` of the object's `obey`. The first of the numbers is room for their head.

        This is the cost of an isolated sample, so the usual case is written out here.
        """
        pipes, self._silence, self._patience = self._pipes, 0.0, self._timeout
        numbers[0] = size = 8 * len(numbers) - HEAD
        if size > _MOST_IN_ONE_WRITE or pipes.unread or not self.is_alive:
            return list(self._ask(numbers[1:], self._timeout))
        try:
            os.write(pipes.writing, array("d", numbers))
            data = os.read(pipes.reading, _MOST_IN_ONE_WRITE)
        except OSError:
            data = b""
        except BaseException:
            self._patience = math.inf
            self.close()
            raise
        if data and not len(data) % 8:
            answer = array("d", data).tolist()
            if answer.pop(0) == len(data) - HEAD:
                self._patience = math.inf
                return answer
        pipes.unread = data
        return list(self._ask(None, self._timeout))

    def close(self) -> None:
        was_alive, self.is_alive = self.is_alive, False
        if was_alive:
            self._closing.set()
            self._kill()
            self._process.wait()
            self._scratch.cleanup()
        if self._patience == math.inf:  # or else another thread uses them, and closes them
            for file in self._files:
                file.close()

    def _kill(self) -> None:
        if self._process.returncode is None:
            kill_with_descendants(self._process.pid)  # and any tool that the FMU started
        self._process.kill()

    def _watch(self) -> None:
        """It counts its own naps, so a master that was suspended does not blame the child."""
        nap = min(max(self._timeout / 20, 0.01), 1.0)
        seen = None
        while not self._closing.wait(nap):
            if seen != (seen := self.sign_of_life()):
                self._silence = 0.0
            if self._silence >= self._patience:
                self._is_hung = True
                self._kill()
            self._silence += nap

    def _ask(self, request: tuple[Any, Any] | list[float] | None, timeout: float) -> Any:
        """With no request, it goes on waiting for an answer."""
        self._silence, self._patience = self._silence * (request is None), timeout
        try:
            if not self.is_alive:
                raise ChildDied("has stopped")
            with suppress(OSError):  # a child that is gone is noticed below
                if request is not None:
                    self._pipes.send(request)
            kind, content = self._await_answer(timeout)
        except BaseException:  # after Ctrl-C too, a late answer would be taken for the next one
            self._patience = math.inf
            self.close()
            raise
        self._patience = math.inf
        if kind == "error":
            raise content
        return content

    def _await_answer(self, timeout: float) -> tuple[str, Any]:
        while True:
            try:
                message = self._pipes.receive()
            except (EOFError, OSError, pickle.UnpicklingError):
                if self._is_hung:
                    hung = ChildHung(f"gave no answer within its timeout of {timeout:g} s")
                    hung.earned = self._earned
                    raise hung from None
                self._patience = sys.float_info.max  # its own end is the cause to be told
                raise ChildDied(self._cause_of_death()) from None
            kind, content = ("result", message) if isinstance(message, list) else message
            if kind == "log":
                _logger.log(content[0], "%s", content[1])
            elif kind == "progress":
                self._allow(content[0])
            else:
                return kind, content

    def _allow(self, seconds: float) -> None:
        self._silence = max(self._silence - seconds, 0.0)
        self._earned = self._earned + seconds if seconds < math.inf else 0.0

    def _cause_of_death(self) -> str:
        try:
            return cause_of_death(self._process.wait(self._timeout))
        except subprocess.TimeoutExpired:
            return "closed its connection"


def cause_of_death(exit_code: int) -> str:
    if exit_code >= _FIRST_WINDOWS_FAULT:
        return f"crashed with the status 0x{exit_code:X}"
    with suppress(ValueError):
        return f"crashed with {signal.Signals(-exit_code).name}"
    return f"ended its process with the exit code {exit_code}"


class _ToMaster(logging.Handler):
    """The child's end of the answers."""

    pipes: Pipes | None = None
    last_beat = 0.0

    def send(self, message: tuple[str, Any] | list[float]) -> None:
        if self.pipes is not None and self.lock is not None:
            with self.lock:  # an FMU may log from a thread of its own
                self.pipes.send(message)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(("log", (record.levelno, record.getMessage())))


_master = _ToMaster()
# The death of one of an FMU's tools must not end the child before it has killed the others.
_ending = threading.Lock()


def beat() -> None:
    """In a long call: tell the watchdog that the work goes on."""
    if (now := time.monotonic()) - _master.last_beat > _BEAT_SECONDS:
        _master.last_beat = now
        tell_progress(math.inf)


def tell_progress(seconds: float) -> None:
    """In a long call: take so much off the time that the watchdog has counted."""
    _master.send(("progress", [seconds]))


def serve(master: int) -> None:
    """The child's main function."""
    ignore_the_keyboard()
    # FMUs print, and some wait for a key: keep them off the two pipes.
    pipes = _master.pipes = Pipes(take_standard_input(), os.dup(1))
    os.dup2(2, 1)
    scratch = os.environ["TMPDIR"]
    threading.Thread(target=_follow, args=(master, scratch), daemon=True).start()
    logger = logging.getLogger("petc_master")
    logger.addHandler(_master)
    logger.setLevel(logging.INFO)
    served: Any = None
    with suppress(EOFError, BrokenPipeError):
        while True:
            try:
                request = getattr(served, "receive", Pipes.receive)(pipes)
                if isinstance(request, list):
                    answer = served.obey(request)
                elif served is None:
                    served, answer = request[0](*request[1]), ("result", None)
                else:
                    answer = "result", getattr(served, request[0])(*request[1])
            except CosimError as error:
                answer = "error", error
            _master.send(answer)
    with _ending:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


def _follow(master: int, scratch: str) -> None:
    """Die with the master, even while the FMU hangs."""
    wait_for_the_end_of(master)
    with _ending:
        shutil.rmtree(scratch, ignore_errors=True)
        kill_with_descendants(os.getpid())
