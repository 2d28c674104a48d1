"""Turns observations, actions and outcomes into the arrays that kernels take."""

from typing import Any

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.contexts import ContextKind
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, fraction_left, sell
from ibol_envs.kernels.arrays import Observation, Singles, Words
from ibol_envs.kernels.compiled import Call, kernel


class Tracker:
    """Follows an episode from the agent's side.

    It counts the units used, because a float32 fraction cannot tell them apart in a large stock. When an observation
    disagrees with the count, as after a cancellation in a live system, the observation wins.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rules = problem, problem.rules
        self.context, self.stock, self.scratch = problem.new_context(), problem.new_stock(), problem.new_scratch()
        self.served = np.zeros(1, np.int64)
        self.n_sold = np.zeros(1, np.int64)
        self._features = np.zeros(problem.context_kind.n_features, np.float32)
        self._inventory = np.zeros(problem.n_resources, np.float32)
        self._read = Call(_read, problem.context_kind, self._features, self._inventory, self.context, self.stock)
        self._close = Call(_close, self.rules, self.context, self.stock, self.scratch, self.n_sold)

    def read(self, observation: Observation) -> None:
        field = self.problem.layout.field
        self._features[:], self._inventory[:] = field(observation, "context"), field(observation, "inventory")
        if not self._read.run():
            raise ValueError("the observation's inventory must be the fraction left of each resource, from 0 to 1")

    def record(self, observation: Observation, action: Any, outcome: Any) -> None:
        """Leave the settled action and the products accepted in `scratch`, and take the sale out of stock."""
        self.read(observation)
        self.problem.encode(action, self.scratch.action)
        draws = np.asarray(outcome)
        if draws.shape != self.scratch.sold.shape or not set(draws.tolist()) <= {0, 1}:
            raise ValueError(f"outcome must be 0 or 1 for each of {self.problem.n_products} products, not {outcome!r}")
        (accepted,) = draws.nonzero()
        self.scratch.sold[: len(accepted)], self.n_sold[0] = accepted, len(accepted)
        self._close.run()
        self.served += 1


@kernel
def _read(kind: ContextKind, features: Singles, inventory: Singles, context: Words, stock: Stock) -> bool:
    kind.parse(features, context)
    for resource in range(len(inventory)):
        left, capacity = np.float64(inventory[resource]), stock.capacities[resource]
        if not 0.0 <= left <= 1.0:
            return False
        if fraction_left(stock, resource) != inventory[resource]:
            stock.used[resource] = capacity - min(capacity, max(int(left > 0.0), int(left * capacity + 0.5)))
    return True


@kernel
def _close(rules: Rules, context: Words, stock: Stock, scratch: Scratch, n_sold: Any) -> None:
    rules.settle(context, stock, scratch.action)
    sell(stock, scratch.sold, n_sold[0])
