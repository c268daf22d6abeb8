"""A file that changes in whole steps, however its writer ends.

HDF5 changes its indices and lengths in place, in many writes, and a kill between two of them tears
the file. So it writes through this class. New space is written at once, as nothing points to it
yet. Changed pages wait for `commit`, which first copies them to a journal at the file's end and
then puts them in place. A reader that finds a whole journal there reads its pages instead.
"""

import errno
import io
import os
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np

_PAGE = 4096
_ENTRY = struct.Struct(f"<Q{_PAGE}s")  # a page's number and content
_FOOTER = struct.Struct("<QI8s")  # the entries' size and checksum, and the mark
_MARK = b"cosimjnl"


class JournaledFile(io.RawIOBase):
    """Mode "x" makes a new file."""

    def __init__(self, path: Path, mode: Literal["r", "x"]) -> None:
        self._file = io.FileIO(path, "r" if mode == "r" else "x+")
        self._position = 0
        self._size = self._committed = self._size_on_disk()
        self._pages = self._read_journal()
        self._failure: OSError | None = None
        # Rows for room that no reader looks at yet. Writes from this very array need no journal.
        self.unseen: np.ndarray | None = None
        if mode == "x":
            _keep_hdf5_tools_out(self._file)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def readinto(self, buffer: Any) -> int:
        start, target = self._position, memoryview(buffer).cast("B")
        target[:] = self._read(start, len(target))
        for number, on_page, part in _pieces(start, len(target)) if self._pages else ():
            if number in self._pages:
                target[part] = self._pages[number][on_page]
        self._position += len(target)
        return len(target)

    def write(self, buffer: Any) -> int:
        """It never fails, since HDF5 does not survive that; `commit` does."""
        start, data = self._position, memoryview(buffer).cast("B")
        held = min(max(_whole_pages(self._committed) - start, 0), len(data))
        is_unseen = self.unseen is not None and np.may_share_memory(self.unseen, data)
        if is_unseen and self._pages.keys().isdisjoint(_numbers(start, len(data))):
            held = 0
        if held < len(data) and not self._failure:
            try:
                self._write(start + held, data[held:])
            except OSError as error:
                self._failure = error
        for number, on_page, part in _pieces(start, len(data) if self._failure else held):
            if number not in self._pages:
                self._pages[number] = bytearray(self._read(number * _PAGE, _PAGE))
            self._pages[number][on_page] = data[part]
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def commit(self, spare: int) -> None:
        """Make the writes count, and keep this many bytes of the disk for a later commit."""
        if self._failure:
            raise self._failure
        end = _whole_pages(max(self._size, self._committed))
        _reserve(self._file, end, spare)
        entries = b"".join(_ENTRY.pack(*each) for each in self._pages.items())
        journal = entries + _FOOTER.pack(len(entries), zlib.crc32(entries), _MARK)
        at = max(end, self._size_on_disk() - len(journal))
        self._write(at, journal)
        # For readers that know no journal: HDF5's size of the file first, and its lengths last.
        for number in sorted(self._pages, key=lambda number: (number > 0, -number)):
            self._write(number * _PAGE, self._pages[number])
        self._write(at + len(entries), bytes(_FOOTER.size))
        self._pages, self._committed = {}, self._size
        if not spare:
            self._file.truncate(self._size)

    def roll_back(self) -> None:
        """Forget the writes since the last commit."""
        self._pages, self._size, self._failure = {}, self._committed, None

    def close(self) -> None:
        with suppress(AttributeError):  # the file could not be opened
            self._file.close()
        super().close()

    def _read_journal(self) -> dict[int, bytearray]:
        end = self._size - _FOOTER.size
        size, checksum, mark = _FOOTER.unpack(self._read(max(end, 0), _FOOTER.size))
        if mark != _MARK or size > end or size % _ENTRY.size:
            return {}
        entries = self._read(end - size, size)
        if zlib.crc32(entries) != checksum:
            return {}
        return {number: bytearray(page) for number, page in _ENTRY.iter_unpack(entries)}

    def _size_on_disk(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _read(self, start: int, size: int) -> bytes:
        self._file.seek(start)
        return self._file.read(size).ljust(size, b"\0")

    def _write(self, start: int, data: bytes | bytearray | memoryview) -> None:
        self._file.seek(start)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]


def _whole_pages(size: int) -> int:
    return -(-size // _PAGE) * _PAGE


def _numbers(start: int, size: int) -> range:
    return range(start // _PAGE, -(-(start + size) // _PAGE)) if size else range(0)


def _pieces(start: int, size: int) -> list[tuple[int, slice, slice]]:
    """For each page that a span touches: its number, the part of it, and the part of the span."""
    pieces = []
    for number in _numbers(start, size):
        base = number * _PAGE
        low, high = max(base, start), min(base + _PAGE, start + size)
        pieces.append((number, slice(low - base, high - base), slice(low - start, high - start)))
    return pieces


def _reserve(file: io.FileIO, start: int, size: int) -> None:
    if size and hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(file.fileno(), start, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise
        else:
            return
    # Where room cannot be set aside, zeros take it.
    missing = start + size - file.seek(0, os.SEEK_END) if size else 0
    while missing > 0:
        missing -= file.write(bytes(missing))


def _keep_hdf5_tools_out(file: io.FileIO) -> None:
    """With the lock that HDF5 itself takes on a file that it writes."""
    with suppress(ImportError, OSError):
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
