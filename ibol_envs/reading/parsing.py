"""pandas' parser, run on pieces of a text side by side. Each piece shrinks to codes before the next is read.

pandas is never asked for numbers or categories, in which `007` would become 7 in some pieces and not in others. It
gives text, or for speed, bytes of a fixed width.
"""

import io
import os
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Array, Ints
from ..kernels.compiled import kernel
from ..progress import progress_bar
from .cells import Column, compact, recoded
from .files import shows_progress

PIECE_BYTES, _TRIAL_BYTES, _LONG_BYTES = 2**22, 2**16, 20_000_000
_MOST_THREADS, _FEW, _WIDEST = 8, 16, 48


class _TooLong(Exception):
    """A cell fills the fixed width chosen from the first piece, and so may have been cut."""


class Body(NamedTuple):
    """The rows of `text` from byte `start` on. None has more than `length` cells."""

    text: bytes
    start: int
    delimiter: str
    length: int


def read_columns(body: Body, wanted: Collection[int], *, at_once: bool = False) -> list[Column | Array]:
    """A `Column` for each wanted column, and for every other column a mask of its filled cells.

    One more mask at the end marks the rows longer than `body.length`. pandas silently cuts one that starts a piece.
    """
    import pandas as pd

    as_text: dict[int, Any] = dict.fromkeys(wanted, object)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        spans = [(body.start, len(body.text))] if at_once else list(_spans(body))
        first = _read_piece(body, spans[0], as_text)
        pieces, kinds = [first], {index: _fastest_kind(*first[index]) for index in wanted if len(spans) > 1}

        def read(span: tuple[int, int]) -> list[Any]:
            try:
                return _read_piece(body, span, kinds)
            except _TooLong:
                return _read_piece(body, span, as_text)

        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
        try:
            with progress_bar("MB read", len(body.text) > _LONG_BYTES and shows_progress()) as advance:
                for (_, end), piece in zip(spans[1:], pool.map(read, spans[1:]), strict=True):
                    pieces.append(piece)
                    advance(end // 10**6, len(body.text) // 10**6)
        finally:
            pool.shutdown(cancel_futures=True)
    parts = zip(*pieces, strict=True)
    return [_joined(own) if index in wanted else np.concatenate(own) for index, own in enumerate(parts)]


def _spans(body: Body) -> Iterator[tuple[int, int]]:
    """The byte ranges of the pieces. Each ends at a line break outside quotes. Wide tables get longer pieces."""
    text, start, size = body.text, body.start, _TRIAL_BYTES
    quoted = b'"' in text
    while start < len(text):
        end = text.find(b"\n", start + size) + 1 or len(text)
        inside = quoted and text.count(b'"', start, end) % 2
        while inside and end < len(text):
            end, before = text.find(b"\n", text.find(b'"', end) % len(text)) + 1 or len(text), end
            inside = not text.count(b'"', before, end) % 2
        yield start, end
        start, size = end, max(PIECE_BYTES, 4_000 * body.length)


def _read_piece(body: Body, span: tuple[int, int], kinds: Mapping[int, Any]) -> list[Any]:
    """For each column: (codes, values), or (None, whole numbers), or a flag per cell if it is not among `kinds`."""
    import pandas as pd

    text, mark = body.text[slice(*span)], body.delimiter.encode()
    # The spare column and the skipping of spaces each cost a quarter of the time, so they are used only where needed.
    untidy = b'"' in text or mark == b" " or (len(kinds) < body.length and b" " in text and mark + b" " in text)
    opening = re.search(rb"\S[^\n]*", text)
    first_row = text[: opening.end()].rpartition(b"\n")[2] if opening else b""
    spare = max(untidy, first_row.count(mark) + 1 - body.length if mark != b" " else 0, text[:1].isspace())
    types = {index: kinds.get(index, "S1") for index in range(body.length + spare)}
    frame = pd.read_csv(
        io.BytesIO(text),
        sep=r"\s+" if body.delimiter == " " else body.delimiter,
        header=None,
        names=list(types),
        dtype=types,
        index_col=False,
        na_filter=False,
        skipinitialspace=untidy,
        low_memory=False,
    )
    columns: list[Any] = []
    for index, (_, cells) in enumerate(frame.items()):
        if index not in kinds:
            columns.append(np.asarray(cells).astype("S1").view(np.uint8) > ord(" "))
        elif kinds[index] is not object:
            columns.append(_from_bytes(np.ascontiguousarray(cells, kinds[index])))
        else:
            codes, values = pd.factorize(np.asarray(cells))
            columns.append((compact(codes, len(values)), np.array(list(map(str.strip, values)), object)))
    beyond = np.any(columns[body.length :], axis=0) if spare else np.zeros(len(frame), np.bool_)
    return [*columns[: body.length], beyond]


def _narrowed(numbers: Array) -> Array:
    return numbers.astype(np.int32) if max(-int(numbers.min(initial=0)), numbers.max(initial=0)) < 2**31 else numbers


def _fastest_kind(codes: Array, values: Array) -> Any:
    """The dtype for a column's later pieces, from its first: fixed-width bytes for integers or short, common names."""
    width = 8 * ((max((len(cell.encode()) for cell in values), default=0) + 8) // 8)
    recurring = len(values) <= _FEW or 4 * len(values) < np.count_nonzero(np.diff(codes))
    if all(cell.isdecimal() for cell in values) and not recurring:
        return f"S{max(width, 16)}"
    return f"S{width}" if recurring and width <= _WIDEST else object


def _from_bytes(cells: Array) -> tuple[Array | None, Array]:
    """Fixed-width cells as (codes, values), or as (None, integers) if all are plain digits with no leading zero."""
    import pandas as pd

    octets, numbers = cells.view(np.uint8).reshape(len(cells), cells.itemsize), np.empty(len(cells), np.int64)
    if octets[:, -1].any():
        raise _TooLong
    if cells.itemsize > 8 and _read_plain_numbers(octets, numbers):
        return None, _narrowed(numbers)
    first, *others = octets.view(np.uint64).T
    codes, distinct = pd.factorize(first)
    for words in filter(np.any, others):
        own, kinds = pd.factorize(words)
        codes, distinct = pd.factorize((codes * len(kinds) + own).view(np.uint64))
    examples = np.empty(len(distinct), np.int64)
    examples[codes] = np.arange(len(codes))
    return compact(codes, len(distinct)), np.array([cell.decode().strip() for cell in cells[examples].tolist()], object)


@kernel
def _read_plain_numbers(octets: Array, numbers: Ints) -> bool:
    """Parse each row of bytes into `numbers`. False unless each is 1 to 16 digits, without a leading zero."""
    for row in range(len(octets)):
        number, length = 0, 0
        while octets[row, length]:
            digit = int(octets[row, length]) - 48
            if not 0 <= digit <= 9 or length == 16 or (length and not number):
                return False
            number, length = 10 * number + digit, length + 1
        if not length:
            return False
        numbers[row] = number
    return True


def _joined(pieces: tuple[tuple[Array | None, Array], ...]) -> Column:
    import pandas as pd

    (codes, values), later = pieces[0], [own is None for own, _ in pieces[1:]]
    if later and all(later) and all(re.fullmatch(r"0|[1-9][0-9]{0,15}", cell) for cell in values):
        return Column.of(np.concatenate([_narrowed(values.astype(np.int64))[codes], *(own for _, own in pieces[1:])]))
    parts = [Column(codes, own) if codes is not None else Column.of(own) for codes, own in pieces]
    merged, distinct = pd.factorize(np.array([text for part in parts for text in part.texts], object))
    maps = np.split(compact(merged, len(distinct)), np.cumsum([len(part.values) for part in parts]))
    return Column(np.concatenate([recoded(part.codes, own) for part, own in zip(parts, maps, strict=False)]), distinct)
