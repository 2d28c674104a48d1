"""The fluid LP of any model, and the proof that a solution is its optimum.

    maximise    Σ_j r_j z_j
    subject to  z_j ≤ Σ_{x,a} s_xa p_xaj   (paid units of product j are at most its expected acceptances)
                Σ_{j uses i} z_j ≤ b_i
                Σ_a s_xa ≤ the number of customers with context x

Capping paid units, not acceptances, keeps it an upper bound when an action uses several resources: a bundle goes on
earning after one part has sold out.

Sales that can be achieved bound the optimum from below, and any bid prices bound it from above. Both bounds are
computed from the model's own numbers, so neither depends on a solver's tolerances.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints, Words
from ..kernels.compiled import inline, kernel, optional
from ..kernels.interrupts import interruptibly
from .rules import Rules
from .scratch import Scratch
from .stock import Stock, earns, on_offer, reward_of

_EXACT = 1e-9
_LONG_ENTRIES, _LONG_CONTEXTS = 5_000, 100_000


@dataclass(frozen=True)
class Optimum:
    """The LP's solution.

    Attributes:
        value: OPT, an upper bound on any agent's expected revenue.
        bid_prices: The marginal value of a unit of each resource. `upper_bound` at these prices equals `value`.
        sales: The expected units sold of each resource.
    """

    value: float
    bid_prices: Floats
    sales: Floats


@optional
def expected_value(rules: Rules, context: Words, values: Floats, parameters: Floats, scratch: Scratch) -> float:
    """What `scratch.action` is expected to be worth. Its chance to sell each product is left in `scratch.chances`."""
    scratch.chances[:] = 0.0
    rules.expect(parameters, context, scratch.action, scratch.chances)
    total = 0.0
    for product in range(len(values)):
        total += scratch.chances[product] * values[product]
    return total


@inline
def expected_earnings(rules: Rules, context: Words, stock: Stock, truth: Floats, scratch: Scratch) -> float:
    """What the answer to `scratch.action` is expected to earn, if it comes now."""
    scratch.chances[:] = 0.0
    rules.expect(truth, context, scratch.action, scratch.chances)
    total = 0.0
    for product in range(on_offer(stock)):
        total += scratch.chances[product] * (reward_of(stock, product) * earns(stock, product))
    return total


@kernel
def _respond(
    rules: Rules, contexts: Words, values: Floats, parameters: Floats, scratch: Scratch, gains: Floats, chances: Floats
) -> None:
    for row in range(len(contexts)):
        rules.best_action(contexts[row], values, parameters, scratch.action)
        gains[row] = expected_value(rules, contexts[row], values, parameters, scratch)
        if len(chances):
            for product in range(len(values)):
                chances[row, product] = scratch.chances[product]


def best_gains(
    rules: Rules, scratch: Scratch, contexts: Words, values: Floats, parameters: Floats, chances: Floats | None = None
) -> Floats:
    """The expected value of the best action in each context. `chances`, if given, receives what each one sells."""
    gains = np.empty(len(contexts))
    kept = np.empty((0, 0)) if chances is None else chances
    interruptibly(
        lambda: _respond(rules, contexts, values, parameters, scratch, gains, kept), len(gains) > _LONG_CONTEXTS
    )
    return gains


class FluidLP(NamedTuple):
    """The LP for `counts` customers of each context."""

    rules: Rules
    scratch: Scratch
    resource_of: Ints
    rewards: Floats
    top_rewards: Floats
    contexts: Words
    counts: Floats
    parameters: Floats
    capacities: Floats

    def gains(self, values: Floats, chances: Floats | None = None) -> Floats:
        return best_gains(self.rules, self.scratch, self.contexts, values, self.parameters, chances)

    def demand(self) -> Floats:
        """The units of each resource that customers would take if stock were ample."""
        chances = np.empty((len(self.contexts), len(self.rewards)))
        self.gains(self.rewards, chances)
        return self.per_resource(self.counts @ chances)

    def margins(self, bid_prices: Floats) -> Floats:
        return np.maximum(self.rewards - bid_prices[self.resource_of], 0.0)

    def bound(self, bid_prices: Floats) -> float:
        return float(self.capacities @ bid_prices + (self.counts * self.gains(self.margins(bid_prices))).sum())

    def per_resource(self, units: Floats) -> Floats:
        return np.bincount(self.resource_of, units, len(self.capacities)).astype(np.float64)

    def within_stock(self, units: Floats) -> Floats:
        return units * shrinkage(self.per_resource(units), self.capacities)[self.resource_of]

    def solution(self, paid: Floats, prices: Floats) -> Optimum:
        """The solution that sells `paid` units of each product."""
        return Optimum(float(self.rewards @ paid), np.minimum(prices, self.top_rewards), self.per_resource(paid))

    def is_exact(self, found: Optimum, demanded: Floats) -> bool:
        """Whether `found.value` equals its lower and upper bound. `demanded` is its sales, capped by demand."""
        bounds = self.rewards @ self.within_stock(demanded), self.bound(found.bid_prices)
        return all(math.isclose(found.value, bound, rel_tol=_EXACT) for bound in bounds)


def shrinkage(amounts: Floats, limits: Floats) -> Floats:
    """The factors, at most 1, that bring amounts within their limits."""
    return np.divide(limits, amounts, out=np.ones(len(amounts)), where=amounts > limits)


def solve_packing(
    objective: Floats, matrix: Any, limits: Floats, slack: float = math.inf, *, interior: bool = False
) -> tuple[Floats, Floats]:
    """Maximise `objective · x` with `matrix x ≤ limits` and x ≥ 0, by HiGHS. Returns x and the rows' prices.

    HiGHS can call a solution optimal that breaks its own tolerances, so other methods are tried until one misses
    no constraint by more than `slack`. The closest is returned, or zeros if all fail, so callers check the result.
    `interior` tries the interior-point method first, which suits large LPs.
    """
    from scipy.optimize import linprog  # A third of a second to import, and matching never needs it.

    scale = objective.max(initial=0.0) or 1.0
    exacting = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
    # A rare degenerate LP defeats those tolerances, and HiGHS's own, of 1e-7, solve it.
    attempts: list[Any] = [("highs-ds", exacting), ("highs-ds", {})]
    attempts += [("highs-ipm", {**options, "maxiter": 1_000}) for _, options in attempts]  # It can cycle for ever.
    attempts = attempts[2:] + attempts[:2] if interior else attempts
    closest, best = math.inf, (np.zeros(len(objective)), np.zeros(len(limits)))
    for method, options in attempts:
        solve = functools.partial(linprog, -objective / scale, A_ub=matrix, b_ub=limits, method=method, options=options)
        result: Any = interruptibly(solve, matrix.nnz > _LONG_ENTRIES)
        if result.status == 0:
            x, prices = result.x, np.maximum(-result.ineqlin.marginals, 0.0) * scale
            miss = 0.0 if slack == math.inf else max(*(matrix @ x - limits), *((objective - prices @ matrix) / scale))
            if miss <= slack:
                return x, prices
            closest, best = (miss, (x, prices)) if miss < closest else (closest, best)
    return best
