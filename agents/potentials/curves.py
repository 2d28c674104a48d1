"""Potentials that are fixed curves of the fraction of stock used."""

import math
from typing import NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.core.stock import Stock, fraction_used, in_stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .base import Potential, products_by_resource
from .multi_price import ladder_pieces
from .offer_curve import OfferCurve, offer_curve


@struct
class Costs(NamedTuple):
    """A unit's cost when the fraction w is used, in pieces: base + scale (e^rate(w−start) − 1). A row per resource."""

    rate: float
    starts: Floats
    bases: Floats
    scales: Floats

    def cost_at(self, resource: int, w: float) -> float:
        piece = 0
        for later in range(1, self.starts.shape[1]):
            piece += w >= self.starts[resource, later]
        growth = math.exp(self.rate * (w - self.starts[resource, piece])) - 1.0
        return float(self.bases[resource, piece] + self.scales[resource, piece] * growth)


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


def _one_piece(rate: float, final_costs: Floats) -> Costs:
    """The costs that rise from 0 to `final_costs`."""
    zeros = np.zeros((len(final_costs), 1))
    return Costs(rate, zeros, zeros, final_costs.reshape(-1, 1) / math.expm1(rate))


def balancing_costs(problem: Problem, epsilon: float = 0.0) -> Costs:
    """Ψ times each resource's top reward, or Φ where a resource is sold as several products."""
    if not (problem.sells_units and problem.multi_priced):
        return _one_piece(1.0 + epsilon, problem.top_rewards)
    if epsilon:
        raise ValueError("epsilon must be 0 where a resource has several prices: the paper defines Φ without it")
    ladders = problem.price_ladders
    starts, bases, scales = np.zeros((3, problem.n_resources, max(map(len, ladders))))
    starts[:, 1:] = np.inf
    for resource, ladder in enumerate(ladders):
        if ladder.any():
            for table, row in zip((starts, bases, scales), ladder_pieces(ladder)[1:], strict=True):
                table[resource, : len(row)] = row
    return Costs(1.0, starts, bases, scales)


def _curve(problem: Problem, prices: Floats, costs: Costs) -> Curve | OfferCurve:
    if problem.sells_units:
        return Curve(prices, *products_by_resource(problem), costs)
    return offer_curve(prices, costs.rate, costs.scales.ravel())


def without_balancing(problem: Problem, prices: Floats) -> Curve | OfferCurve:
    return _curve(problem, prices, _one_piece(1.0, np.zeros(problem.n_resources)))


class Balancing(Potential):
    """The paper's Ψ(w) = (exp((1+ε)w) − 1) / (exp(1+ε) − 1), or Φ where a resource has several prices.

    In a network, an offer is worth its reward less, for each unit used, Ψ times the resource's top reward per unit.
    """

    def __init__(self, epsilon: float = 0.0) -> None:
        self.epsilon = checks.number("epsilon", epsilon, 0, 1)

    def build(self, problem: Problem) -> Curve | OfferCurve:
        return _curve(problem, problem.rewards, balancing_costs(problem, self.epsilon))


class Greedy(Potential):
    """No balancing: a sale is worth its price until the stock is gone."""

    def build(self, problem: Problem) -> Curve | OfferCurve:
        return without_balancing(problem, problem.rewards)


class HighFaresOnly(Potential):
    """Offers each resource, or each set of them, only at its highest price a unit, and balances those."""

    def build(self, problem: Problem) -> Curve | OfferCurve:
        (item, resource, _), rates = problem.usage, problem.rewards / problem.units_used
        # Sums of random words tell sets apart.
        sets, words = (
            np.zeros(len(rates), np.uint64),
            np.random.default_rng(0).bit_generator.random_raw(problem.n_resources),
        )
        np.add.at(sets, item, words[resource])
        groups, best = np.unique(sets, return_inverse=True)[1], np.zeros(len(rates))
        np.maximum.at(best, groups, rates)
        prices = problem.rewards * np.isclose(rates, best[groups], 1e-12, 0.0)
        return _curve(problem, prices, _one_piece(1.0, problem.top_rewards))
