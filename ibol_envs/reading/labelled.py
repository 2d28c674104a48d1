"""Numbers with labels, and what the readers of vectors and matrices share."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..kernels.arrays import Floats
from .names import Axis, BareNumbers, counts_up, is_count, key
from .roles import Roles, repeats
from .table import Table


class Labelled(NamedTuple):
    """A matrix with labels. `rows` and `columns` each hold alternative lists of labels, the likeliest first."""

    values: Floats
    rows: list[list[str]]
    columns: list[list[str]]
    corner: str = ""
    """The heading of the rows' labels."""
    is_frame: bool = False

    def transposed(self) -> "Labelled":
        return Labelled(np.ascontiguousarray(self.values.T), self.columns, self.rows, "", self.is_frame)


def check_width(table: Table, resources: int) -> None:
    if resources > checks.MAX_RESOURCES:
        raise ValueError(
            f"{table.source} has {resources:,} resources, past the limit of {checks.MAX_RESOURCES:,}. Use a part of it"
        )


def headings(table: Table, columns: list[int]) -> list[list[str]]:
    """Alternative labels for these columns: their headings, if any, and those without a shared `prefix_`."""
    titles = list(map(table.title, columns))
    prefixes, _, bare = zip(*(title.partition("_") for title in titles), strict=True)
    prefixed = len(titles) > 1 and len(set(prefixes)) == 1 and all(name and not name.isdecimal() for name in bare)
    titles = BareNumbers(titles) if table.has_column_numbers else titles
    return [titles, *[list(bare)] * prefixed] if any(map(table.heading, columns)) else []


def dense(name: str, matrix: Any, high: float, integral: bool) -> Floats:
    checks.product_within({"its rows": matrix.shape[0], "its columns": math.prod(matrix.shape[1:])}, checks.MAX_OPTIONS)
    return checks.array(name, matrix.toarray(), 0, high, integral=integral)


def require_values(table: Table, roles: Roles) -> None:
    if not roles.values:
        last = max(roles.labels + roles.others)
        raise table.error(0, last, f"expected a number, found {table.tops[last][0]!r}, and no column has numbers")


def refuse_split_numbers(table: Table, roles: Roles, known: frozenset[str]) -> None:
    """Raise if headerless lines such as `0,5` could be one number or two, unless they start with `known` names."""
    if known.issuperset(map(key, table.tops[0])) and not (repeats(table, 0) or is_count(table.tops[0])):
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


def row_labels(table: Table, columns: list[int], axis: Axis) -> list[list[str]]:
    """The rows' labels from each of `columns`. An unheaded 0, 1, 2, … in a file is pandas' index, and is left out."""
    found = []
    for index in columns:
        cells = table.column(index).cells()
        if index == columns[0]:
            table.names(index, axis.noun)
        unheaded = table.is_file and key(table.heading(index)) in ("", "unnamed: 0")
        if all(cells) and not (unheaded and (cells[0] == "0" or index != columns[0]) and counts_up(cells)):
            found.append(BareNumbers(cells) if index == 0 and table.has_row_numbers else cells)
    if table.n_index > 1 and found and len(set(found[0])) < len(found[0]):
        # The levels of an index name a row together.
        levels = [table.column(index).cells() for index in range(table.n_index)]
        found.insert(0, [", ".join(cells) for cells in zip(*levels, strict=True)])
    return found
