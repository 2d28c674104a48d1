"""Warnings about spelling, for names that no other table confirms: a typo may split one name, or merge two."""

import re
import unicodedata
from collections.abc import Sequence

from .names import key
from .notes import warn
from .table import Table

_MARKS, _LETTER = r"[.,;:!?'\"`´‘’“”*_\s]+", r"[^\W\d_]"
_SLIGHT = re.compile(
    rf"[\u0300-\u036f\u200b-\u200f\u2060\ufeff\xad]|(?<={_LETTER})[\s_-]+(?={_LETTER})|(?<=\0){_MARKS}(?!\d)|{_MARKS}(?=\0)"
)
"""What `look_alikes` ignores: accents, invisible characters, word breaks and punctuation at either end.
The signs in `A+`, `-1` and `1-12` are kept."""


def look_alikes(names: Sequence[str]) -> tuple[str, str] | None:
    """The first two of these distinct names that differ only slightly."""
    bare = _SLIGHT.sub("", unicodedata.normalize("NFKD", "\0".join(["", *names, ""])).casefold()).split("\0")[1:-1]
    first: dict[str, str] = {}
    for name, form in zip(names, bare, strict=False) if len(set(bare)) < len(bare) else ():
        if first.setdefault(form, name) != name and form:
            return first[form], name
    return None


def report_spellings(table: Table, index: int, noun: str) -> None:
    """Say which spellings are taken for one name, and which names may be one."""
    spellings = table.column(index)
    if spellings.values.dtype != object:
        return
    names = table.names(index, noun).texts
    if len(spellings.values) > len(names):
        kept = {key(name): name for name in names}
        other = next(text for text in spellings.texts if kept[key(text)] != text)
        warn(
            f"{other!r} and {kept[key(other)]!r} are taken for one {noun}, as they differ only in case, spacing or "
            "form. If they are two, rename one. If not, spell them alike."
        )
    report_look_alikes(table, index, names, noun)


def report_look_alikes(table: Table, index: int, names: Sequence[str], noun: str) -> None:
    if table.options.get("similar") != "distinct" and (pair := look_alikes(names)):
        spellings = table.column(index)
        place = table.place(spellings.first(spellings.values == pair[1]))
        warn(
            f"{pair[1]!r} on {place} and {pair[0]!r} are taken for two {noun}s. If they are one, spell them alike. "
            f"If not, {table.advice('similar=distinct', 'make them differ by more')}."
        )
