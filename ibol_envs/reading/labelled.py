"""Settings that are numbers with labels: one per resource or segment, or a matrix of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..kernels.arrays import Floats
from .frames import Frame, as_frame, is_stored
from .names import Axis, RowNumbers, by_count, counts_up, in_order, key
from .notes import about, note, warn
from .numbers import readings
from .roles import (
    Roles,
    find_roles,
    is_aside,
    is_numeric,
    is_time,
    repeats,
    report_skipped,
    with_times_as_labels,
    without_totals,
)
from .sniffing import Expected
from .sources import is_table, open_source
from .table import Part, Table
from .words import CAPACITY, ID, PATIENCE, PROBABILITY, QUALIFIER, REWARD, Words, means, parts_of

_SETTINGS = CAPACITY | REWARD | PATIENCE | PROBABILITY
_THE_PROBABILITY = ("probability", "prob", "ctr", "cvr")


class Labelled(NamedTuple):
    """A matrix. `rows` and `columns` each hold the lists of labels that they have, the likeliest first."""

    values: Floats
    rows: list[list[str]]
    columns: list[list[str]]
    corner: str = ""
    """The heading of the rows' labels."""
    is_frame: bool = False

    def transposed(self) -> "Labelled":
        return Labelled(np.ascontiguousarray(self.values.T), self.columns, self.rows, "", self.is_frame)


def read_vector(name: str, value: Any, axis: Axis, words: Words, high: float, *, integral: bool = False) -> Floats:
    """One number, or one for each entry of the axis and in its order. `words` are the headings that they may have."""
    if not is_table(value):
        values = checks.array(name, value, 0, high, integral=integral)
        return values[axis.join(name, [])] if values.ndim else values
    if is_stored(value) and value.get("index_names") == [None, None]:  # As a spec stores a dict of pairs.
        value = as_frame(value).iloc[:, 0].to_dict()
    if isinstance(value, dict) and not hasattr(value, "tocoo"):  # A leg may be named (0, 1).
        value = {str(label) if isinstance(label, tuple) else label: entry for label, entry in value.items()}
    with about(name):
        source = open_source(value, Expected(labels=axis.words, values=words, known=axis.known, high=high))
        if isinstance(source, Table):
            values, labels = _vector(source, axis, words, high, integral)
        else:
            values, labels = _dense(name, source, high, integral), []
            values = values.ravel() if 1 in values.shape else values
        return values[axis.join(name, labels)]


