"""Numbers as people and spreadsheets write them."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

_WORDS = {
    **dict.fromkeys(["true", "t", "yes", "y", "wahr", "vrai", "verdadero"], 1.0),
    **dict.fromkeys(["false", "f", "no", "n", "falsch", "faux", "falso"], 0.0),
}
_CURRENCY_CODE = re.compile(r"^(usd|eur|gbp|chf|jpy|cad|aud|us|r(?=\$)|kr\.?)|(usd|eur|gbp|chf|jpy|cad|aud|kr\.?|zł)$")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_PLACEHOLDER = re.compile(
    r"(?i)|[+-]?(nan|inf|infinity)|n[./]?a\.?|<na>|\\n|null|none|nil|tb[acd]|todo|unknown|missing|pending|#.*[!?]|#n/a|[-–—?.]+"
)


@functools.lru_cache(maxsize=65_536)
def readings(cell: str) -> tuple[float | None, float | None]:
    """What a cell means if the decimal mark is a point, and if it is a comma. None where it is no number."""
    text = unicodedata.normalize("NFKC", cell).casefold().strip().lstrip("'=").strip('"').replace("−", "-")
    if text in _WORDS:
        return _WORDS[text], _WORDS[text]
    text = "".join(c for c in _CURRENCY_CODE.sub("", text) if unicodedata.category(c) != "Sc").strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-") and text[-2:-1].isdigit():
        text = "-" + text[:-1]
    divisor = 100.0 if text.endswith("%") else 1.0
    text = text.removesuffix("%").strip()
    point, comma = _parse(text, ".", ","), _parse(text, ",", ".")
    return None if point is None else point / divisor, None if comma is None else comma / divisor


def _parse(text: str, decimal: str, thousands: str) -> float | None:
    whole, mark, fraction = text.partition(decimal)
    separator = f"[{thousands} '’_]"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({separator}\d{{2,3}})*{separator}\d{{3}}", whole):
        whole = re.sub(separator, "", whole)
    plain = f"{whole}.{fraction}" if mark else whole
    if thousands in whole or not _PLAIN.fullmatch(plain):
        return None
    value = float(plain)
    return value if math.isfinite(value) else None


@functools.lru_cache(maxsize=1_024)
def is_number(cell: str) -> bool:
    return readings(cell) != (None, None)


def are_numbers(cells: Sequence[str]) -> bool:
    """Whether all cells are numbers, or at least half are, not counting lone letters such as the flags T and Y."""
    return all(map(is_number, cells)) or 2 * sum(is_number(cell) and not is_letter(cell) for cell in cells) >= len(
        cells
    )


def is_letter(cell: str) -> bool:
    return len(cell) == 1 and cell.isalpha()


@functools.lru_cache(maxsize=1_024)
def is_placeholder(cell: str) -> bool:
    """Whether a cell is empty, or stands for a value that is missing."""
    return bool(_PLACEHOLDER.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove one and only one."""
    proven = {
        "." if comma is None else "," for point, comma in map(readings, cells) if (point is None) != (comma is None)
    }
    return proven.pop() if len(proven) == 1 else None


def read_number(cell: str, mark: str | None, low: float, high: float, integral: bool) -> float:
    """The cell's value. Where `1,200` could be two numbers, the file's decimal mark or the allowed range decides."""
    point, comma = readings(cell)
    possible = {value for value in (point, comma) if value is not None}
    if len(possible) == 2 and mark:
        possible -= {comma if mark == "." else point}
    allowed = sorted(value for value in possible if low <= value <= high and (not integral or value.is_integer()))
    if len(allowed) == 2:
        raise ValueError(f"{cell!r} can be read as {allowed[0]:g} or {allowed[1]:g}. Write it without the separator")
    if not allowed:
        kind = "a whole number" if integral else "a number"
        wanted = "0 or 1" if (low, high, integral) == (0, 1, True) else f"{kind} from {low:g} to {high:g}"
        raise ValueError(f"expected {wanted}, found {repr(cell) if cell else 'an empty cell'}")
    return allowed[0]
