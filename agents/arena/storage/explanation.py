"""Where one agent loses to another: on which markets, and for which cause."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd

from ibol_envs.kernels.arrays import Floats

from ..playing.diagnosis import CAUSES
from .statistics import Estimate, ratio_of_sums

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["loss", "low", "high"]
_MOST_NUMBERS, _MOST_NAMES, _PARTS = 4, 12, 3
"""A trait gets a group for each value if it has so few. More numbers are cut into this many equal parts."""


class NothingInCommon(ValueError):
    """Two agents have no episode in common, so there is nothing to pair."""


@dataclass(repr=False, eq=False)
class Explanation:
    """What `results.explain` returns. Print it for the words. Every loss is a share of OPT, with a 95% interval.

    Attributes:
        episodes, unpaired: How many both played, and how many more only `versus` finished.
        loss: The revenue of `versus` less that of `agent`, on the episodes that both played.
        causes: A row for each cause, with its `loss`, `low` and `high`. They add up to the loss, but for luck, so one
            may be larger than it and another negative. They are NaN for results that did not record them.
        by_trait: The loss, and the number of `episodes`, by trait and by group of its values.
        worst: The row of the episode in which the agent fell furthest behind, as a share of OPT, with `versus_revenue`.
            It is None if there is no such episode.
        curves: For each of the two agents in that episode, at evenly spaced times: revenue, the share of all stock
            left, and that of the scarcest resource.
    """

    agent: str
    versus: str
    episodes: int
    unpaired: int
    loss: Estimate
    causes: pd.DataFrame
    by_trait: pd.DataFrame
    worst: "pd.Series[Any] | None"
    curves: tuple[Floats, Floats] | None
    views: ClassVar[Any]
    """As in `Results`."""

    @property
    def flaw(self) -> str | None:
        """The largest of the causes that are clearly above 0. None unless the loss is clearly above 0 too."""
        clear = self.causes["loss"][self.causes["low"] > 0]
        return str(clear.idxmax()) if self.loss.low > 0 and len(clear) else None

    def plot(self) -> "Figure":
        """The causes, the worst episode beside the reference's, and the loss by trait."""
        return cast("Figure", self.views.of_losses().figure_of(self))

    def __repr__(self) -> str:
        return str(self.views.explanation_words(self))

    def _repr_html_(self) -> str:
        return str(self.views.of_losses().as_html(self))


def explained(
    names: tuple[str, str],
    own: pd.DataFrame,
    rival: pd.DataFrame,
    traits: Sequence[str],
    curve_of: Callable[[int, str, int], Floats | None],
) -> Explanation:
    """Pair two agents' rows. An agent with several training seeds has several rows for an episode.

    Args:
        own, rival: Rows of `Results.episodes`, with the `CAUSES`, `_cell`, `_top_reward`, and the `_unit` that makes
            their revenues comparable.
        curve_of: Gives the curve of a cell, an agent and an episode.
    """
    theirs = rival.set_index(["_cell", "episode"])[["agent", "revenue", *CAUSES]].add_prefix("versus_")
    pairs = own.join(theirs, ["_cell", "episode"], "inner").reset_index(drop=True)
    if pairs.empty:
        raise NothingInCommon(f"{names[0]} and {names[1]} have finished no episode in common. Choose another versus")
    gaps = {"loss": pairs["versus_revenue"] - pairs["revenue"]} | {c: pairs[c] - pairs[f"versus_{c}"] for c in CAUSES}
    shares = pd.DataFrame({**gaps, "optimum": pairs["optimum"], "top": pairs["_top_reward"]}).div(
        pairs["_unit"], axis=0
    )
    shares = shares.assign(episode=pairs["episode"], top=shares["top"] * (names[0] != names[1]))[pairs["_unit"] > 0]
    causes = pd.DataFrame([_estimate(shares, cause) for cause in CAUSES], pd.Index(CAUSES, name="cause"), _COLUMNS)
    groups = [
        (trait, group, *_estimate(rows, "loss"), len(rows))
        for trait in traits
        for group, rows in _grouped(shares, pairs[trait][shares.index])
    ]
    by_trait = pd.DataFrame(groups, columns=["trait", "group", *_COLUMNS, "episodes"]).set_index(["trait", "group"])
    behind, worst, curves = gaps["loss"] / pairs["optimum"].where(pairs["optimum"] > 0), None, None
    if behind.max() > 0:
        row = pairs.iloc[int(behind.argmax())]
        worst = row[[*(name for name in own.columns if name not in CAUSES and name[0] != "_"), "versus_revenue"]]
        first, second = (curve_of(row["_cell"], row[whose], row["episode"]) for whose in ("agent", "versus_agent"))
        curves = None if first is None or second is None else (first, second)
    unpaired = len(rival) - len(pairs.drop_duplicates(["_cell", "episode"]))
    return Explanation(*names, len(pairs), unpaired, _estimate(shares, "loss"), causes, by_trait, worst, curves)


def _estimate(shares: pd.DataFrame, column: str) -> Estimate:
    """Rows with one seed, in several cells or of several training seeds, share their luck. So they count as one."""
    values = shares[column].to_numpy(np.float64)
    if np.isnan(values).any() or not len(values):
        return Estimate(math.nan, math.nan, math.nan)
    episodes = np.unique(shares["episode"], return_inverse=True)[1]
    luck = float(shares["top"].mean()) * (column == "loss")  # The causes are expectations.
    sums, optima = (np.bincount(episodes, each).astype(np.float64) for each in (values, shares["optimum"]))
    return ratio_of_sums(sums, optima, luck)


def _grouped(shares: pd.DataFrame, values: "pd.Series[Any]") -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows by the value of a trait, if it varies."""
    is_number = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    keys, count = values, values.nunique()
    if is_number and count > _MOST_NUMBERS:  # Equal values have one rank, and so stay together.
        keys = (values.rank(method="min") - 1) * _PARTS // values.count()
    if keys.nunique() > 1 and (is_number or count <= _MOST_NAMES):
        for _, own in values.groupby(keys):
            ends = [_number(end) for end in (own.min(), own.max())] if is_number else [str(own.iloc[0])]
            yield " to ".join(dict.fromkeys(ends)), shares.loc[own.index]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
