"""What a searching adversary found."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

from ibol_envs import Instance, Problem
from ibol_envs.arrivals.found import save_found
from ibol_envs.core.contexts import Segments
from ibol_envs.core.problem import numbered
from ibol_envs.kernels.arrays import Array
from ibol_envs.reading.files import FilePath, write_atomically
from ibol_envs.text import printable

from ..arena.storage.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def names_of(problem: Problem) -> list[str]:
    """The names of the segments, or of the resources if there are no segments. Empty if they are only numbered."""
    segmented = isinstance(problem.context_kind, Segments)
    names = problem.type_names if segmented else problem.resource_names
    return [] if names == numbered(problem.type_noun if segmented else "resource", len(names)) else names


@dataclass
class WorstCase:
    """Attributes:
    contexts: The blind adversary's sequence, as `arrivals=` takes it. For other adversaries, one episode's.
    ratio, low, high: The agent's ratio to OPT on the worst case, on fresh seeds, with the 95% interval.
    search_ratio: The ratio on the search's own episodes, which is biased downwards by the choice of the worst.
    evaluations: How many candidates were tried.
    results: The fresh episodes.
    names: The resources, or the segments, if they have names.
    settings: The `env_kwargs` that replay it: those that were given, and `chosen`.
    chosen: The settings that the adversary chose.
    known_ratio: What `ib-known` gets on the market adversary's market, to show whether it is hard for every agent.
    instance: The first of the fresh episodes.
    """

    contexts: Array = field(repr=False)
    ratio: float
    low: float
    high: float
    search_ratio: float
    evaluations: int
    results: Results = field(repr=False)
    names: Sequence[str] = field(default=(), repr=False)
    adversary: str = "blind"
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    chosen: dict[str, Any] = field(default_factory=dict, repr=False)
    known_ratio: float = math.nan
    instance: Instance | None = field(default=None, repr=False)

    def describe(self) -> str:
        """What was found, in words."""
        return printable(Results.views.worst_case_words(self))

    def plot(self) -> "Figure":
        return cast("Figure", Results.views.worst_case_figure(self))

    def save(self, path: FilePath) -> None:
        """Write a file that `arrivals=` replays: a table of customers from the blind adversary, and else JSON."""
        if self.adversary != "blind":
            return save_found(path, self.results.cells[0].env, self.chosen)
        text, rows = io.StringIO(), self.contexts.reshape(len(self.contexts), -1).tolist()
        writer = csv.writer(text, lineterminator="\n")
        if not self.names:
            writer.writerow(["segment"] if self.contexts.ndim == 1 else [f"resource_{i}" for i in range(len(rows[0]))])
            writer.writerows(rows)
        else:  # A column of ids makes the header and the delimiter plain, whatever the names are.
            ids = "id" if self.contexts.ndim > 1 and "customer" in map(str.lower, self.names) else "customer"
            writer.writerow([ids, *(["segment"] if self.contexts.ndim == 1 else self.names)])
            cells = ([self.names[x]] for (x,) in rows) if self.contexts.ndim == 1 else rows
            writer.writerows([number, *row] for number, row in enumerate(cells, 1))
        write_atomically(path, text.getvalue().encode())
