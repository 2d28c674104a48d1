"""Bid prices by dual mirror descent, after Balseiro, Lu and Mirrokni, with the Euclidean reference function."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.core.stock import Stock, cost_of, in_stock, on_offer, reward_of, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .base import Potential, known_horizon

STEP_SIZE = 2.0


@struct
class Duals(NamedTuple):
    bid_prices: Floats
    budget: Floats
    """Units per customer that would use the stock up exactly."""
    steps: Floats

    def price_all(self, stock: Stock, values: Floats) -> None:
        for product in range(on_offer(stock)):
            margin = reward_of(stock, product) - cost_of(stock, product, self.bid_prices)
            values[product] = margin if in_stock(stock, product) else 0.0

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        # The probabilities are unknown, so the realised use stands in for the expected use in the subgradient.
        for position in range(count):
            for use in uses_of(stock, sold[position]):
                resource, _, amount = use_at(stock, use)
                self.bid_prices[resource] += self.steps[resource] * amount
        for resource in range(len(self.bid_prices)):
            self.bid_prices[resource] = max(
                0.0, self.bid_prices[resource] - self.steps[resource] * self.budget[resource]
            )
        self.price_all(stock, values)


class DualDescent(Potential):
    """After each customer, λ ← max(0, λ + η (units used − b/T)), with η = `step_size` × the top reward / √T.

    A resource's unit here is the most that one sale takes of it, so the user's choice of units makes no difference.
    """

    local: ClassVar[bool] = False

    def __init__(self, step_size: float = STEP_SIZE) -> None:
        self.step_size = checks.number("step_size", step_size, 0, 1e6)

    def build(self, problem: Problem) -> Duals:
        horizon = known_horizon(problem, "dual-descent")
        step = self.step_size * float(problem.rewards.max()) / math.sqrt(horizon)
        return Duals(np.zeros(problem.n_resources), problem.capacities / horizon, step / problem.largest_amounts**2)
