"""Messages on a pipe: a length, and then a pickle, or plain doubles where time counts."""

import os
import pickle
from array import array
from typing import Any

HEAD = 8  # one double: the bytes that follow it, and negative for a pickle
MOST_AT_ONCE = 2**16


class Pipes:
    """The two ends that one process has, by their descriptors."""

    def __init__(self, reading: int, writing: int) -> None:
        self.reading, self.writing = reading, writing
        self.unread = b""  # what has left the pipe, and is still to be received

    def send(self, message: tuple[Any, Any] | list[float]) -> None:
        if isinstance(message, list):
            self.write(array("d", [8 * len(message), *message]).tobytes())
        else:
            body = pickle.dumps(message)
            self.write(array("d", [-len(body)]).tobytes() + body)

    def receive(self) -> Any:
        """It raises EOFError."""
        length = int(array("d", self._take(HEAD))[0])
        body = self._take(abs(length))
        return pickle.loads(body) if length < 0 else array("d", body).tolist()

    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(self.writing, rest) :]

    def _take(self, size: int) -> bytes:
        parts, missing = [self.unread], size - len(self.unread)
        while missing > 0:
            if not (part := os.read(self.reading, MOST_AT_ONCE)):
                raise EOFError
            parts.append(part)
            missing -= len(part)
        data = b"".join(parts)
        self.unread = data[size:]
        return data[:size]
