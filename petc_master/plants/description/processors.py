"""Which processor a shared library is for. Before FMI 3, its folder does not tell ARM from x86."""

import struct
from contextlib import suppress
from pathlib import Path

# By FMI 3's names.
_ELF = {3: "x86", 40: "aarch32", 62: "x86_64", 183: "aarch64"}
_PE = {0x14C: "x86", 0x1C4: "aarch32", 0x8664: "x86_64", 0xAA64: "aarch64"}
_MACH_O = {7: "x86", 12: "aarch32", 0x1000007: "x86_64", 0x100000C: "aarch64"}
_HEADER_BYTES = 4096


def processors_of(binary: Path) -> set[str]:
    """Several for a universal binary of macOS; none if its header does not say."""
    with suppress(OSError, struct.error), binary.open("rb") as file:
        return set(filter(None, _named_in(file.read(_HEADER_BYTES))))
    return set()


def _named_in(header: bytes) -> list[str | None]:
    def number(form: str, at: int) -> int:
        return int(struct.unpack_from(form, header, at)[0])

    if header.startswith(b"\x7fELF"):
        return [_ELF.get(number("<H", 18))]
    if header.startswith(b"MZ"):
        return [_PE.get(number("<H", number("<I", 0x3C) + 4))]
    if header.startswith((b"\xcf\xfa\xed\xfe", b"\xce\xfa\xed\xfe")):
        return [_MACH_O.get(number("<I", 4))]
    if header.startswith(b"\xca\xfe\xba\xbe"):
        return [_MACH_O.get(number(">I", 8 + 20 * part)) for part in range(number(">I", 4))]
    return []
