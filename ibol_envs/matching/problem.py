"""The rules of matching. Option and action `i * n_arms + k` are arm k of resource i."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ..core import checks
from ..core.contexts import Compatibility, compatible
from ..core.lp import FluidLP, Optimum
from ..core.problem import Problem, capacities_of
from ..core.stock import Stock
from ..kernels.arrays import Flags, Floats, Ints, Words
from ..kernels.compiled import struct
from ..kernels.interrupts import interruptibly
from ..kernels.streams import below
from .bound import total_gain
from .flow import solve_matching


@struct
class MatchingRules(NamedTuple):
    n_resources: int
    n_arms: int

    def offerable(self, context: Words, values: Floats, resource: int) -> bool:
        return compatible(context, resource) & bool(values[resource] > 0.0)

    def owner(self, action: Ints) -> int:
        # An unsigned 32-bit division takes half the time of Python's floor division.
        return int(np.int64(np.uint32(action[0]) // np.uint32(self.n_arms)))

    def reaches(self, context: Words, action: Ints) -> bool:
        """Whether the action offers a resource that the customer might take."""
        return bool(action[0] < self.n_resources * self.n_arms) and compatible(context, self.owner(action))

    def relevant(self, context: Words, values: Floats, options: Ints) -> int:
        count = 0
        for resource in range(self.n_resources):
            if self.offerable(context, values, resource):
                for arm in range(self.n_arms):
                    options[count + arm] = resource * self.n_arms + arm
                count += self.n_arms
        return count

    def best_action(self, context: Words, values: Floats, parameters: Floats, action: Ints) -> None:
        best, choice = 0.0, self.n_resources * self.n_arms
        for resource in range(self.n_resources):
            if self.offerable(context, values, resource):
                for option in range(resource * self.n_arms, (resource + 1) * self.n_arms):
                    index = values[resource] * parameters[option]
                    if index > best:
                        best, choice = index, option
        action[0] = choice

    def random_action(self, context: Words, values: Floats, stream: Words, action: Ints) -> None:
        action[0], count = self.n_resources * self.n_arms, 0
        for resource in range(self.n_resources):
            count += self.offerable(context, values, resource)
        rank, arm = below(stream, count), below(stream, self.n_arms)
        for resource in range(self.n_resources):
            rank -= self.offerable(context, values, resource)
            if rank < 0:
                action[0] = resource * self.n_arms + arm
                return

    def mask(self, context: Words, values: Floats, allowed: Flags) -> None:
        for resource in range(self.n_resources):
            allowed[resource * self.n_arms : (resource + 1) * self.n_arms] = self.offerable(context, values, resource)
        allowed[-1] = True

    def settle(self, context: Words, stock: Stock, action: Ints) -> None:
        pass

    def draw(self, truth: Floats, context: Words, action: Ints, luck: float, sold: Ints) -> int:
        if not self.reaches(context, action):
            return 0
        sold[0] = self.owner(action)
        return int(luck < truth[action[0]])

    def expect(self, parameters: Floats, context: Words, action: Ints, chances: Floats) -> None:
        if self.reaches(context, action):
            chances[self.owner(action)] += parameters[action[0]]

    def products_offered(
        self, parameters: Floats, context: Words, action: Ints, products: Ints, chances: Floats
    ) -> int:
        if not self.reaches(context, action):
            return 0
        products[0], chances[0] = self.owner(action), parameters[action[0]]
        return 1

    def evidence(self, context: Words, action: Ints, sold: Ints, count: int, options: Ints, hits: Flags) -> int:
        # An offer to an incompatible customer says nothing about the arm, so it is no trial.
        options[0], hits[0] = action[0], count > 0
        return int(self.reaches(context, action))


class MatchingProblem(Problem):
    """Matching with `n_arms` ways to offer each resource. Build one to run an agent without an environment."""

    name = "matching"
    sells_one_at_a_time = True
    arm_names: Sequence[str] = ()

    def __init__(self, capacities: Any, rewards: Any = 1.0, n_arms: int = 1, horizon: int | None = None) -> None:
        n = len(capacities_of(capacities))
        self.n_arms = checks.whole("n_arms", n_arms, 1, checks.MAX_OPTIONS)
        checks.product_within({"n_resources": n, "n_arms": self.n_arms}, checks.MAX_OPTIONS)
        rules, actions = MatchingRules(n, self.n_arms), spaces.Discrete(n * self.n_arms + 1)
        super().__init__(rules, Compatibility(n), actions, (n, self.n_arms), capacities, rewards, horizon)

    def describe(self, encoded: Ints) -> str:
        resource, arm = divmod(int(encoded[0]), self.n_arms)
        if resource == self.n_resources:
            return "pass"
        return f"{self.resource_names[resource]}, {self.arm_names[arm] if self.arm_names else f'arm {arm}'}"

    def solve(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> Optimum:
        best_arms = parameters.reshape(self.option_shape).max(axis=1)
        is_long = len(contexts) * self.n_resources > 1_000_000
        return interruptibly(lambda: solve_matching(contexts, counts, best_arms, self.rewards, capacities), is_long)

    def dual_bound(self, lp: FluidLP, bid_prices: Floats) -> float:
        gains = lp.parameters[: self.n_options].reshape(self.option_shape).max(axis=1) * lp.margins(bid_prices)
        return float(lp.capacities @ bid_prices) + total_gain(lp.contexts, lp.counts, gains)
