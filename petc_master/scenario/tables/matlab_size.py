"""How much a MATLAB file holds, counted before any of it is built in memory."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from petc_master.errors import InputError
from petc_master.text import MEBIBYTE

MOST_ARRAYS = 1_000_000
_HEADER_BYTES = 128
# In versions 5 to 7, each element has a tag of two 32-bit words: its type and its size in bytes.
_TAG_BYTES = 8
_ARRAY, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE = 1, 2, 3, 16, 17


@dataclass
class Allowance:
    path: Path
    most_bytes: int
    size: int = 0
    arrays: int = 0

    def take(self, size: int, arrays: int = 0) -> None:
        self.size += size
        self.arrays += arrays
        if self.size > self.most_bytes:
            raise InputError(
                f"unpacked, it exceeds the limit of {self.most_bytes // MEBIBYTE} MiB",
                "Save only the variables and the rows that the run needs.",
                file=self.path,
            )
        if self.arrays > MOST_ARRAYS:
            raise InputError(
                f"its cells and fields exceed the limit of {MOST_ARRAYS:,} arrays",
                "Save each signal as one vector.",
                file=self.path,
            )


def count_variables(file: BinaryIO, allowance: Allowance) -> None:
    """scipy tells a struct's shape, but not the size of what is in it."""
    file.seek(_HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    while len(tag := file.read(_TAG_BYTES)) == _TAG_BYTES:
        kind, stored = struct.unpack(f"{order}II", tag)
        end = file.tell() + stored
        if kind == _COMPRESSED:
            blocks = _inflated(file, stored)
        else:
            file.seek(-_TAG_BYTES, 1)
            blocks = _blocks(file, _TAG_BYTES + stored)
        first = next(blocks, b"")
        _, size, _, _, flags = struct.unpack_from(f"{order}5I", first)
        allowance.take(size, 1)
        if flags & 0xFF in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
            allowance.take(0, _arrays_in(first[_TAG_BYTES:], order))
            for block in blocks:
                allowance.take(0, _arrays_in(block, order))
        file.seek(end)
    file.seek(0)


def _arrays_in(block: bytes, order: str) -> int:
    """An array's tag is followed by that of its flags, unless the array is empty."""
    tags = np.frombuffer(block, f"{order}u4", len(block) // _TAG_BYTES * 2).reshape(-1, 2)
    found = np.flatnonzero(tags[:-1, 0] == _ARRAY)
    return int(np.count_nonzero((tags[found, 1] == 0) | (tags[found + 1] == (6, 8)).all(axis=1)))


def _blocks(file: BinaryIO, size: int) -> Iterator[bytes]:
    while size and (block := file.read(min(size, MEBIBYTE))):
        size -= len(block)
        yield block


def _inflated(file: BinaryIO, size: int) -> Iterator[bytes]:
    """In blocks of one size but for the last, so that no tag is cut in two."""
    stream, block = zlib.decompressobj(), b""
    for packed in _blocks(file, size):
        while len(block := block + stream.decompress(packed, MEBIBYTE - len(block))) == MEBIBYTE:
            yield block
            packed, block = stream.unconsumed_tail, b""
    yield block
