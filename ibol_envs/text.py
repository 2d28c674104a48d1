"""Text on its way to a terminal, or to a stream that cannot encode all of it."""

import codecs
import re
import sys
from typing import Any

SPELL_OUT = "ibol.spell_out"
"""The name of an error handler for encoding."""
_SPELLINGS = {
    "ε": "eps",
    "Ψ": "Psi",
    "Φ": "Phi",
    "λ": "lambda",
    "−": "-",
    "─": "-",
    "×": "x",
    "±": "+/-",
    "…": "...",
    "≤": "<=",
    "≥": ">=",
    "†": "+",
    "‡": "++",
    "§": "!",
}


def plain(text: Any) -> str:
    """Text from users, without line breaks or a terminal's control codes."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def printable(text: str) -> str:
    """The text as standard output can take it. On Windows, once redirected, that is one code page."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Our own symbols are spelled in ASCII. Any other character is escaped, so that two names stay two."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(character, ascii(character)[1:-1]) for character in lacking), error.end


codecs.register_error(SPELL_OUT, _spell_out)
