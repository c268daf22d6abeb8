"""An object that lives in a child process, so that its crash or hang is only an exception here.

It is a plain subprocess: multiprocessing would import the user's script again, and is not
allowed in the daemonic workers of a sweep.
"""

import logging
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from petc_master.errors import CosimError

_START_TIMEOUT = 120.0  # for Python and its imports, on a busy machine
_BEAT_SECONDS = 0.05
_logger = logging.getLogger(__name__)


class ChildDied(Exception):
    """Its text goes after "it", as in "it crashed with SIGSEGV"."""


class ChildHung(ChildDied):
    """It was killed by the watchdog."""


class Child:
    """`factory(*arguments)` makes the object, and must run none of an FMU's code.

    The child's temporary folder is its own, and goes with it.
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
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )
        self._answers: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self.is_alive = True
        try:
            self._ask((factory, arguments), _START_TIMEOUT)
        except BaseException:
            self.close()
            raise

    def call(self, method: str, *arguments: object) -> Any:
        """It raises the method's own CosimError, or ChildDied."""
        return self._ask((method, arguments), self._timeout)

    def close(self) -> None:
        if not self.is_alive:
            return
        self.is_alive = False
        if hasattr(os, "killpg") and self._process.returncode is None:
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)  # and any tool that the FMU started
        self._process.kill()
        self._process.wait()
        self._scratch.cleanup()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._answers.put(pickle.load(pipe))
        self._answers.put(("gone", None))

    def _ask(self, request: object, timeout: float) -> Any:
        if not self.is_alive:
            raise ChildDied("has stopped")
        try:
            assert self._process.stdin is not None
            with suppress(OSError):  # a child that is gone is noticed below
                _send(self._process.stdin, request)
            kind, content = self._await_answer(timeout)
        except BaseException:  # after Ctrl-C too, a late answer would be taken for the next one
            self.close()
            raise
        if kind == "error":
            raise content
        return content

    def _await_answer(self, timeout: float) -> tuple[str, Any]:
        deadline = time.monotonic() + timeout
        while True:
            try:
                kind, content = self._answers.get(timeout=max(deadline - time.monotonic(), 0))
            except queue.Empty:
                raise ChildHung(f"gave no answer within its timeout of {timeout:g} s") from None
            if kind == "log":
                _logger.log(content[0], "%s", content[1])
            elif kind == "beat":
                deadline = time.monotonic() + timeout
            elif kind == "gone":
                raise ChildDied(self._cause_of_death())
            else:
                return kind, content

    def _cause_of_death(self) -> str:
        try:
            return cause_of_death(self._process.wait(self._timeout))
        except subprocess.TimeoutExpired:
            return "closed its connection"


def cause_of_death(exit_code: int) -> str:
    with suppress(ValueError):
        return f"crashed with {signal.Signals(-exit_code).name}"
    return f"ended its process with the exit code {exit_code}"


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class _ToMaster(logging.Handler):
    """The child's end of the answers."""

    pipe: IO[bytes] | None = None
    last_beat = 0.0

    def send(self, kind: str, content: object) -> None:
        if self.pipe is not None and self.lock is not None:
            with self.lock:  # an FMU may log from a thread of its own
                _send(self.pipe, (kind, content))

    def emit(self, record: logging.LogRecord) -> None:
        self.send("log", (record.levelno, record.getMessage()))


_master = _ToMaster()


def beat() -> None:
    """In a long call: tell the watchdog that the work goes on."""
    if (now := time.monotonic()) - _master.last_beat > _BEAT_SECONDS:
        _master.last_beat = now
        _master.send("beat", None)


def serve(master: int) -> None:
    """The child's main function."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # FMUs print, and some wait for a key: keep them off the two pipes.
    requests, _master.pipe = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    scratch = os.environ["TMPDIR"]
    if os.name == "posix":
        threading.Thread(target=_follow, args=(master, scratch), daemon=True).start()
    logger = logging.getLogger("petc_master")
    logger.addHandler(_master)
    logger.setLevel(logging.INFO)
    served = None
    with suppress(EOFError, BrokenPipeError):
        while True:
            target, arguments = pickle.load(requests)
            try:
                if served is None:
                    served, result = target(*arguments), None
                else:
                    result = getattr(served, target)(*arguments)
            except CosimError as error:
                _master.send("error", error)
            else:
                _master.send("result", result)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _follow(master: int, scratch: str) -> None:
    """Die with the master, even while the FMU hangs."""
    while os.getppid() == master:
        time.sleep(0.2)
    shutil.rmtree(scratch, ignore_errors=True)
    os.killpg(os.getpid(), signal.SIGKILL)
