"""A table with a row for each customer: its features, and its chance to take each product."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..kernels.arrays import Floats, Ints, Singles
from .cells import text_of
from .features import Cells, Coding, code_of, column_name, is_missing, is_numeral, read_cells, sorted_names
from .frames import Frame
from .names import Names, key
from .notes import about, note, some, warn
from .sniffing import Expected
from .sources import is_table, open_source
from .spellings import report_look_alikes, report_spellings
from .strays import load_rows
from .suspects import answers_given_away, are_many_dates, is_id
from .table import Table
from .words import simplified

MAX_CLASSES = 256


class CustomerTable(NamedTuple):
    """`products` has the products' names, if the setting `named_by` gave any."""

    features: Singles
    chances: Floats
    coding: Coding
    products: list[str]
    named_by: str


def read_customers(source: Any, label: Any, outcomes: Any, truth: Any, features: Any) -> CustomerTable:
    """The arguments are the settings of these names, of which exactly one of the middle three is given."""
    given = [name for name, value in (("label", label), ("outcomes", outcomes), ("truth", truth)) if value is not None]
    if len(given) != 1:
        raise ValueError(
            "customers needs exactly one of label (a column of classes), outcomes (a column for each product) and "
            f"truth (a function), but has {' and '.join(given) or 'none'}"
        )
    if truth is not None and not callable(truth):
        raise ValueError(
            "truth must be a function from features (rows, d) to chances (rows, n). For columns, use outcomes"
        )
    if len(listed(label)) > 1:
        raise ValueError("label must be the name of one column. If you have the classes apart, add them to the table")
    with about("customers"):
        table = open_rows(source, [*listed(label), *listed(outcomes), *listed(features)])
    answering = columns_named(table, given[0], label if outcomes is None else outcomes)
    if truth is None and (not answering or (label is not None and len(answering) > 1)):
        raise ValueError("label must name one column" if outcomes is None else "outcomes must name a column or more")
    named = None if features is None else columns_named(table, "features", features)
    if shown := [column_name(table, index) for index in answering if index in (named or ())]:
        raise ValueError(f"features names {some(shown)}, which is the answer that agents must learn. Leave it out")
    with about("customers"):
        others = sorted(set(range(table.n_index, table.width)) - {*answering, *table.chosen("skip")})
        load_rows(table, [*answering, *(others if named is None else named)], checks.MAX_HORIZON)
        columns = list(feature_columns(table, others if named is None else named, are_named=named is not None))
        coding, coded = code_columns(columns, len(table))
        if not columns:
            note("there are no features, so all customers look alike.")
        if truth is None:
            chances, products, answers = (_classes if outcomes is None else _results)(table, answering)
            headings = [column_name(table, index) for index in answering]
            report_giveaways(columns, answers, headings, "name the others in features")
    if truth is not None:
        chances, products = _from_function(truth, coded)
    return CustomerTable(coded, chances, coding, products, given[0])


def listed(names: Any) -> list[Any]:
    return [] if names is None else list(names) if np.iterable(names) and not isinstance(names, str) else [names]


def open_rows(source: Any, headings: list[Any]) -> Table:
    """An array of numbers, or a sparse matrix, is a table without a header."""
    import pandas as pd

    if isinstance(source, Iterator):
        source = list(source)
    if not is_table(source) and isinstance(source, np.ndarray):
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame):
        return Frame("the DataFrame", source, bare=True)
    expected = Expected(frozenset(simplified(name) for name in headings if isinstance(name, str)) - {""})
    opened = open_source(source, expected, keys_are_rows=False)
    if isinstance(opened, Table):
        return opened
    checks.product_within({"rows": opened.shape[0], "columns": opened.shape[1]}, checks.MAX_WORDS)
    return open_rows(opened.toarray(), [])


def columns_named(table: Table, setting: str, names: Any) -> list[int]:
    """The columns that a setting names. Without a header, a number is a position, from 0."""
    headings, found = Names(table.source, table.header), []
    if isinstance(names, str) and "," in names and headings.find(names) < 0:
        names = names.split(",")
    for name in listed(names):
        text = text_of(name)
        exact = [index for index, heading in enumerate(table.header) if heading == text]
        places = exact or [index for index, heading in enumerate(table.header) if key(heading) == key(text)]
        if not any(table.header[table.n_index :]) and isinstance(name, numbers.Integral):
            places = [table.n_index + int(name)] if 0 <= int(name) < table.width - table.n_index else []
        if not places and not table.header:
            raise ValueError(
                f"{setting}: {table.source} has no header, so it has no column {name!r}. Give a position from 0 to "
                f"{table.width - 1}, or {table.advice('header=yes', 'name its columns')}"
            )
        if not places:
            raise ValueError(f"{setting}: {headings.lacks('column', text)}. Its columns: {table.columns_listed()}")
        if len(places) > 1:
            raise ValueError(f"{setting}: two columns of {table.source} are named {text!r}. Rename one")
        if places[0] in found:
            raise ValueError(f"{setting} names the column {text!r} twice. Keep one")
        found += places
    return found


