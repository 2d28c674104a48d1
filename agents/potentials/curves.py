"""Potentials that are fixed curves of the fraction of stock used."""

import math
from typing import NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.core.stock import Stock, in_stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .base import Potential, products_by_resource
from .multi_price import ladder_pieces
from .offer_curve import OfferCurve, offer_curve


@struct
class Curve(NamedTuple):
    """A product's value is its price less a cost of the fraction w used, in pieces: base + scale (e^rate(w−start) − 1).

    The tables have a row per resource. `products` lists the products by resource, each one's from `first_product` on.
    """

    prices: Floats
    products: Ints
    first_product: Ints
    rate: float
    starts: Floats
    bases: Floats
    scales: Floats

    def price_all(self, stock: Stock, values: Floats) -> None:
        for resource in range(len(stock.used)):
            self.reprice(stock, resource, values)

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        for position in range(count):
            self.reprice(stock, stock.resource_of[sold[position]], values)

    def reprice(self, stock: Stock, resource: int, values: Floats) -> None:
        w, piece = stock.used[resource] / max(stock.capacities[resource], 1), 0
        for later in range(1, self.starts.shape[1]):
            piece += w >= self.starts[resource, later]
        growth = math.exp(self.rate * (w - self.starts[resource, piece])) - 1.0
        cost = self.bases[resource, piece] + self.scales[resource, piece] * growth
        for position in range(self.first_product[resource], self.first_product[resource + 1]):
            product = self.products[position]
            values[product] = self.prices[product] - cost if in_stock(stock, product) else 0.0


def _one_piece(problem: Problem, prices: Floats, rate: float, final_costs: Floats) -> Curve | OfferCurve:
    """The curve that rises from 0 to `final_costs`."""
    if not problem.sells_units:
        return offer_curve(problem, prices, rate, final_costs)
    products, first_product = products_by_resource(problem)
    zeros = np.zeros((problem.n_resources, 1))
    return Curve(prices, products, first_product, rate, zeros, zeros, final_costs.reshape(-1, 1) / math.expm1(rate))


def without_balancing(problem: Problem, prices: Floats) -> Curve | OfferCurve:
    return _one_piece(problem, prices, 1.0, np.zeros(problem.n_resources))


class Balancing(Potential):
    """The paper's Ψ(w) = (exp((1+ε)w) − 1) / (exp(1+ε) − 1), or Φ where a resource has several prices.

    In a network, an offer is worth its reward less, for each unit used, Ψ times the resource's top reward per unit.
    """

    def __init__(self, epsilon: float = 0.0) -> None:
        self.epsilon = checks.number("epsilon", epsilon, 0, 1)

    def build(self, problem: Problem) -> Curve | OfferCurve:
        curve = _one_piece(problem, problem.rewards, 1.0 + self.epsilon, problem.top_rewards)
        if isinstance(curve, OfferCurve) or not problem.multi_priced:
            return curve
        if self.epsilon:
            raise ValueError("epsilon must be 0 where a resource has several prices: the paper defines Φ without it")
        ladders = problem.price_ladders
        starts, bases, scales = np.zeros((3, problem.n_resources, max(map(len, ladders))))
        starts[:, 1:] = np.inf
        for resource, ladder in enumerate(ladders):
            if ladder.any():
                pieces = ladder_pieces(ladder)
                for table, row in zip((starts, bases, scales), pieces[1:], strict=True):
                    table[resource, : len(row)] = row
        return curve._replace(starts=starts, bases=bases, scales=scales)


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
        return _one_piece(
            problem, problem.rewards * np.isclose(rates, best[groups], 1e-12, 0.0), 1.0, problem.top_rewards
        )
