"""Write a result folder from another process, so that no disk stands in a deadline's way."""

import contextlib
import pickle
import queue
import subprocess
import sys
import threading
from typing import Any

from petc_master.results.storage.folder import FolderStore
from petc_master.results.storage.store import Store, Summary, Tables


class BackgroundStore(Store):
    """It takes the arguments of FolderStore, and raises its errors at a later call."""

    def __init__(self, *arguments: Any) -> None:
        # In a session of its own, the terminal's Ctrl-C does not reach it before the last rows do.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._failure: Exception | None = None
        self._requests: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._call("open", arguments)
        if self._failure:
            self._process.communicate()
            raise self._failure
        self._thread = threading.Thread(target=self._forward, daemon=True)
        self._thread.start()

    def append(self, tables: Tables) -> None:
        if self._failure:
            raise self._failure
        self._requests.put(("append", tables))

    def close(self, summary: Summary) -> None:
        self._requests.put(("close", summary))
        self._thread.join()
        self._process.communicate()
        if self._failure and summary["status"] == "complete":
            raise self._failure

    def _forward(self) -> None:
        while (request := self._requests.get())[0] == "append":
            if not self._failure:
                self._call(*request)
        summary = request[1]
        if self._failure and summary["status"] == "complete":
            summary = summary | {"status": "failed", "reason": f"writing failed: {self._failure}"}
        self._call("close", summary)

    def _call(self, method: str, argument: Any) -> None:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump((method, argument), self._process.stdin)
            self._process.stdin.flush()
            self._failure = pickle.load(self._process.stdout) or self._failure
        except (OSError, EOFError):
            self._failure = OSError("the process that writes them has ended")


def _serve() -> None:
    store = None
    # The pipe closes when the master ends, however it ends.
    with contextlib.suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
        while True:
            method, argument = pickle.load(sys.stdin.buffer)
            failure = None
            try:
                if store is None:
                    store = FolderStore(*argument)
                else:
                    getattr(store, method)(argument)
            except Exception as error:
                failure = error
            pickle.dump(failure, sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
