"""Files packed with gzip, bzip2 or zip, unpacked within the size limit."""

import bz2
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from .files import MAX_FILE_BYTES
from .notes import some

_PIECE = 2**24
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError)


def check_size(source: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ValueError(f"{source} unpacks past the limit of {MAX_FILE_BYTES:,} bytes for an input file. Use a part")


def _open_zip(source: str, content: bytes) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGE as error:
        raise ValueError(f"{source} is a damaged workbook or archive ({error}). Save or fetch it again") from None


def is_workbook(source: str, content: bytes) -> bool:
    """Whether this is a spreadsheet (.xls, .xlsx or .ods). For the zipped formats, also check the unpacked size."""
    if not content.startswith(b"PK"):
        return content.startswith(b"\xd0\xcf\x11\xe0")
    members = _open_zip(source, content).infolist() if content.startswith(b"PK\x03\x04") else []
    found = any(member.filename.startswith("xl/") or member.filename == "content.xml" for member in members)
    check_size(source, sum(member.file_size for member in members) * found)
    return found


def unpack(source: str, content: bytes, member: str | None, most: int | None = None) -> bytes:
    """A file's unpacked content, or at least its first `most` bytes. `member` chooses a file within a zip."""
    opener = _opener(source, content, member)
    if opener is None:
        return content if most is None else content[:most]
    unpacked = io.BytesIO()
    try:
        with opener() as stream:
            while (most is None or unpacked.tell() < most) and (piece := stream.read(most or _PIECE)):
                check_size(source, unpacked.tell() + len(piece))  # The declared size may be false.
                unpacked.write(piece)
    except _DAMAGE as error:
        raise ValueError(f"{source} cannot be unpacked ({error}). Pack or fetch it again") from None
    return unpacked.getvalue()


def _opener(source: str, content: bytes, member: str | None) -> Callable[[], Any] | None:
    if content.startswith(b"\x1f\x8b"):
        declared = int.from_bytes(content[-4:], "little")
        # Deflate shrinks at most 1,032 times, so a larger figure is the end of a file that was cut off.
        check_size(source, declared if declared <= 1_032 * len(content) else 0)
        return lambda: gzip.open(io.BytesIO(content))
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", content):
        return lambda: bz2.open(io.BytesIO(content))
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    archive = _open_zip(source, content)
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.[^/]|__MACOSX)", name)]
    chosen = [name for name in names if member is None or member in (name, name.rpartition("/")[2])]
    if member is None and len(chosen) > 1:
        chosen = [name for name in names if not re.search(r"(?i)(^|/)(readme|licen[cs]e)[^/]*$", name)]
    if len(chosen) != 1:
        raise ValueError(f"{source} holds {some(names) or 'no file'}. Choose one by adding #member=NAME to the path")
    check_size(source, archive.getinfo(chosen[0]).file_size)
    return lambda: archive.open(chosen[0])
