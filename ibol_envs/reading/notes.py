"""What the readers assumed. `ibol describe` shows every note, and those that may hide a mistake are also warnings."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_setting: ContextVar[str] = ContextVar("setting", default="")


class DataWarning(UserWarning):
    """Data was read under an assumption that is worth checking."""


@contextlib.contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather notes and warnings in the list that is yielded. No warning is issued meanwhile."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextlib.contextmanager
def about(setting: str) -> Iterator[None]:
    """Put a setting's name before the notes and errors that arise within."""
    token = _setting.set(f"{setting}: ")
    try:
        yield
    except ValueError as error:
        raise ValueError(str(error) if str(error).startswith(f"{setting} must") else f"{setting}: {error}") from None
    finally:
        _setting.reset(token)


def note(text: str) -> None:
    if (notes := _notes.get()) is not None and (line := _setting.get() + text) not in notes:
        notes.append(line)


def warn(text: str) -> None:
    note(text)
    if _notes.get() is None:
        warnings.warn(_setting.get() + text, DataWarning, stacklevel=2)


def some(names: Iterable[object], most: int = 8) -> str:
    """The first few of some names, for a message."""
    listed = list(names)
    return ", ".join(map(repr, listed[:most])) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")
