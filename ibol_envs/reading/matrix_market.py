"""Matrix Market files, also as networkrepository.com publishes them: with one % sign, and the size in a comment."""

import io
import re
from typing import Any

from .files import MAX_FILE_BYTES
from .notes import note, warn

BANNER = re.compile(rb"(?i)\A[\xef\xbb\xbf\s]*%+ ?matrixmarket")
_SIZE_IN_A_COMMENT = re.compile(rb"(?m)^%+[ \t]*(\d+)[ \t]+(\d+)(?:[ \t]+(\d+))?[ \t]*$")
_FORM = "After its comments must come a line `rows columns entries`, and then a line `row column` for each, from 1"


def read_matrix_market(source: str, content: bytes) -> Any:
    from scipy.io import mminfo, mmread
    from scipy.sparse import coo_array

    text = BANNER.sub(b"%%MatrixMarket", content, 1).replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\n"
    try:
        text = _with_size_line(text)
        entries = mminfo(io.BytesIO(text))[2]
        if entries > min(MAX_FILE_BYTES, 2 * len(text)):
            raise ValueError(f"it announces {entries:,} entries, more than it can hold")
        return coo_array(mmread(io.BytesIO(text)))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise ValueError(f"{source} is not valid Matrix Market: {str(error).rstrip('.')}. {_FORM}") from None


def _with_size_line(text: bytes) -> bytes:
    """The text with a proper size line, made from a comment if the size is given only there.

    The comment holds the number of entries, before or after the number of nodes or of rows and columns. It is believed
    only if the file has that many entries. The entries keep their line numbers, for error messages.
    """
    banner, body = text[: text.index(b"\n")].lower().split(), re.search(rb"(?m)^[ \t]*[^%\s].*", text)
    if b"coordinate" not in banner or body is None:
        return text
    head, cells = text[: body.start()], body[0].split()
    comments = list(_SIZE_IN_A_COMMENT.finditer(head))
    if len(cells) == 3 and (not comments or b"pattern" in banner):
        return text
    lines = len(re.findall(rb"(?m)^[ \t]*[^%\s]", text))
    if len(cells) == 3 and cells[2] == b"%d" % (lines - 1) and not any(b"%d" % lines in c.groups() for c in comments):
        return text
    sizes = {
        (sides[0], sides[-1]): comment
        for comment in comments
        for numbers in [[int(number) for number in comment.groups() if number]]
        for sides, entries in ((numbers[1:], numbers[0]), (numbers[:-1], numbers[-1]))
        if entries == lines and (sides[0] == sides[-1] or b"general" in banner)
    }
    for (rows, columns), comment in sizes.items():
        line = head.count(b"\n", 0, comment.start()) + 1
        if len(sizes) > 1:
            raise ValueError(f"line {line}: the comments allow more than one size")
        tell = note if rows == columns else warn  # In a file that is cut, another number may match the entries.
        tell(f"the comment on line {line} is taken for the size, {rows:,} × {columns:,}. If wrong, add a size line.")
        others = head[: comment.start()] + head[comment.end() + 1 :]
        return others + b"%d %d %d\n" % (rows, columns, lines) + text[body.start() :]
    if len(cells) == 3:
        return text
    first = head.count(b"\n") + 1
    raise ValueError(f"line {first}: this is no size, and no comment above gives one with its {lines:,} entries")
