"""Finding the encoding of a text file."""

import codecs

from .files import FilePath, read_bytes

_PIECE = 2**24


def read_text(path: FilePath) -> str:
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a workbook or an archive. Save it as plain text")
    return as_utf8(str(path), content, None)[0].decode()


def as_utf8(source: str, content: bytes, encoding: str | None, *, whole: bool = True) -> tuple[bytes, str]:
    """The text in UTF-8, and its encoding: `encoding` if given, else UTF-16 or -32 if evident, UTF-8, or Windows-1252.

    Unless the content is `whole`, it may end in the middle of a character.
    """
    for candidate in [encoding] if encoding else _marked_encoding(content) or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content if candidate == "utf-8" and content.isascii() else _recoded(content, candidate, whole)
        except LookupError:
            raise ValueError(f"unknown encoding {candidate!r}. Try utf-8, cp1252 or cp1251") from None
        except UnicodeError:
            if candidate == "utf-8":
                _refuse_damaged_utf8(source, content)
            continue
        while text.startswith(codecs.BOM_UTF8):
            text = text[len(codecs.BOM_UTF8) :]
        if b"\0" not in text:
            return text.rstrip(b"\x1a"), candidate
    raise ValueError(f"{source} is not {encoding or 'readable'} text. Save it as CSV in UTF-8")


def _recoded(content: bytes, encoding: str, whole: bool) -> bytes:
    """Convert to UTF-8 piece by piece, since a Python string can take four times the memory of the file."""
    decoder, starts = codecs.getincrementaldecoder(encoding)(), range(0, len(content), _PIECE)
    return b"".join(decoder.decode(content[at : at + _PIECE], whole and at == starts[-1]).encode() for at in starts)


def _refuse_damaged_utf8(source: str, content: bytes) -> None:
    """Raise if the content is mostly valid UTF-8 beyond ASCII. Reading it as a code page would garble every accent."""
    text = content.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) - damaged >= damaged:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise ValueError(f"{source}, line {line}: a damaged character in UTF-8 text. Retype it") from None


def _marked_encoding(content: bytes) -> list[str]:
    if content.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return ["utf-32"]
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return ["utf-16"]
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > min(len(content), 2000) // 4:  # Latin text in UTF-16 has a zero in every other byte.
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return []
