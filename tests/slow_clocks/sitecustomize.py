"""With this folder on PYTHONPATH, Python's clocks read ten times longer: `make test-slow-clocks`.

Python imports this file as it starts, so it reaches child processes too. Sleeps and the timeouts of
the system keep their length.
"""

import functools
import os
import resource
import time

FACTOR = 10


class _Stretched:
    """No function: as an attribute of a class, that would become a method."""

    def __init__(self, clock, origin):
        functools.update_wrapper(self, clock)
        self._clock, self._origin = clock, origin

    def __call__(self):
        return self._origin + FACTOR * (self._clock() - self._origin)


def _stretch(name, origin=0):
    for clock, unit in ((name, 1), (f"{name}_ns", 10**9)):
        setattr(time, clock, _Stretched(getattr(time, clock), origin * unit))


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
