"""A thread that keeps asking for a slave's state, whatever else the master is doing."""

import threading
from collections.abc import Callable

from petc_master.hil.links import LinkError

_SHORTEST_PAUSE = 0.001


class Heartbeat:
    def __init__(self, beat: Callable[[], float]) -> None:
        """`beat` asks if that is due, and gives the seconds until it is due again."""
        self._beat = beat
        self._failure: LinkError | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def _keep(self) -> None:
        try:
            while not self._stopping.wait(max(self._beat(), _SHORTEST_PAUSE)):
                pass
        except LinkError as error:
            self._failure = error
