"""Column generation, which solves the fluid LP of any model."""

from typing import Any

import numpy as np

from ..kernels.arrays import Floats
from .lp import FluidLP, Optimum, shrinkage, solve_packing

_RELATIVE_GAP, _SLACK = 1e-10, 1e-8


def generate_columns(lp: FluidLP) -> Optimum:
    """Solve the LP unscaled, and again with scaled rows and variables if the first solution is not exact.

    A degenerate LP has many optimal prices, and scaling changes which are found. The `lp-resolve` agent acts on
    those prices, so the unscaled LP is tried first.
    """
    master = _Master(lp)
    paid, demanded, prices = master.solve(scaled=False)
    if not lp.is_exact(best := lp.solution(paid, prices), demanded):
        _, demanded, prices = master.solve(scaled=True)
        paid = lp.within_stock(demanded)
        # A resource worth less than the solver's tolerance may get no price. If it is scarce, use its top reward.
        unseen = lp.capacities * lp.top_rewards <= _RELATIVE_GAP * (lp.rewards @ paid)
        best = lp.solution(paid, np.where(unseen & (lp.per_resource(master.demand) > lp.capacities), np.inf, prices))
    return best


class _Master:
    """The LP over the actions found so far.

    Its rows are products, resources and contexts. Its columns are the paid units of each product, then the actions.

    Attributes:
        demand: The most units of each product that the customers could take.
    """

    def __init__(self, lp: FluidLP) -> None:
        self._lp, self._chances = lp, np.empty((len(lp.contexts), len(lp.rewards)))
        self._seen: set[tuple[int, int]] = set()
        self._added: list[tuple[Any, ...]] = []
        self.demand = np.zeros(len(lp.rewards))
        # Start with each product offered alone. If an action is a single offer, no further column is ever needed.
        for product, values in enumerate(np.diag(lp.rewards)):
            self.demand[product] = self._add_best_actions(values)[0] / (lp.rewards[product] or 1.0)
        self._add_best_actions(lp.rewards)

    def solve(self, scaled: bool) -> tuple[Floats, Floats, Floats]:
        """Add each context's best action at the current prices, until none gains.

        Returns the paid units of each product, the part of them that customers can really take, and the bid prices.
        """
        from scipy import sparse

        lp, m, n = self._lp, len(self._lp.rewards), len(self._lp.capacities)
        limits, products = np.concatenate([np.zeros(m), lp.capacities, lp.counts]), np.arange(m)
        while True:
            context, action, product, chance = map(np.concatenate, zip(*self._added, strict=True))
            entries = np.concatenate([np.ones(2 * m), -chance, np.ones(len(context))])
            rows = np.concatenate([products, m + lp.resource_of, product, m + n + context])
            columns = np.concatenate([products, products, m + action, m + np.arange(len(context))])
            objective = np.concatenate([lp.rewards, np.zeros(len(context))])
            units, sizes = np.ones(len(objective)), np.ones(len(limits))
            if scaled:
                # Divide each variable by its largest useful value, and each row by its limit. OPT is then at
                # least the largest term of the objective, and HiGHS's absolute tolerances become shares of OPT.
                units[:m], units[m:] = np.minimum(self.demand, lp.capacities[lp.resource_of]), 0.0
                with np.errstate(over="ignore"):
                    np.maximum.at(units, m + action, np.minimum(units[product] / chance, lp.counts[context[action]]))
                sizes = np.concatenate([units[:m], limits[m:]])
                entries, sizes[sizes == 0] = entries * (sizes[rows] > 0), 1.0
            shape = len(limits), len(objective)
            matrix = sparse.coo_array((entries * units[columns] / sizes[rows], (rows, columns)), shape=shape)
            solution, prices = solve_packing(objective * units, matrix, limits / sizes, _SLACK if scaled else np.inf)
            solution, prices = solution * units, prices / sizes
            best = lp.solution(solution[:m], prices[m : m + n])
            # The products' own prices, not `margins`: the two differ where a resource has no capacity or no demand.
            gain, added = self._add_best_actions(prices[:m])
            if not added or gain + lp.capacities @ best.bid_prices <= best.value * (1.0 + _RELATIVE_GAP):
                break
        offers = np.maximum(solution[m:], 0.0)
        offers *= shrinkage(np.bincount(context, offers, len(lp.counts)).astype(np.float64), lp.counts)[context]
        return (
            solution[:m],
            np.clip(solution[:m], 0.0, np.bincount(product, chance * offers[action], m)),
            best.bid_prices,
        )

    def _add_best_actions(self, values: Floats) -> tuple[float, int]:
        """Returns the total gain at these values, and how many of the actions are new."""
        gains, chances = self._lp.gains(values, self._chances), self._chances
        keys = [(row, hash(chances[row].tobytes())) for row in np.flatnonzero(gains > 0).tolist()]
        new, first = np.array([key[0] for key in keys if key not in self._seen], np.int64), len(self._seen)
        self._seen.update(keys)
        action, product = np.nonzero(chances[new])
        self._added.append((new, first + action, product, chances[new[action], product]))
        return float(self._lp.counts @ gains), len(new)
