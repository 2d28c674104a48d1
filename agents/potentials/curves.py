"""Potentials that are fixed curves of the fraction of stock used."""

from typing import Any, NamedTuple

import numpy as np

from ibol_envs import NetworkProblem, Problem
from ibol_envs.core import checks
from ibol_envs.core.stock import Stock, fraction_used, in_stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .base import Potential, products_by_resource
from .multi_price import Costs, ladder_costs, ladders_of, single_price_costs
from .offer_curve import OfferCurve, ladder_curve, offer_curve


@struct
class Curve(NamedTuple):
    """A product's value is its price less its resource's cost.

    `products` lists the products by resource, each one's from `first_product` on.
    """

    prices: Floats
    products: Ints
    first_product: Ints
    costs: Costs

    def price_all(self, stock: Stock, values: Floats) -> None:
        for resource in range(len(stock.used)):
            self.reprice(stock, resource, values)

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        for position in range(count):
            self.reprice(stock, stock.resource_of[sold[position]], values)

    def reprice(self, stock: Stock, resource: int, values: Floats) -> None:
        cost = self.costs.cost_at(resource, fraction_used(stock, resource))
        for position in range(self.first_product[resource], self.first_product[resource + 1]):
            product = self.products[position]
            values[product] = self.prices[product] - cost if in_stock(stock, product) else 0.0


def balancing_costs(problem: Problem, epsilon: float = 0.0) -> Costs:
    """Φ where a resource is sold as several products. Elsewhere, a network included, Ψ times its top reward."""
    if not (problem.sells_units and problem.multi_priced):
        return single_price_costs(problem.top_rewards, 1.0 + epsilon)
    if epsilon:
        raise ValueError("epsilon must be 0 where a resource has several prices: the paper defines Φ without it")
    return ladder_costs(*ladders_of(problem.resource_of, problem.rewards, problem.n_resources))


def _curve(problem: Problem, prices: Floats, costs: Costs) -> Curve | OfferCurve:
    if problem.sells_units:
        return Curve(prices, *products_by_resource(problem), costs)
    return offer_curve(prices, problem.usage.amount, costs)


def without_balancing(problem: Problem, prices: Floats) -> Curve | OfferCurve:
    return _curve(problem, prices, single_price_costs(np.zeros(problem.n_resources)))


def checked_ladder(ladder: bool | None) -> bool | None:
    return None if ladder is None else checks.flag("ladder", ladder)


def is_network_with_ladder(problem: Any, ladder: bool | None) -> bool:
    return isinstance(problem, NetworkProblem) and (problem.ladder if ladder is None else ladder)


class Balancing(Potential):
    """The paper's Ψ(w) = (exp((1+ε)w) − 1) / (exp(1+ε) − 1), or Φ where a resource has several prices.

    In a network, an offer is worth its reward less the Φ of each unit that it uses.

    Args:
        ladder: If false, a network's resource costs Ψ times its top reward a unit, in place of Φ. By default it is
            true, except in benchmark 1. Other problems ignore it.
    """

    ladder: bool | None = None

    def __init__(self, epsilon: float = 0.0, ladder: bool | None = None) -> None:
        self.epsilon, self.ladder = checks.number("epsilon", epsilon, 0, 1), checked_ladder(ladder)

    def build(self, problem: Problem) -> Curve | OfferCurve:
        if is_network_with_ladder(problem, self.ladder):
            return ladder_curve(problem, problem.rewards, 1.0 + self.epsilon)
        return _curve(problem, problem.rewards, balancing_costs(problem, self.epsilon))


class Greedy(Potential):
    """No balancing: a sale is worth its price until the stock is gone."""

    def build(self, problem: Problem) -> Curve | OfferCurve:
        return without_balancing(problem, problem.rewards)


class HighFaresOnly(Potential):
    """Offers each resource, or each set of them, only at its highest price a unit, and balances those.

    `ladder` is as in `Balancing`.
    """

    ladder: bool | None = None

    def __init__(self, ladder: bool | None = None) -> None:
        self.ladder = checked_ladder(ladder)

    def build(self, problem: Any) -> Curve | OfferCurve:
        if is_network_with_ladder(problem, self.ladder):
            sizes = np.bincount(problem.usage.item, problem.relative_amounts, len(problem.rewards))
            rates = problem.rewards * problem.fitting / np.maximum(sizes, 1e-280)
            return ladder_curve(problem, _highest(problem, rates), 1.0)
        prices = _highest(problem, problem.rewards / problem.units_used)
        return _curve(problem, prices, single_price_costs(problem.top_rewards))


def _highest(problem: Problem, rates: Floats) -> Floats:
    """The rewards of the products whose rate is the highest for their set of resources, and 0 for the others."""
    (item, resource, _), sets = problem.usage, np.zeros(len(rates), np.uint64)
    words = np.random.default_rng(0).bit_generator.random_raw(problem.n_resources)
    np.add.at(sets, item, words[resource])  # Sums of random words tell sets apart.
    groups, best = np.unique(sets, return_inverse=True)[1], np.zeros(len(rates))
    np.maximum.at(best, groups, rates)
    return problem.rewards * np.isclose(rates, best[groups], 1e-12, 0.0)
