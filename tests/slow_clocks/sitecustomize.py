"""With this folder on PYTHONPATH, Python's clocks read ten times longer: `make test-slow-clocks`.

Python imports this file as it starts, so it reaches child processes too. Sleeps and the timeouts of
the system keep their length.
"""

import os
import resource
import time

FACTOR = 10


def _stretch(name, origin=0):
    seconds, nanoseconds = getattr(time, name), getattr(time, f"{name}_ns")
    setattr(time, name, lambda: origin + FACTOR * (seconds() - origin))
    setattr(time, f"{name}_ns", lambda: origin * 10**9 + FACTOR * (nanoseconds() - origin * 10**9))


def _times(real=os.times):
    return os.times_result(FACTOR * each for each in real())


def _getrusage(who, real=resource.getrusage):
    user, system, *counts = real(who)
    return resource.struct_rusage((FACTOR * user, FACTOR * system, *counts))


for _name in ("monotonic", "perf_counter", "process_time", "thread_time"):
    _stretch(_name)
# All processes of one run must agree on the date.
_stretch("time", int(os.environ.setdefault("SLOW_CLOCKS_SINCE", str(int(time.time())))))
os.times, resource.getrusage = _times, _getrusage
