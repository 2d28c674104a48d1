"""Arrivals that give rates by rank (the most valuable resource or segment, the second, …), to suit any market."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core import checks
from ..core.market import Market
from ..core.problem import Problem
from ..kernels.arrays import Array, Floats, Ints
from .phases import Phase
from .registry import ARRIVALS

RANKINGS = ("value", "staying_power")
FAMILIES = {
    "iid": "value",
    "triangular": "staying_power",
    "low-value-first": "value",
    "bursts": "chance in each phase",
    "drift": "chance",
    "phases": "staying_power",
}
"""The built-in families, and what each ranks the entries by."""


@dataclass(frozen=True, eq=False)
class Ranked:
    """An arrival process. `rates[p, k]` goes in phase p to the entry that is k-th in `Market.by_<ranked_by>`."""

    ranked_by: str
    shares: Floats
    rates: Floats

    def __call__(self, rng: Any, horizon: int, market: Market) -> list[Phase]:
        rates = np.empty_like(self.rates)
        rates[:, getattr(market, f"by_{self.ranked_by}")] = self.rates
        return list(map(Phase, self.shares, rates))

    def as_setting(self) -> dict[str, Any]:
        return {"ranked_by": self.ranked_by, "shares": self.shares.tolist(), "rates": self.rates.tolist()}

    def check(self, size: int, segmented: bool) -> None:
        if self.rates.shape[1] != size:
            raise ValueError(
                f"arrivals has rates for {self.rates.shape[1]} ranks, but the problem has {size} "
                f"{'segments' if segmented else 'resources'}. Use the settings that it was made for"
            )
        if segmented and not self.rates[self.shares > 0].any(axis=1).all():
            raise ValueError("every phase of arrivals must give some segment a positive rate")


def is_ranked(arrivals: Any) -> bool:
    return isinstance(arrivals, Mapping) and "ranked_by" in arrivals


def read_ranked(setting: Mapping[str, Any]) -> Ranked:
    checks.all_known("key of ranked arrivals", setting, ("ranked_by", "shares", "rates"))
    shares = checks.array("the shares of arrivals", setting.get("shares"), 0, 1e300)
    rates = checks.array("the rates of arrivals", setting.get("rates"), 0, 1)
    if rates.ndim != 2 or shares.shape != rates.shape[:1] or not shares.any():
        raise ValueError("ranked arrivals need a share and a row of rates for each phase, and a positive share")
    return Ranked(checks.one_of("ranked_by", setting["ranked_by"], RANKINGS), shares, rates)


class _InRankOrder(Market):
    @property
    def usual_rates(self) -> Floats:
        return np.full(self.size, 0.5)

    @cached_property
    def by_value(self) -> Ints:
        return np.arange(self.size)

    @cached_property
    def by_staying_power(self) -> Ints:
        return np.arange(self.size)


class _NoChance:
    def permutation(self, entries: int | Array) -> Array:
        return np.arange(entries) if isinstance(entries, int) else entries

    def choice(self, size: int, p: Floats) -> int:
        return 0

    def exponential(self, size: int) -> Floats:
        return np.ones(size)


def ranked_family(name: str, problem: Problem) -> Ranked:
    """A built-in family as a `Ranked`: its phases in a market whose entries are equally common and in rank order."""
    rng: Any = _NoChance()
    shares, rates = zip(*ARRIVALS[name](rng, 1, _InRankOrder(problem, np.zeros(0))), strict=True)
    return Ranked(FAMILIES[name], np.array(shares), np.array(rates))
