"""Child processes that only their master ends, on POSIX and on Windows.

Windows has no sessions and no group to kill, so there psutil finds the processes.
"""

import os
import signal
import sys
import time
from contextlib import suppress
from typing import Any

_CREATE_NEW_PROCESS_GROUP = 0x200  # `subprocess` has it only on Windows


def out_of_reach() -> dict[str, Any]:
    """Arguments of Popen that keep the terminal's Ctrl-C from the child."""
    if sys.platform == "win32":
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def ignore_the_keyboard() -> None:
    """In a child. On Windows, Ctrl-Break reaches every process of the console, in any group."""
    for name in ("SIGINT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)


def take_standard_input() -> int:
    """Give it another descriptor, and leave nothing in its place.

    FMUs may wait for a key. And on Windows, loading a library can hang while a thread reads it.
    """
    taken, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return taken


def kill_with_descendants(child: int) -> None:
    """Of a process that was started `out_of_reach`. It may be the caller."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(child, signal.SIGKILL)
        return
    import psutil

    with suppress(psutil.Error):
        root = psutil.Process(child)
        for process in (*root.children(recursive=True), root):
            with suppress(psutil.Error):
                process.kill()


def wait_for_the_end_of(master: int) -> None:
    if hasattr(os, "killpg"):
        while os.getppid() == master:
            time.sleep(0.2)
        return
    # There an orphan keeps its parent's number, and a venv's launcher may stand between the two.
    import psutil

    with suppress(psutil.NoSuchProcess):
        psutil.Process(master).wait()
