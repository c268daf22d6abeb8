"""Last words: which plant's FMU took the process down, and what to do about it. On Linux only.

A handler looks through the stack for an object with a `crash_suspect`, so calls pay nothing for it.
"""

import atexit
import ctypes
import faulthandler
import os
import signal
import sys
import threading
import traceback
from functools import cache

_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGILL", "SIGFPE", "SIGABRT")
_CALLERS_OF_FMUS = ("petc_master.plants.", "petc_master.engine.compiled.")
_ON_OWN_STACK = 0x08000000
_STACK_BYTES = 2**20
_PATIENCE_SECONDS = 5
_Handler = ctypes.CFUNCTYPE(None, ctypes.c_int)
_ExitHandler = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class _Action(ctypes.Structure):
    _fields_ = (
        ("handler", ctypes.c_void_p),
        ("mask", ctypes.c_ubyte * 128),
        ("flags", ctypes.c_int),
        ("restorer", ctypes.c_void_p),
    )


class _Stack(ctypes.Structure):
    _fields_ = (("start", ctypes.c_void_p), ("flags", ctypes.c_int), ("size", ctypes.c_size_t))


@cache
def announce_crashes() -> object:
    """Once, before any FMU is loaded: one that brings a virtual machine sets handlers after ours.

    The cache keeps alive what it gives, since the C library holds pointers to that.
    """
    if sys.platform != "linux":
        return None
    libc = ctypes.CDLL(None)
    earlier = {int(getattr(signal, name)): _Action() for name in _SIGNALS}

    is_leaving = threading.Event()

    def on_signal(number: int) -> None:
        libc.sigaction(number, ctypes.byref(earlier[number]), None)
        signal.alarm(_PATIENCE_SECONDS)  # the crash may have left a lock held
        _announce(f"crashed with {signal.Signals(number).name}")
        libc["raise"](number)

    def on_exit(_: object) -> None:
        if not is_leaving.is_set() and _announce("called exit()"):
            os._exit(1)  # its own code may be 0, which says that all went well

    handler, exit_handler = _Handler(on_signal), _ExitHandler(on_exit)
    memory = ctypes.create_string_buffer(_STACK_BYTES)  # the FMU may have overflowed its stack
    libc.sigaltstack(ctypes.byref(_Stack(ctypes.addressof(memory), 0, _STACK_BYTES)), None)
    ours = _Action(ctypes.cast(handler, ctypes.c_void_p), flags=_ON_OWN_STACK)
    for number, action in earlier.items():
        libc.sigaction(number, None, ctypes.byref(action))
        if not action.handler or faulthandler.is_enabled():  # any other may be in ordinary use
            libc.sigaction(number, ctypes.byref(ours), None)
    # Registered under a handle, it can be run and forgotten while Python is still there to run it.
    libc["__cxa_atexit"](exit_handler, None, memory)
    atexit.register(libc["__cxa_finalize"], memory)
    atexit.register(is_leaving.set)  # the last to be registered runs first
    return handler, exit_handler, memory


def _announce(what: str) -> bool:
    if not (plant := _suspect()):
        return False
    text = (
        f"Error: plant '{plant}': its FMU {what}, which ends the whole process\n"
        "Set isolate = true for that plant: a run then ends in order, and says when it happened.\n"
    )
    os.write(2, text.encode(errors="backslashreplace"))
    return True


def _suspect() -> str:
    # The FMU may have crashed in a thread of its own, while another waited for it.
    for top in (sys._getframe(), *sys._current_frames().values()):
        for frame, _ in traceback.walk_stack(top):
            if frame.f_globals.get("__name__", "").startswith(_CALLERS_OF_FMUS):
                for name in ("self", "plant", "recipe"):
                    if plant := getattr(frame.f_locals.get(name), "crash_suspect", ""):
                        return str(plant)
    return ""
