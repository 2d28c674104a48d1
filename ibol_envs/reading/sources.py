"""Opening whatever a user gives as a table: a file in any format, or an object in memory."""

import csv
import importlib
import io
import os
from collections.abc import Iterator, Mapping
from typing import Any

from ..core import checks
from .archives import check_size, is_workbook, unpack
from .cells import text_of
from .delimited import HEAD_BYTES, Delimited, Text
from .files import FilePath, locate, once, read_bytes, split_options
from .frames import STORED_SPARSE, Frame, as_frame, is_frame
from .matrix_market import BANNER, read_matrix_market
from .names import key
from .notes import note, some
from .sniffing import Expected
from .table import Table

_CHOICES = {"shape": ("wide", "long", "edges"), "totals": ("no",), "similar": ("distinct",)}


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def is_name(value: Any) -> bool:
    """Whether this is a bare word that is no file, so that it must be one of a setting's named choices."""
    return isinstance(value, str) and not set(value) & set("./\\#") and not locate(value).is_file()


def is_table(value: Any) -> bool:
    """Whether this is anything but a number or a plain array of numbers."""
    return is_path(value) or hasattr(value, "tocoo") or is_frame(value) or isinstance(value, Iterator)


def open_table(value: Any, expected: Expected, *, encoding: str | None = None, keys_are_rows: bool = True) -> Table:
    found = open_source(value, expected, encoding=encoding, keys_are_rows=keys_are_rows)
    if not isinstance(found, Table):
        raise ValueError("a sparse matrix has no named columns. Give a table with a header")
    return found


def open_source(value: Any, expected: Expected, *, encoding: str | None = None, keys_are_rows: bool = True) -> Any:
    """A `Table`, or a SciPy `coo_array`."""
    if is_path(value):
        return _open_file(value, expected, encoding)
    if hasattr(value, "tocoo") or (isinstance(value, Mapping) and set(value) == STORED_SPARSE):
        from scipy.sparse import coo_array

        if hasattr(value, "tocoo"):
            return coo_array(value, copy=True)
        return coo_array((value["data"], (value["row"], value["col"])), shape=tuple(value["shape"]))
    if not (is_frame(value) or isinstance(value, list | tuple)):
        raise ValueError(f"expected a file's path, a DataFrame, a dict or a list, not {type(value).__name__}")
    return Frame(f"the {type(value).__name__}", as_frame(value, keys_are_rows=keys_are_rows))


def start_of(path: FilePath) -> bytes:
    """The first bytes of a file, unpacked, from which to recognise its format."""
    name, options = split_options(path)
    return _start(name, read_bytes(name), options.get("member"))


def _start(source: str, content: bytes, member: str | None) -> bytes:
    return content[:8] if is_workbook(source, content) else unpack(source, content, member, HEAD_BYTES)


def content_of(path: FilePath) -> bytes:
    """A file's bytes, unpacked."""
    name, options = split_options(path)
    return unpack(name, read_bytes(name), options.get("member"))


def _open_file(path: FilePath, expected: Expected, encoding: str | None) -> Any:
    name, options = split_options(path)
    options |= {"encoding": encoding} if encoding else {}
    for option in options.keys() & _CHOICES:
        checks.one_of(option, options[option], _CHOICES[option])
    content, member = read_bytes(name), options.get("member")
    identity = locate(name), member, options.get("sheet"), options.get("encoding")
    start = _start(name, content, member)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        book = content if is_workbook(name, content) else unpack(name, content, member)
        sheet, text = once(identity, lambda: _sheet_as_text(name, book, options.get("sheet")))
        source = f"{name}, sheet {sheet!r}"
        return Delimited(Text(source, identity, lambda most: text[:most], "\t", "."), expected, options)
    if start.startswith(b"PAR1") and b"\0" in start:
        frame = once(identity, lambda: _read_parquet(name, unpack(name, content, member)))
        note(f"read {len(frame):,} rows of {name}.")
        return Frame(name, frame, options)
    if BANNER.match(start):
        return once(identity, lambda: read_matrix_market(name, unpack(name, content, member))).copy()
    return Delimited(Text(name, identity, lambda most: unpack(name, content, member, most)), expected, options)


def _library(module: str, source: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtra(
            f'reading {source} needs the tables extra. In the project\'s folder: pip install ".[tables]"'
        ) from None


class MissingExtra(ModuleNotFoundError, ValueError):
    """An optional library is missing. It is also a ValueError, which callers catch for any unreadable file."""


def _sheet_as_text(source: str, content: bytes, wanted: str | None) -> tuple[str, bytes]:
    """A sheet's name, and its cells with a line per row, so that it is read as any other table is."""
    if not is_workbook(source, content):
        raise ValueError(f"{source} holds another archive. Unpack it first")
    calamine = _library("python_calamine", source)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [name for name in book.sheet_names if wanted is None or key(name) == key(wanted)]
        sheets = {name: sheet for name in names if (sheet := book.get_sheet_by_name(name)).height}
        if len(sheets) != 1:
            fault = "Choose one by adding #sheet=NAME to the path" if sheets or not names else "There is no data"
            raise ValueError(f"{source} has the sheets {some(book.sheet_names)}. {fault}")
        ((name, sheet),) = sheets.items()
        text = io.StringIO("\n" * sheet.start[0], newline="")
        text.seek(0, io.SEEK_END)
        rows = ([" ".join(text_of(cell).split()) for cell in row] for row in sheet.to_python())
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    except calamine.CalamineError as error:
        raise ValueError(f"{source} is a damaged or locked workbook ({error}). Save it again") from None
    return name, text.getvalue().encode()


def _read_parquet(source: str, content: bytes) -> Any:
    arrow, parquet = _library("pyarrow", source), _library("pyarrow.parquet", source)
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        facts = file.metadata
        unpacked = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        check_size(source, max(unpacked, facts.num_rows * facts.num_columns))
        return file.read().to_pandas()
    except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError, OSError) as error:
        raise ValueError(f"{source} is a damaged Parquet file ({error}). Save it again") from None
