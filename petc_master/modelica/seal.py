"""A zip archive whose comment is the digest of all before it, so that any damage shows."""

import hashlib
import io
import zipfile
from collections.abc import Mapping
from pathlib import Path

_DIGEST_LENGTH = 64


def write_sealed(path: Path, members: Mapping[str, bytes]) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = bytes(_DIGEST_LENGTH)
        for name, data in members.items():
            member = zipfile.ZipInfo(name)  # with a fixed date, so that builds are repeatable
            member.external_attr = 0o100644 << 16
            archive.writestr(member, data, zipfile.ZIP_DEFLATED)
    body = buffer.getvalue()[:-_DIGEST_LENGTH]
    path.write_bytes(body + _digest(body))


def is_intact(path: Path) -> bool:
    try:
        data = path.read_bytes()
    except OSError:
        return False
    return data[-_DIGEST_LENGTH:] == _digest(data[:-_DIGEST_LENGTH])


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()
