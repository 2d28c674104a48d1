"""The `fares` setting, where it is a table."""

from typing import Any

import numpy as np

from ..core import checks
from ..kernels.arrays import Floats
from ..reading.frames import is_pandas, is_stored
from ..reading.labelled import Labelled
from ..reading.matrices import read_matrix
from ..reading.names import Axis
from ..reading.notes import about, warn
from ..reading.sources import is_name, is_table
from ..reading.words import CAPACITY, REWARD, means, parts_of
from .figures import FARE_OPTIONS


def _low_then_high(table: Labelled) -> Floats:
    """The fares, as (low, high) if the columns are headed so, and otherwise in the table's order."""
    headings = table.columns[0] if table.columns else []
    sides = [set(parts_of(heading)) - REWARD - {"rate"} for heading in headings]
    fares = [sides[j] for j, heading in enumerate(headings) if not means(heading, CAPACITY)]
    if fares in ([{"low"}, {"high"}], [{"high"}, {"low"}]):
        return table.values[:, [sides.index({"low"}), sides.index({"high"})]]
    if (np.diff(table.values) < 0).any():
        warn("fares: its columns are taken to go from the low fare to the high, though a price falls. Head them so.")
    return table.values


def fares_by_room(fares: Any, rooms: Axis) -> Any:
    """Fares given as a table, in the hotel's order. In a dict, rooms may differ in their number of fares."""
    if is_pandas(fares) and fares.ndim == 1 and all(isinstance(v, list | tuple) for v in fares):
        fares = list(fares) if fares.index.dtype.kind == "i" else fares.to_dict()
    if isinstance(fares, dict) and not is_stored(fares) and all(isinstance(v, list | tuple) for v in fares.values()):
        prices, labels = np.fromiter(fares.values(), object), [list(map(str, fares))]
    elif is_table(fares) and not (isinstance(fares, str) and (fares in FARE_OPTIONS or is_name(fares))):
        table = read_matrix("fares", fares, rooms, Axis("fare", REWARD), checks.MAX_REWARD, REWARD)
        prices, labels = _low_then_high(table), table.rows
    else:
        return fares
    with about("fares"):
        return prices[rooms.join("fares", labels)].tolist()
