"""The fluid LP of any model, by column generation.

    maximise    Σ_j r_j z_j
    subject to  z_j ≤ Σ_{x,a} s_xa p_xaj   (paid units of product j are at most its expected acceptances)
                Σ_{j uses i} z_j ≤ b_i
                Σ_a s_xa ≤ the number of customers with context x

Capping paid units, not acceptances, keeps it an upper bound when an action uses several resources: a bundle goes on
earning after one part has sold out.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.arrays import Floats, Words
from ..kernels.compiled import inline, kernel
from .rules import Rules, Scratch

if TYPE_CHECKING:
    from .problem import Problem

_RELATIVE_GAP = 1e-10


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


@inline
def expected_value(rules: Rules, context: Words, values: Floats, parameters: Floats, scratch: Scratch) -> float:
    """What `scratch.action` is expected to be worth. Its chance to sell each product is left in `scratch.chances`."""
    scratch.chances[:] = 0.0
    rules.expect(parameters, context, scratch.action, scratch.chances)
    total = 0.0
    for product in range(len(values)):
        total += scratch.chances[product] * values[product]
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
    problem: "Problem", contexts: Words, values: Floats, parameters: Floats, chances: Floats | None = None
) -> Floats:
    """The expected value of the best action in each context. `chances`, if given, receives what each one sells."""
    gains = np.empty(len(contexts))
    kept = np.empty((0, 0)) if chances is None else chances
    _respond(problem.rules, contexts, values, parameters, problem.new_scratch(), gains, kept)
    return gains


def margins(problem: "Problem", bid_prices: Floats) -> Floats:
    return np.maximum(problem.rewards - bid_prices[problem.resource_of], 0.0)


def solve_packing(objective: Floats, matrix: Any, limits: Floats) -> tuple[Floats, Floats]:
    """Maximise `objective · x` with `matrix x ≤ limits` and x ≥ 0, by HiGHS. Returns x and the rows' prices."""
    from scipy.optimize import linprog  # A third of a second to import, and matching never needs it.

    scale = objective.max(initial=0.0) or 1.0
    exacting = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
    # A rare degenerate LP defeats those tolerances. HiGHS's own, of 1e-7, are still within what we promise.
    attempts: list[Any] = [("highs-ds", exacting), ("highs-ds", {}), ("highs-ipm", {})]
    for method, options in attempts:
        result: Any = linprog(-objective / scale, A_ub=matrix, b_ub=limits, method=method, options=options)
        if result.status == 0:
            return result.x, np.maximum(-result.ineqlin.marginals, 0.0) * scale
    raise ArithmeticError(f"HiGHS could not solve the LP: {result.message}")


def optimum_of(problem: "Problem", paid: Floats, prices: Floats) -> Optimum:
    """The optimum that sells `paid` units of each product."""
    sales = np.bincount(problem.resource_of, paid, problem.n_resources).astype(np.float64)
    return Optimum(float(problem.rewards @ paid), np.minimum(prices, problem.top_rewards), sales)


def generate_columns(
    problem: "Problem", contexts: Words, counts: Floats, parameters: Floats, capacities: Floats
) -> Optimum:
    """Add each context's best action at the current bid prices, until the prices certify the solution."""
    from scipy import sparse

    # Rows: products, then resources, then contexts. Columns: paid units of each product, then actions.
    m, n, rows = problem.n_products, problem.n_resources, len(contexts)
    triples: list[tuple[Any, Any, Any]] = [
        (np.ones(m), np.arange(m), np.arange(m)),
        (np.ones(m), m + problem.resource_of, np.arange(m)),
    ]
    seen: set[tuple[int, int]] = set()
    chances = np.empty((rows, m))

    def add_best_actions(values: Floats) -> tuple[float, int]:
        gains = best_gains(problem, contexts, values, parameters, chances)
        keys = [(row, hash(chances[row].tobytes())) for row in np.flatnonzero(gains > 0).tolist()]
        new, first = np.array([key[0] for key in keys if key not in seen], np.int64), m + len(seen)
        seen.update(keys)
        column, product = np.nonzero(chances[new])
        triples.append((-chances[new[column], product], product, first + column))
        triples.append((np.ones(len(new)), m + n + new, first + np.arange(len(new))))
        return float(counts @ gains), len(new)

    # Offering each product alone is all that single offers can do, so for them the first LP is the last.
    for values in (*np.diag(problem.rewards), problem.rewards):
        add_best_actions(values)
    while True:
        objective = np.r_[problem.rewards, np.zeros(len(seen))]
        entries, *places = map(np.concatenate, zip(*triples, strict=True))
        matrix = sparse.coo_array((entries, tuple(places)), shape=(m + n + rows, len(objective)))
        solution, prices = solve_packing(objective, matrix, np.r_[np.zeros(m), capacities, counts])
        best = optimum_of(problem, solution[:m], prices[m : m + n])
        # The products' own prices, not `margins`: the two differ where a resource has no capacity or no demand.
        gain, added = add_best_actions(prices[:m])
        if not added or gain + capacities @ best.bid_prices <= best.value * (1.0 + _RELATIVE_GAP):
            return best