def read_matrix(name: str, value: Any, rows: Axis, columns: Axis, high: float, words: Words = PROBABILITY) -> Labelled:
    """A number or a matrix, in the table's own order. The table may be wide or long."""
    if not is_table(value):
        return Labelled(checks.array(name, value, 0, high), [], [])
    with about(name):
        expected = Expected(labels=rows.words, values=words | columns.words, known=rows.known, high=high)
        table = open_source(value, expected, keys_are_rows=not _has_key(value, words))
        if not isinstance(table, Table):
            return Labelled(_dense(name, table, high, False), [], [])
        roles = find_roles(table, rows.words | columns.words - {"room"} - words, high)
        if keys := _long_columns(table, roles, rows, columns, words):
            return _long(table, *keys, rows, columns, high)
        roles = with_times_as_labels(table, _narrowed(table, without_totals(table, roles)), rows.known)
        _require_values(table, roles)
        _refuse_split_numbers(table, roles, rows.known)
        if columns.noun == "resource":
            check_width(table, len(roles.values))
        table.load(roles.values + roles.labels, checks.MAX_OPTIONS // len(roles.values))
        report_skipped(table, roles.others + roles.labels[1:])
        values = np.column_stack([table.numbers(index, 0, high) for index in roles.values])
        if not roles.labels and table.header and table.tops[0] == ("0", "1") and (values[:, 1:] % 1).any():
            warn(f"the column {table.title(0)!r} is taken for values. If it holds names, head it {rows.noun!r}.")
        lone = len(roles.values) == 1 and means(table.heading(roles.values[0]), words)
        across, corner = [] if lone else headings(table, roles.values), "".join(map(table.heading, roles.labels[:1]))
        return Labelled(values, _row_labels(table, roles.labels, rows), across, corner, isinstance(table, Frame))


def _narrowed(table: Table, roles: Roles) -> Roles:
    """A wide table may hold other numbers too. The user, or else the headings, say which are the probabilities."""
    words = {index: parts_of(table.heading(index)) for index in roles.values}
    said = [index for index, parts in words.items() if not set(parts).isdisjoint(_THE_PROBABILITY)]
    kept = [
        index for index, parts in words.items() if parts != ("patience",) and not _are_shares(table, index)
    ] or roles.values
    kept = table.chosen("column") or (said if len(said) == 1 else kept)
    labels, others = roles.labels, roles.others + roles.values
    return Roles(kept, *([index for index in part if index not in kept] for part in (labels, others)))


def _are_shares(table: Table, index: int) -> bool:
    """The segments' shares of the market sum to 1, unlike the chances of a product named `Share`."""
    headed = means(table.heading(index), frozenset({"share", "weight"}))
    return headed and math.isclose(sum(readings(cell)[0] or 0 for cell in table.tops[index]), 1, abs_tol=0.011)


def _has_key(value: Any, words: Words) -> bool:
    return isinstance(value, dict) and any(isinstance(name, str) and key(name) in words for name in value)


def check_width(table: Table, resources: int) -> None:
    if resources > checks.MAX_RESOURCES:
        raise ValueError(
            f"{table.source} has {resources:,} resources, past the limit of {checks.MAX_RESOURCES:,}. Use a part of it"
        )


def headings(table: Table, columns: list[int]) -> list[list[str]]:
    """These columns' labels, if they have any; and the same without a prefix, such as `get_dummies` adds."""
    titles = list(map(table.title, columns))
    prefixes, _, bare = zip(*(title.partition("_") for title in titles), strict=True)
    prefixed = len(titles) > 1 and len(set(prefixes)) == 1 and all(name and not name.isdecimal() for name in bare)
    return [titles, *[list(bare)] * prefixed] if any(map(table.heading, columns)) else []


def _dense(name: str, matrix: Any, high: float, integral: bool) -> Floats:
    checks.product_within({"its rows": matrix.shape[0], "its columns": math.prod(matrix.shape[1:])}, checks.MAX_OPTIONS)
    return checks.array(name, matrix.toarray(), 0, high, integral=integral)


def _require_values(table: Table, roles: Roles) -> None:
    if not roles.values:
        last = max(roles.labels + roles.others)
        raise table.error(0, last, f"expected a number, found {table.tops[last][0]!r}, and no column has numbers")


def _refuse_split_numbers(table: Table, roles: Roles, known: frozenset[str]) -> None:
    """Without a header, `0,5` and `1,200` may each be one number, unless the lines start with another table's codes."""
    if known.issuperset(map(key, table.tops[0])) and not (repeats(table, 0) or counts_up(in_order(table.tops[0]))):
        return
    split = table.is_file and not table.header and table.width == 2 and getattr(table, "delimiter", "") == ","
    pairs = split and "header" not in table.options and len(table.sample) > 1
    if pairs and roles.labels and all(cell.isdecimal() for row in table.sample for cell in row):
        raise table.error(
            0,
            0,
            "this is an id or part of a number. If each line is one number, drop the commas or write decimal points. "
            "If there are two columns, add #header=no to the path, or #header=yes if the first line holds their codes",
        )


def _row_labels(table: Table, columns: list[int], axis: Axis) -> list[list[str]]:
    """A column without a heading that counts from 0 is what pandas writes for no labels. R counts from 1."""
    found = []
    for index in columns:
        cells = table.column(index).cells()
        if index == columns[0]:
            table.names(index, axis.noun)
        unheaded = table.is_file and key(table.heading(index)) in ("", "unnamed: 0")
        if all(cells) and not (unheaded and (cells[0] == "0" or index != columns[0]) and counts_up(cells)):
            found.append(RowNumbers(cells) if index == 0 and table.has_row_numbers else cells)
    return found


def _vector(table: Table, axis: Axis, words: Words, high: float, integral: bool) -> tuple[Floats, list[list[str]]]:
    known = axis.known
    roles = with_times_as_labels(table, find_roles(table, axis.words, high), known)
    named = [i for i in range(table.n_index, table.width) if key(table.heading(i)) in known]
    if len(table.sample) == 1 and len(named) > 1:  # A row under the names, whatever else those may mean.
        roles = Roles(sorted({*roles.values, *named}), *([i for i in part if i not in named] for part in roles[1:]))
    numeric = [
        index for index in range(table.n_index, table.width) if is_numeric(table, index) or index in roles.values
    ]
    chosen = table.chosen("column") or _headed(table, [i for i in numeric if i not in named], roles, axis, words)
    coded = 0 in roles.values and all(key(cell).isdecimal() for cell in table.tops[0])
    coded &= table.width == 2 or all(key(cell) in known for cell in table.tops[0])
    if not chosen:
        _require_values(table, roles)
        if row := _value_row(table, roles, words):
            return _from_row(table, roles, *row, high, integral)
        chosen = roles.values[-1:] if coded and len(roles.values) == 2 else roles.values
    if len(chosen) > 1:
        raise ValueError(
            f"{table.source} has several columns of numbers ({', '.join(map(table.title, chosen[:8]))}). To choose, "
            + table.advice("column=NAME", "pass that column alone")
        )
    (at,) = chosen
    if "column" not in table.options and means(table.heading(at), (CAPACITY | REWARD) - words):
        warn(f"taken from the column {table.title(at)!r}, which is headed as something else.")
    labels = [index for index in roles.labels if index != at]
    if at > 0 and coded and not means(table.heading(0), CAPACITY | REWARD):
        labels.append(0)
        if table.header and key(table.tops[0][0]) not in known:
            warn(f"the column {table.title(0)!r} is taken for the codes of the {axis.noun}s.")
    _refuse_split_numbers(table, Roles([at], labels, []), known)
    table.load([at, *labels], checks.MAX_OPTIONS)
    if table.width > 2:
        note(f"taken from the column {table.title(at)!r}.")
    report_skipped(table, roles.others, [at])
    return table.numbers(at, 0, high, integral=integral), _row_labels(table, labels, axis)


def _headed(table: Table, numeric: list[int], roles: Roles, axis: Axis, words: Words) -> list[int]:
    """The columns that their headings put forward. `Safety stock` comes with its rivals, such as `On hand`."""
    parts = {index: [part.removesuffix("s") or part for part in parts_of(table.heading(index))] for index in numeric}
    others = [i for i in numeric if means(table.heading(i), _SETTINGS) and not means(table.heading(i), words)]
    plain = [i for i in numeric if i not in others and not words.isdisjoint(parts[i])]
    plain = [i for i in plain if (words | QUALIFIER | axis.words).issuperset(parts[i])]
    if plain:
        # `Price` is preferred to `List price`, but `Value` is not.
        return [i for i in plain if len(parts[i]) == 1 and all(parts[i][0] in parts[j] for j in plain)] or plain
    loose = [index for index in numeric if means(table.heading(index), words)]
    rivals = [i for i in roles.values if i in numeric and i > 0 and i not in loose and _SETTINGS.isdisjoint(parts[i])]
    return sorted(loose + rivals) if loose else []


def _value_row(table: Table, roles: Roles, words: Words) -> tuple[int, bool] | None:
    """Where the values run across: their row, and whether the row above it holds their labels."""
    if len(roles.values) == 1:
        return None
    if len(table.sample) == 1:
        return 0, False
    if len(table.sample) == 2 and not table.header and len(roles.values) > 2:
        return 1, True
    rows = [row for row, cells in enumerate(table.sample) if roles.labels and key(cells[roles.labels[0]]) in words]
    return (rows[0], False) if len(rows) == 1 else None


def _from_row(
    table: Table, roles: Roles, row: int, under_codes: bool, high: float, integral: bool
) -> tuple[Floats, list[list[str]]]:
    roles = roles if under_codes else without_totals(table, roles)
    table.load(roles.values)
    report_skipped(table, roles.others)
    own = Part(table, np.arange(len(table)) == row)
    values = np.concatenate([own.numbers(index, 0, high, integral=integral) for index in roles.values])
    return values, [[table.sample[0][index] for index in roles.values]] if under_codes else headings(
        table, roles.values
    )


def _long_columns(table: Table, roles: Roles, rows: Axis, columns: Axis, words: Words) -> tuple[int, int, int] | None:
    """The columns of a long table: the row's name, the column's name and the value. None if the table is wide."""
    shape = table.options.get("shape")
    headed = [index for index in roles.values if means(table.heading(index), words)]
    valued = table.chosen("column") or headed or (roles.values[-1:] if len(roles.values) == 1 or shape else [])
    if shape == "wide" or not (shape or len(valued) == 1):
        return None

    def heads(index: int, axis: Axis) -> bool:
        return means(table.heading(index), axis.words)

    whole = [i for i in roles.values if all(key(cell).isdecimal() for cell in table.tops[i])]
    keys = [i for i in sorted(roles.labels + whole) if i not in valued and not is_aside(table, i, rows.words)]
    if len(keys) < 3:  # Nights and hours are names too, where they recur.
        aside = [i for i in range(table.width) if i not in keys + valued + table.chosen("skip")]
        times = [i for i in aside if is_time(table, i) and len(set(table.tops[i])) > 1 and repeats(table, i)]
        named = [i for i in keys if table.heading(i) or repeats(table, i)]
        keys = (
            sorted(named + times)
            if times and all(repeats(table, i) for i in named) and len(named + times) == 2
            else keys
        )
    if len(keys) > 2:
        keys = [i for i in keys if heads(i, rows) or heads(i, columns) or not means(table.heading(i), ID)]
        keys = [i for i in keys if table.heading(i) or i >= table.n_index] if len(keys) > 2 else keys
    if len(keys) > 2:
        keys = [next((i for i in keys if heads(i, axis)), -1) for axis in (rows, columns)]
    if len(keys) == 2 and min(keys) >= 0 and len(valued) == 1:
        first, second = keys
        if (heads(first, columns) and not heads(first, rows)) or (heads(second, rows) and not heads(second, columns)):
            first, second = second, first
        recurs = repeats(table, keys[0]) or table.n_index == 2
        recurs |= repeats(table, keys[1]) and (bool(headed) or not table.header) and not is_numeric(table, keys[0])
        said = heads(first, rows) and heads(second, columns)
        if shape or said or (recurs and not set(roles.values).difference(keys, valued)):
            return first, second, valued[0]
    if shape:
        raise ValueError(f"{table.source} is not a long table. Head its columns {rows.noun}, {columns.noun} and value")
    return None


def _long(table: Table, first: int, second: int, third: int, rows: Axis, columns: Axis, high: float) -> Labelled:
    table.load([first, second, third], checks.MAX_OPTIONS)
    report_skipped(table, range(table.width), [first, second, third])
    down, across = table.names(first, rows.noun), table.names(second, columns.noun)
    shape = len(down.values), len(across.values)
    checks.product_within({f"its {rows.noun}s": shape[0], f"its {columns.noun}s": shape[1]}, checks.MAX_OPTIONS)
    places = np.ravel_multi_index((down.codes, across.codes), shape)
    once = np.zeros(len(places), np.bool_)
    once[np.unique(places, return_index=True)[1]] = True
    if not once.all():
        row = int(once.argmin())
        earlier = table.place(int(np.argmax(places == places[row])))
        raise table.error(row, first, f"{down.cell(row)!r}, {across.cell(row)!r} is listed twice (see {earlier})")
    values = np.full(shape, np.nan)
    values.flat[places] = table.numbers(third, 0, high)
    note(f"read as a long table: {', '.join(map(table.title, (first, second, third)))}.")
    if len(absent := np.argwhere(np.isnan(values))):
        row, column = absent[0]
        example = f"{down.texts[row]!r}, {across.texts[column]!r}"
        warn(f"{len(absent):,} pairs are not listed, such as {example}, and are taken as 0.")
    orders = [by_count(names.texts) for names in (down, across)]
    labels = [
        [np.array(names.texts, object)[order].tolist()] for names, order in zip((down, across), orders, strict=True)
    ]
    return Labelled(np.nan_to_num(values)[np.ix_(*orders)], labels[0], labels[1])
