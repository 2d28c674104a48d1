"""What `replay` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, cast

import numpy as np
import pandas as pd

from ibol_envs import Log, Problem
from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Flags, Floats, Ints
from ibol_envs.reading.files import FilePath

from ..arena.storage.statistics import Estimate, ratio_of_sums

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Kept(NamedTuple):
    """An agent's whole episodes. The first three are episodes × customers, and `used` is episodes × resources."""

    rows: Ints
    passed: Flags
    paid: Floats
    used: Floats


@dataclass(frozen=True, repr=False)
class Replay:
    """Each agent's episodes on a log. Agents keep different rows, so their episodes are not paired.

    Attributes:
        log: The rows that were replayed, in their order.
        problem: With the stock and the rewards that were given.
        horizon: The customers in an episode, or None if the whole log was one.
        notes: The warnings that were given.
    """

    log: Log
    problem: Problem
    horizon: int | None
    seed: int
    notes: Sequence[str]
    kept: Mapping[str, Kept] = field(repr=False)
    views: ClassVar[Any]
    """As in `Results`."""

    @property
    def episodes(self) -> pd.DataFrame:
        """A row for each agent and episode."""
        rows = [
            (label, episode, revenue, own.paid.shape[1])
            for label, own in self.kept.items()
            for episode, revenue in enumerate(own.paid.sum(axis=1).tolist())
        ]
        return pd.DataFrame(rows, columns=["agent", "episode", "revenue", "customers"])

    def summary(self) -> pd.DataFrame:
        """By agent, the best first: an episode's mean revenue, its 95% interval, and the episodes and their length."""
        rows = {label: (*self._mean_revenue(own.paid), *own.paid.shape) for label, own in self.kept.items()}
        table = pd.DataFrame.from_dict(rows, "index", columns=["revenue", "low", "high", "episodes", "customers"])
        order = np.argsort(-(table["revenue"] / table["customers"]).to_numpy(), kind="stable")
        return table.iloc[order].rename_axis("agent")

    def _mean_revenue(self, paid: Floats) -> Estimate:
        """The interval is that of `compare`, with the mean in place of each episode's OPT.

        Its extra residual is halved. That still covers an agent which sells out in most episodes.
        """
        top, revenues = self.problem.largest_sale, paid.sum(axis=1)
        unit = max(mean := float(revenues.mean()), top) or 1.0
        ends = unit * np.array(ratio_of_sums(revenues, np.full(len(revenues), unit), top / 4)[1:])
        low, high = np.clip(ends, 0.0, max(top * paid.shape[1], mean)).tolist()
        return Estimate(mean, low, high)

    def stock_used(self) -> pd.DataFrame:
        """Agents × resources: the mean units that an episode used."""
        means = [own.used.mean(axis=0) for own in self.kept.values()]
        return pd.DataFrame(means, pd.Index(list(self.kept), name="agent"), self.problem.resource_names)

    def offers(self, agent: str) -> pd.DataFrame:
        """Who got what from an agent: the rows that it kept, as in `Log.to_frame`, with their episode and revenue."""
        own = self.kept[checks.one_of("agent", agent, self.kept)]
        rows, passed = self.log[own.rows.ravel()].to_frame(), own.passed.ravel()
        played = {
            "action": np.where(passed, "pass", rows.iloc[:, -3]),
            "outcome": np.where(passed, 0, rows.iloc[:, -2]),
            "episode": np.repeat(np.arange(len(own.rows)), own.rows.shape[1]),
            "revenue": own.paid.ravel(),
        }
        return pd.concat([rows.iloc[:, :-3], pd.DataFrame(played, rows.index)], axis=1)

    def plot(self) -> "Figure":
        """The revenues with their intervals, and how they grow through an episode."""
        return cast("Figure", self.views.of_replay().figure_of(self))

    def report(self, folder: FilePath) -> Path:
        """Write a page, with the tables as CSV and the picture beside it. Returns the path of the page."""
        return Path(self.views.of_replay().write_report(self, Path(folder)))

    def __repr__(self) -> str:
        return self.summary().to_string()

    def _repr_html_(self) -> str:
        return str(self.views.of_replay().html(self))
