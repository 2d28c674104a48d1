"""A network's LP, with y_a the number of times that offer a is made.

    maximise    Σ_a p_a R_a y_a
    subject to  Σ_a p_a A_ia y_a ≤ b_i
                Σ y_a over a type's offers ≤ its number of customers

As in `core.lp`, the value is that of a solution made feasible, and the bound comes from the prices alone.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from ..core.lp import Optimum, shrinkage, solve_packing
from ..core.stock import Usage
from ..kernels.arrays import Floats, Ints, Words

_SLACK, _LARGE = 1e-9, 5_000
_latest: list[tuple[bytes, Optimum]] = []
"""The last LP's digest and solution. With fixed arrivals and probabilities, every episode has the same slow LP."""


class NetworkLP(NamedTuple):
    type_of: Ints
    n_types: int
    rewards: Floats
    usage: Usage
    contexts: Words
    counts: Floats
    parameters: Floats
    capacities: Floats

    @property
    def customers(self) -> Floats:
        return _sums(self.contexts[:, 0].astype(np.int64), self.counts, self.n_types)

    def margins(self, bid_prices: Floats) -> Floats:
        """What making each offer is expected to gain."""
        item, resource, amount = self.usage
        return self.parameters * (self.rewards - _sums(item, amount * bid_prices[resource], len(self.rewards)))

    def best_margins(self, bid_prices: Floats) -> Floats:
        best = np.zeros(self.n_types)
        np.maximum.at(best, self.type_of, self.margins(bid_prices))
        return best

    def bound(self, bid_prices: Floats) -> float:
        return float(self.capacities @ bid_prices + self.customers @ self.best_margins(bid_prices))

    def used_by(self, offers: Floats) -> Floats:
        item, resource, amount = self.usage
        return _sums(resource, amount * (self.parameters * offers)[item], len(self.capacities))

    def demand(self) -> Floats:
        best, offers = best_offers(self.type_of, self.parameters * self.rewards), np.zeros(len(self.rewards))
        offers[best] = self.customers[self.type_of[best]]
        return self.used_by(offers)

    def solve(self) -> Optimum:
        arrays = self.type_of, self.rewards, *self.usage, self.customers, self.parameters, self.capacities
        digest = hashlib.sha256(b"".join(hashlib.sha256(array.tobytes()).digest() for array in arrays)).digest()
        best = next((found for key, found in _latest[:] if key == digest), None) or self._solve()
        _latest[:] = [(digest, best)]
        return Optimum(best.value, best.bid_prices.copy(), best.sales.copy())

    def _solve(self) -> Optimum:
        """Solve by HiGHS, with each variable divided by its largest useful value and each row by its limit."""
        from scipy import sparse

        (item, resource, amount), customers, n = self.usage, self.customers, len(self.capacities)
        takes, gains = self.parameters[item] * amount, self.parameters * self.rewards
        with np.errstate(over="ignore"):
            room = np.divide(self.capacities[resource], takes, out=np.full(len(takes), np.inf), where=takes > 0)
        most = customers[self.type_of]
        np.minimum.at(most, item, room)
        live = np.flatnonzero(most * gains > 0)
        offers, prices, sizes = np.zeros(len(gains)), np.zeros(n + self.n_types), np.r_[self.capacities, customers]
        if len(live):
            sizes[sizes == 0] = 1.0
            rows, columns = np.r_[resource, n + self.type_of], np.r_[item, np.arange(len(gains))]
            entries = np.r_[takes, np.ones(len(gains))] * most[columns] / sizes[rows]
            matrix = sparse.csc_array((entries, (rows, columns)), shape=(len(sizes), len(gains)))[:, live]
            objective, limits = (gains * most)[live], np.ones(len(sizes))
            shares, prices = solve_packing(objective, matrix, limits, _SLACK, interior=len(live) > _LARGE)
            offers[live], prices = np.maximum(shares, 0.0) * most[live], prices / sizes
        offers *= shrinkage(_sums(self.type_of, offers, self.n_types), customers)[self.type_of]
        factors = np.ones(len(offers))
        np.minimum.at(factors, item, shrinkage(self.used_by(offers), self.capacities)[resource])
        offers *= factors
        # The solver's tolerance may leave an offer a margin above its type's price. If stock limits that offer, raise
        # the scarce resource's price to cancel the margin, which `bound` would otherwise count for every customer.
        excess = np.maximum(self.margins(prices[:n]) - prices[n:][self.type_of], 0.0)
        limiting = np.flatnonzero((room == most[item]) & (room < customers[self.type_of[item]]))
        rises = np.zeros(n)
        np.maximum.at(rises, resource[limiting], excess[item[limiting]] / takes[limiting])
        return Optimum(float(gains @ offers), prices[:n] + rises, self.used_by(offers))


def best_offers(type_of: Ints, gains: Floats) -> Ints:
    """The offer of the highest gain, for each type that has a positive one."""
    order = np.lexsort((-gains, type_of))
    best: Ints = order[np.unique(type_of[order], return_index=True)[1]]
    return best[gains[best] > 0]


def _sums(groups: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(groups, values, size).astype(np.float64)
