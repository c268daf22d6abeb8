"""One call in a fork of this process, so that nothing that it breaks or leaves behind stays."""

import gc
import os
import pickle
from collections.abc import Callable
from typing import TypeVar

from petc_master.errors import CosimError
from petc_master.plants.processes.child import ChildDied, cause_of_death

Answer = TypeVar("Answer")


def in_a_fork(call: Callable[[], Answer]) -> Answer:
    """It raises the call's own CosimError, or ChildDied. With no fork, it is a plain call."""
    if not hasattr(os, "fork"):
        return call()
    reading, writing = os.pipe()
    if not (process := os.fork()):
        try:
            gc.freeze()  # a collection would copy most of the parent's memory
            with os.fdopen(writing, "wb") as pipe:
                try:
                    pickle.dump(call(), pipe)
                except CosimError as error:
                    pickle.dump(error, pipe)
        finally:
            os._exit(1)  # which is looked at only if no answer came
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        try:
            # Not to the end of the pipe, which a tool that the FMU started may hold open.
            answer: Answer = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            code = os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
            raise ChildDied(cause_of_death(code)) from None
    os.waitpid(process, 0)
    if isinstance(answer, CosimError):
        raise answer
    return answer
