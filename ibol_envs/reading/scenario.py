"""The settings that most scenarios share: probabilities, capacities and rewards."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core import checks
from ..core.scenario import Customers
from ..kernels.arrays import Floats
from ..kernels.generators import is_side_by_side
from .labelled import Labelled
from .matrices import read_matrix
from .names import Axis, key
from .notes import about, note, warn
from .sniffing import Expected
from .vectors import read_vector
from .words import CAPACITY, ID, RESOURCE, REWARD, means, simplified

SCENARIO_SETTINGS = {
    "horizon": "Number of customers, or [shortest, longest] to draw it each episode (10,000, unless arrivals set it).",
    "capacity": "Units: a number, one per resource, or a table. By default 0.4 × horizon / n_resources.",
    "rewards": "Revenue per unit: a number, one per resource, or a table.",
    "arrivals": "A name, an array, a table or a function.",
    "reveal_horizon": "Tell agents how many customers will come.",
    "order": "'given', 'shuffled' anew each episode, or 'sampled' with replacement, as many as horizon.",
}


class Probabilities:
    """The `probabilities` setting: None for the environment's own draw, or a number, a table or a function."""

    def __init__(
        self, setting: Any, default: Callable[[Generator, tuple[int, int]], Floats], rows: Axis, columns: Axis
    ) -> None:
        self._meaning = f"{rows.noun}s × {columns.noun}s"
        self._function: Callable[..., Any] | None = None
        self._table = Labelled(np.zeros(()), [], [])
        self._shape = (0, 0)
        if setting is None or callable(setting):
            self._function = default if setting is None else setting
            self._arguments = checks.leading_arguments("probabilities", self._function, ("rng", "shape"))
            if setting is None:
                note("probabilities: not given, so drawn anew in each episode.")
        else:
            self._table = read_matrix("probabilities", setting, rows, columns, 1)
            if (shape := self._table.values.shape) and len(shape) != 2:
                raise ValueError(f"probabilities must be one number or a table ({self._meaning}), not shape {shape}")

    @property
    def expected(self) -> Expected:
        """Hints for reading the list of customers: the names in this table, and the heading above its rows' names."""
        table = self._table
        known = frozenset(key(name) for labels in table.rows + table.columns for name in labels)
        heading = "" if means(table.corner, RESOURCE) else simplified(table.corner)
        return Expected(frozenset({heading} - {"", *ID, *map(simplified, known)}), known=known)

    def join(self, rows: Axis, columns: Axis) -> None:
        """Order the table as the axes are, or set their order. Transpose it if its columns have the names of `rows`."""
        table, known = self._table, rows.known
        if not table.values.ndim:
            return
        across, down = ({key(name) for labels in side for name in labels} for side in (table.columns, table.rows))
        with about("probabilities"):
            if key(rows.heading) in across and not down:
                raise ValueError(
                    f"{rows.heading!r} heads the {rows.noun}s in arrivals, but here it would be a {columns.noun}. "
                    f"Head that column {rows.noun!r}"
                )
            fits = not down and len(table.values) == len(rows.names)
            if not all(map(str.isdecimal, known & across)) and not known & down and not (fits and across < known):
                tell = warn if fits else note  # Arms may be named A and B too.
                tell(f"its columns are the {rows.noun}s, so it is transposed.")
                table = table.transposed()
            elif means(table.corner, columns.words - rows.words) and all(map(str.isdecimal, known & down)):
                warn(f"its rows are headed {table.corner!r}, but are taken for {rows.noun}s. If wrong, transpose it.")
            values = table.values[rows.join("probabilities", table.rows, numbered=table.is_frame)]
            values = values[:, columns.join("probabilities", table.columns, numbered=table.is_frame)]
        self._table = Labelled(np.ascontiguousarray(values), [], [])
        rows.across, columns.across = columns, rows

    @property
    def certain(self) -> bool:
        return self._function is None and bool(np.isin(self._table.values, (0, 1)).all())

    @property
    def side_by_side(self) -> bool:
        return self._function is None or is_side_by_side(self._function)

    def implied(self, axis: int) -> int | None:
        return self._table.values.shape[axis] if self._table.values.ndim else None

    def fit(self, shape: tuple[int, int]) -> None:
        self._shape = shape

    def __call__(self, rng: Generator) -> Floats:
        values = self._table.values
        if self._function is not None:
            if self.side_by_side:
                return np.asarray(self._function(rng, self._shape))
            values = checks.array("probabilities", self._function(*(rng, self._shape)[: self._arguments]), 0, 1)
        return checks.shaped("probabilities", values, self._shape, self._meaning)


def read_capacity(capacity: Any, resources: Axis, *, integral: bool = True, unlimited: bool = False) -> Floats:
    """`unlimited` allows `inf`, also as text."""
    capacity = math.inf if unlimited and isinstance(capacity, str) and capacity.lower() == "inf" else capacity
    most = math.inf if unlimited else checks.MAX_CAPACITY
    return read_vector("capacity", capacity, resources, CAPACITY, most, integral=integral)


class Inventory:
    """The `capacity` and `rewards` settings, joined to the resources. None stands for the default."""

    def __init__(self, capacity: Any, rewards: Any, resources: Axis, *, unlimited: bool = False) -> None:
        self._capacity = None if capacity is None else read_capacity(capacity, resources, unlimited=unlimited)
        self._rewards = (
            None if rewards is None else read_vector("rewards", rewards, resources, REWARD, checks.MAX_REWARD)
        )

    @property
    def implied(self) -> dict[str, int | None]:
        """The number of resources that each setting lists."""
        settings = {"capacity": self._capacity, "rewards": self._rewards}
        return {name: len(values) for name, values in settings.items() if values is not None and values.ndim}

    def sized(self, n_resources: int, arrivals: Customers | None, usual_rewards: Any = None) -> tuple[Floats, Floats]:
        """The capacity and the reward of each resource. By default the stock covers 40% of the customers."""
        capacity, rewards = self._capacity, self._rewards
        if capacity is None:
            assert arrivals is not None
            capacity = np.array(float(max(1, round(0.4 * arrivals.typical_horizon / n_resources))))
            note(f"capacity: not given, so {capacity:,.0f} of each resource, for 40% of the customers in all.")
        if rewards is None:
            rewards = checks.array("rewards", usual_rewards, 0, checks.MAX_REWARD)
        meaning = f"one per resource, and n_resources is {n_resources}"
        return (
            checks.shaped("capacity", capacity, (n_resources,), meaning),
            checks.shaped("rewards", rewards, (n_resources,), meaning),
        )
