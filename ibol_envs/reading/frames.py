"""Tables in memory: DataFrames, Series, dicts, and lists of names, rows or records."""

from collections.abc import Mapping
from datetime import date, time
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.arrays import Ints
from .cells import Column, text_of
from .table import LAST_ROWS, SAMPLE_ROWS, Table

_STORED_FRAME, STORED_SPARSE = {"index", "index_names", "columns", "data"}, {"shape", "row", "col", "data"}


def is_stored(value: Any) -> bool:
    """Whether this is a frame or a sparse matrix as an environment's spec writes it to JSON."""
    return isinstance(value, Mapping) and set(value.keys()) - {"categorical"} in (_STORED_FRAME, STORED_SPARSE)


def is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "index")


def holds_text(value: Any) -> bool:
    """Whether a list or an array has names or records, and not just numbers."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return (value.dtype.kind in "USM" or bool(value.dtype.names)) and value.ndim > 0
    if isinstance(value, list | tuple | np.ndarray):
        entries = value[:SAMPLE_ROWS] if np.iterable(value) else ()
        return any(isinstance(entry, str | Mapping | date | time) or holds_text(entry) for entry in entries)
    return getattr(getattr(value, "dtype", None), "kind", "") in ("O", "U", "T")


def is_frame(value: Any) -> bool:
    return is_pandas(value) or isinstance(value, Mapping) or hasattr(value, "to_pandas") or holds_text(value)


def _is_numbered(index: Any) -> bool:
    return bool(index.names == [None] and index.dtype.kind in "iu")


def _is_default(index: Any) -> bool:
    """Whether an index is pandas' default 0, 1, 2, …, or several such runs, as `concat` leaves."""
    if not _is_numbered(index):
        return False
    numbers = np.asarray(index)
    counts, again = np.diff(numbers, prepend=-1) == 1, np.count_nonzero(numbers == 0) > 1
    return bool((counts | ((numbers == 0) & again)).all())


class Frame(Table):
    def __init__(self, source: str, frame: Any, options: Mapping[str, str] | None = None, bare: bool = False) -> None:
        """`bare` allows a frame without columns."""
        index = frame.index
        self._frame, self.n_index = frame, 0 if _is_default(index) else index.nlevels
        self.has_row_numbers = _is_numbered(index) and self.n_index > 0
        self.has_column_numbers = _is_numbered(frame.columns)
        self._columns: dict[int, Column] = {}
        self.is_file = options is not None
        header = [text_of(name[-1] if isinstance(name, tuple) else name) for name in frame.columns]
        if frame.columns.nlevels > 1 and len(set(header)) < len(header):
            header = [", ".join(filter(None, map(text_of, name))) for name in frame.columns]
        if _is_default(frame.columns):
            header = [""] * len(header)
        header = [text_of(name) for name in index.names[: self.n_index]] + header
        sample = self._as_text(frame.head(max(3, min(SAMPLE_ROWS, 100_000 // max(len(header), 1)))))
        super().__init__(source, header if any(header) else [], sample if frame.shape[1] or bare else [], options)

    def _as_text(self, part: Any) -> list[list[str]]:
        rows = part.astype(object).where(part.notna(), None).to_numpy().tolist()
        labels = [label if part.index.nlevels > 1 else (label,) * self.n_index for label in part.index]
        return [list(map(text_of, [*label, *row])) for label, row in zip(labels, rows, strict=True)]

    @cached_property
    def last_rows(self) -> list[list[str]]:
        rows = self._as_text(self._frame.tail(LAST_ROWS))
        return [cells[: max((n for n, cell in enumerate(cells, 1) if cell), default=0)] for cells in rows]

    def __len__(self) -> int:
        return len(self._frame)

    def column(self, index: int) -> Column:
        if index not in self._columns:
            frame, at = self._frame, index - self.n_index
            try:
                self._columns[index] = Column.of(frame.index.get_level_values(index) if at < 0 else frame.iloc[:, at])
            except TypeError:
                raise ValueError(
                    f"{self.source}: the cells of {self.title(index)!r} hold lists or dicts. Give each entry a row, "
                    f"as explode() does, or {self.advice(f'skip={index + 1}', 'drop that column')}"
                ) from None
        return self._columns[index]

    @property
    def row_ids(self) -> Ints:
        index = np.asarray(self._frame.index)
        return index.astype(np.int64) if index.dtype.kind in "iu" else super().row_ids

    def is_categorical(self, index: int) -> bool:
        return index >= self.n_index and self._frame.dtypes.iloc[index - self.n_index].name == "category"

    def place(self, row: int) -> str:
        label = self._frame.index[row : row + 1].tolist()[0]
        return f"row {label!r}"


def as_frame(value: Any, *, keys_are_rows: bool = True) -> Any:
    """A table in memory as a DataFrame. With `keys_are_rows`, a dict of lists of numbers has a row for each key."""
    import pandas as pd

    if hasattr(value, "to_pandas"):
        value = value.to_pandas()
    if isinstance(value, pd.Series):
        return value.to_frame(name="" if value.name is None else value.name)
    if isinstance(value, pd.DataFrame):
        return value
    try:
        if not isinstance(value, Mapping):
            return pd.DataFrame(value if isinstance(value, np.ndarray) else list(value))
        if set(value) - {"categorical"} == _STORED_FRAME:
            index = pd.MultiIndex.from_arrays(value["index"], names=value["index_names"])
            frame = pd.DataFrame(value["data"], columns=value["columns"])
            for at in value.get("categorical", ()):
                frame.isetitem(at, frame.iloc[:, at].astype("category"))
            return frame.set_axis(index if index.nlevels > 1 else index.get_level_values(0))
        labels = pd.Index(list(value), dtype=None if any(isinstance(key, tuple) for key in value) else object)
        entries = list(value.values())
        if any(isinstance(entry, Mapping | pd.Series) for entry in entries):
            return pd.DataFrame([dict(entry) for entry in entries], labels)
        if not any(np.iterable(entry) and not isinstance(entry, str) for entry in entries):
            return pd.DataFrame({"": entries}, labels)
        if keys_are_rows and not holds_text([list(entry) for entry in entries]):
            return pd.DataFrame(entries, labels)
        return pd.DataFrame(dict(value))
    except (TypeError, ValueError) as error:
        raise ValueError(f"this {type(value).__name__} is not a table ({error}). Give it rows of one length") from None