def feature_columns(table: Table, indices: Sequence[int], are_named: bool) -> Iterator[Cells]:
    """Read these columns. One that looks like an id or holds many dates is left out, unless the user has named it."""
    for index in indices:
        cells = read_cells(table, index)
        unheaded = table.is_file and bool(table.header) and not table.heading(index)  # As pandas writes an index.
        fact = f"the column {cells.name!r}"
        if are_many_dates(cells) and not are_named:
            warn(f"{fact} holds dates or times, and is left out. To use them, turn them into numbers or weekdays.")
        elif not is_id(cells, "unnamed" if unheaded else table.heading(index)):
            if cells.categories and table.column(index).values.dtype == object:
                report_look_alikes(table, index, cells.categories, "value")
            yield cells
        elif are_named:
            warn(f"{fact} looks like an id, and is kept. If it is one, leave it out of features.")
            yield cells
        else:
            warn(f"{fact} looks like an id, and is left out. To keep it, name it in features.")


def code_columns(columns: Sequence[Cells], n_rows: int) -> tuple[Coding, Singles]:
    coding = Coding(list(map(code_of, columns)))
    checks.product_within({"rows": n_rows, "features": len(coding.names)}, 2 * checks.MAX_WORDS)
    return coding, coding.code([cells.values for cells in columns], n_rows)


def report_giveaways(columns: Sequence[Cells], answers: Floats, headings: list[str], remedy: str) -> None:
    for cells, which in answers_given_away(columns, answers):
        warn(
            f"the column {cells.name!r} gives {headings[which]!r} away, and is kept. If it is not known before the "
            f"offer, {remedy}."
        )


def _classes(table: Table, answering: list[int]) -> tuple[Floats, list[str], Floats]:
    """The chances, the products' names, and each row's class."""
    (index,) = answering
    column = table.names(index, "class")
    texts, fact = column.texts, f"the label {column_name(table, index)!r} has {len(column.values):,} classes"
    if len(texts) > MAX_CLASSES:
        raise ValueError(
            f"{fact}, past the limit of {MAX_CLASSES}. Merge the rare ones. If it holds chances, name it in outcomes"
        )
    if len(texts) > max(len(table) / 2, 20):
        warn(f"{fact} in {len(table):,} rows, and each is a product. If it holds chances, name it in outcomes.")
    checks.product_within({"rows": len(table), "classes": len(texts)}, checks.MAX_WORDS)
    names, classes = read_classes(table, index, "class", "product")
    return np.eye(len(names))[classes], names, classes[:, None].astype(np.float64)


def read_classes(table: Table, index: int, noun: str, meaning: str) -> tuple[list[str], Ints]:
    """A column's distinct cells, sorted, and each row's place among them. A `noun` of the table names a `meaning`."""
    column = table.names(index, noun)
    texts = column.texts
    if any(map(is_numeral, texts)) and all(is_numeral(text) or is_missing(text) for text in texts):
        values = column.numbers_or_nan(table.decimal_mark(column))
        if not np.isfinite(values).all():
            row = column.first(~np.isfinite(values))
            raise table.error(row, index, f"the {noun} {column.cell(row)!r} is missing or infinite. Correct it")
        # 1.0e+00 is the class 1, as it would be in an array. A code keeps its zeros.
        texts = [text if text.isdecimal() else text_of(value) for text, value in zip(texts, values, strict=True)]
    report_spellings(table, index, meaning)
    places = {name: place for place, name in enumerate(sorted_names(list(dict.fromkeys(texts))))}
    return list(places), np.array([places[text] for text in texts], np.int64)[column.codes]


def _results(table: Table, answering: list[int]) -> tuple[Floats, list[str], Floats]:
    chances = np.empty((len(table), len(answering)))
    for product, index in enumerate(answering):
        chances[:, product] = table.numbers(index, 0, 1)
    if ((chances == 0) | (chances == 1)).all():
        note(
            "the outcomes are 0/1 results, so OPT is the best in hindsight. If they are noisy, no learner can near it."
        )
    return chances, [column_name(table, index) for index in answering], chances


def _from_function(truth: Any, features: Singles) -> tuple[Floats, list[str]]:
    """A frame that the function returns names the products."""
    returned = truth(features.astype(np.float64))
    chances = checks.array("what truth returned", returned, 0, 1)
    chances = chances[:, None] if chances.ndim == 1 else chances
    if chances.ndim != 2 or len(chances) != len(features) or not chances.size:
        raise ValueError(
            f"truth must return a row for each of the {len(features):,} customers and a column for each product, "
            f"not shape {chances.shape}"
        )
    return chances, list(map(text_of, getattr(returned, "columns", ())))
