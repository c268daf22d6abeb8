"""Write a result folder from another process, so that no disk stands in a deadline's way."""

import contextlib
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from petc_master.children import ignore_the_keyboard, out_of_reach
from petc_master.results.storage.folder import Destination, FolderStore
from petc_master.results.storage.manifest import Manifest
from petc_master.results.storage.store import Store, Summary, Tables


class BackgroundStore(Store):
    """A FolderStore whose `append` does not wait, and raises its error at a later call."""

    def __init__(self, destination: Destination) -> None:
        # The terminal's Ctrl-C must not reach it before the last rows and the summary do.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            **out_of_reach(),
        )
        self._failure: Exception | None = None
        self._thread = ThreadPoolExecutor(1)
        try:
            self._wait_for("open", destination)
        except BaseException:
            self.release()
            raise

    def describe(self, manifest: Manifest, inputs: bytes, is_fast: bool = False) -> None:
        self._wait_for("describe", manifest, inputs, is_fast)

    def append(self, tables: Tables) -> None:
        if self._failure:
            raise self._failure
        self._thread.submit(self._forward, tables)

    def settle(self, status: str) -> bool:
        return bool(self._wait_for("settle", status))

    def close(self, summary: Summary) -> None:
        if self._failure and summary["status"] == "complete":
            reason = f"writing failed: {self._failure}"
            self._wait_for("close", summary | {"status": "failed", "reason": reason})
            raise self._failure
        self._wait_for("close", summary)

    def release(self) -> None:
        self._thread.shutdown()
        self._process.communicate()

    def _forward(self, tables: Tables) -> None:
        try:
            if not self._failure:
                self._call("append", tables)
        except Exception as error:
            self._failure = error

    def _wait_for(self, method: str, *arguments: Any) -> Any:
        return self._thread.submit(self._call, method, *arguments).result()

    def _call(self, method: str, *arguments: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump((method, arguments), self._process.stdin)
            self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
        except (OSError, EOFError):
            raise OSError("the process that writes them has ended") from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def _serve() -> None:
    ignore_the_keyboard()
    store = None
    # The pipe closes when the master ends, however it ends.
    with contextlib.suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
        while True:
            method, arguments = pickle.load(sys.stdin.buffer)
            try:
                if store is None:
                    store, answer = FolderStore(*arguments), None
                else:
                    answer = getattr(store, method)(*arguments)
            except Exception as error:
                answer = error
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    if store:
        store.release()


if __name__ == "__main__":
    _serve()
