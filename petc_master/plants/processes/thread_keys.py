"""Whether this process is running out of POSIX thread keys.

It has about a thousand, and an OpenModelica FMU leaks one with every instance. With none left, the
next library to be loaded crashes the process.
"""

import ctypes
import os

_RESERVE = 64  # for the libraries that a run may still import


def are_scarce() -> bool:
    if os.name != "posix":
        return False
    libc = ctypes.CDLL(None)
    keys = [ctypes.c_ulong() for _ in range(_RESERVE)]
    taken = [key for key in keys if libc.pthread_key_create(ctypes.byref(key), None) == 0]
    for key in taken:
        libc.pthread_key_delete(key)
    return len(taken) < _RESERVE
