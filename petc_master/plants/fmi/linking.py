"""Keeping the libraries that an FMU ships to that FMU.

The system's loader hands out a library that is already loaded to whoever asks for its name. So on
Linux, a copy of the binary is made to ask for its own libraries by their paths.
"""

import mmap
import re
import shutil
import struct
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

_LIBRARY = re.compile(r".+\.(so(\.[0-9]+)*|dll|dylib)")
# A process can hold only one of each of these.
_OF_THE_SYSTEM = re.compile(r"(ld-.*|lib(c|m|dl|rt|pthread|util|resolv|gcc_s))\.so.*")
_ELF_64_LITTLE = b"\x7fELF\x02\x01"
_DYNAMIC_SYMBOLS, _WEAK, _UNIQUE = 11, 2, 10
# These must stay one with those in the C++ library.
_OF_CPP_LIBRARY = re.compile(rb"_Z(GV|T[ISV])?Z?(NK?)?(S[tabsiod]|9__gnu_cxx)")


def helpers(folder: Path, binary: Path) -> dict[str, Path]:
    """The other libraries in an FMU's folder that fit its binary, by name."""
    places = (folder / "resources", folder / "binaries", binary.parent)  # the last one wins
    return {
        path.name: path
        for place in places
        for path in sorted(place.rglob("*"))
        if _LIBRARY.fullmatch(path.name)
        and not _OF_THE_SYSTEM.fullmatch(path.name)
        and path.name != binary.name
        and path.is_file()
        and _machine(path) == _machine(binary)
    }


def needs_relinking(folder: Path, binary: Path) -> bool:
    if sys.platform != "linux":
        return False
    return bool(helpers(folder, binary)) or any(_process_wide_symbols(binary))


def relink(folder: Path, binary: Path, *, everything: bool) -> set[str]:
    """Change a copy of an FMU. It gives the helpers that nothing else can now get hold of.

    With `everything`, those that the binary loads as it runs are bound to their own helpers too.
    """
    if sys.platform != "linux":
        return set()
    shipped, bound, waiting = helpers(folder, binary), set[str](), [binary]
    waiting += shipped.values() if everything else ()
    done = set[Path]()
    while waiting:
        if (library := waiting.pop()) in done:
            continue
        done.add(library)
        _make_symbols_private(library)
        needed = (_patchelf(library, "--print-needed") or "").split() if shipped else []
        own = [name for name in needed if name in shipped]
        changes = [part for name in own for part in ("--replace-needed", name, str(shipped[name]))]
        if library != binary:
            changes += ("--set-soname", str(library))
        if changes and _patchelf(library, *changes) is None:
            return set()
        waiting += [shipped[name] for name in own]
        bound.update(own)
    if shipped:
        _patchelf(binary, "--add-rpath", "$ORIGIN")  # for those that it loads as it runs
    return bound


def _patchelf(library: Path, *arguments: str) -> str | None:
    """What it prints; None if it is missing or fails."""
    program = shutil.which("patchelf", path=sysconfig.get_path("scripts")) or "patchelf"
    try:
        command = [program, *arguments, str(library)]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, ValueError, subprocess.CalledProcessError):
        return None


def _machine(library: Path) -> bytes:
    with library.open("rb") as file:
        header = file.read(20)
    return header[:6] + header[18:] if header.startswith(b"\x7fELF") else header[:2]


def _make_symbols_private(library: Path) -> None:
    with library.open("r+b") as file:
        for place, info in list(_process_wide_symbols(library)):
            file.seek(place)
            file.write(bytes([_WEAK << 4 | info & 0xF]))


def _process_wide_symbols(library: Path) -> Iterator[tuple[int, int]]:
    """Where the binding of each "GNU unique" symbol stands, and its byte.

    GCC marks C++'s inline and template statics so, and even copies of a library then share them.
    """
    if not _machine(library).startswith(_ELF_64_LITTLE):
        return
    with library.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as elf:
        try:
            table, size, count = struct.unpack_from("<Q10xHH", elf, 0x28)
            sections = [
                struct.unpack_from("<4xI16xQQI", elf, table + k * size) for k in range(count)
            ]
            for kind, start, length, link in sections:
                symbols = elf[start : start + length] if kind == _DYNAMIC_SYMBOLS else b""
                for k, (name, info) in enumerate(struct.iter_unpack("<IB19x", symbols)):
                    at = sections[link][1] + name
                    if info >> 4 == _UNIQUE and not _OF_CPP_LIBRARY.match(elf[at : at + 32]):
                        yield start + 24 * k + 4, info
        except (struct.error, IndexError):
            return  # the loader will say what is wrong with the file
