"""The fluid LP of a small market, by the revised simplex method in one kernel. SciPy's set-up alone takes far longer.

There is a row for each resource and each context. A column is an action for a context, and counts only the products
whose reward exceeds their bid prices. Columns are never listed: a model's `best_action` finds the one that gains most.
Rounding may spoil the result, so it is shrunk until feasible, and the caller checks it against its prices' upper bound.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Words
from ..kernels.compiled import inline, kernel
from .lp import Optimum, expected_value, shrinkage
from .problem import Problem
from .rules import Rules
from .scratch import Scratch
from .stock import Stock, cost_of, on_offer, reward_of, set_customer, use_at, uses_of

_MOST_ROWS, _MOST_OPTIONS = 100, 5_000
_PIVOTS_PER_ROW, _GAIN, _PIVOT = 50, 1e-12, 1e-9


class _Basis(NamedTuple):
    """Row k of `columns` is the k-th basic column, which earns `gains[k]` and is taken `levels[k]` times."""

    inverse: Floats
    columns: Floats
    gains: Floats
    levels: Floats
    prices: Floats
    entering: Floats
    direction: Floats
    values: Floats


def solve_small(problem: Problem, contexts: Words, counts: Floats, truth: Floats) -> Optimum | None:
    """Solve the LP for `counts` customers of each context. None if it is too large, or the result is not finite."""
    n, rows = problem.n_resources, problem.n_resources + len(contexts)
    if rows > _MOST_ROWS or problem.n_options > _MOST_OPTIONS:
        return None
    limits = np.concatenate([problem.capacities, counts], dtype=np.float64)
    gains, prices, entering, direction = np.zeros((4, rows))
    basis = _Basis(
        np.eye(rows), np.eye(rows), gains, limits.copy(), prices, entering, direction, np.zeros(problem.n_products)
    )
    _pivot(problem.rules, problem.new_stock(), problem.new_scratch(), contexts, truth, basis)
    if not np.isfinite(basis.levels @ basis.prices):
        return None
    levels = np.maximum(basis.levels, 0.0) * (basis.gains > 0)
    levels *= np.where(basis.columns > 0, shrinkage(levels @ basis.columns, limits), 1.0).min(axis=1)
    prices = np.clip(prices[:n], 0.0, problem.top_rewards if problem.sells_units else None)
    return Optimum(float(levels @ basis.gains), prices, levels @ basis.columns[:, :n])


@kernel
def _pivot(rules: Rules, stock: Stock, scratch: Scratch, contexts: Words, truth: Floats, basis: _Basis) -> None:
    rows, top = len(basis.levels), 0.0
    for _ in range(_PIVOTS_PER_ROW * rows):
        for row in range(rows):
            top = max(top, basis.gains[row])
        gain = _enter(rules, stock, scratch, contexts, truth, basis, _GAIN * top)
        if gain < 0.0 or not _exchange(basis, gain):
            return


@inline
def _enter(
    rules: Rules, stock: Stock, scratch: Scratch, contexts: Words, truth: Floats, basis: _Basis, least: float
) -> float:
    """Write the column to enter, and return what it earns, or -1 if none gains more than `least`."""
    n, values, earned = len(stock.used), basis.values, -1.0
    for row in range(len(basis.prices)):
        if basis.prices[row] < -least:
            basis.entering[:] = 0.0
            basis.entering[row] = 1.0
            return 0.0
    for row in range(len(contexts)):
        set_customer(stock, contexts[row])
        values[:] = 0.0
        for product in range(on_offer(stock)):
            values[product] = max(reward_of(stock, product) - cost_of(stock, product, basis.prices), 0.0)
        rules.best_action(contexts[row], values, truth, scratch.action)
        gain = expected_value(rules, contexts[row], values, truth, scratch) - basis.prices[n + row]
        if gain > least:
            least, earned = gain, 0.0
            basis.entering[:] = 0.0
            basis.entering[n + row] = 1.0
            for product in range(on_offer(stock)):
                chance = scratch.chances[product] * (values[product] > 0.0)
                earned += chance * reward_of(stock, product)
                for use in uses_of(stock, product):
                    resource, _, amount = use_at(stock, use)
                    basis.entering[resource] += chance * amount
    return earned


@inline
def _exchange(basis: _Basis, gain: float) -> bool:
    inverse, direction, rows, largest = basis.inverse, basis.direction, len(basis.levels), 0.0
    for row in range(rows):
        total = 0.0
        for other in range(rows):
            total += inverse[row, other] * basis.entering[other]
        direction[row], largest = total, max(largest, total)
    leaving, step = -1, np.inf
    for row in range(rows):
        if direction[row] > _PIVOT * largest and max(basis.levels[row], 0.0) < step * direction[row]:
            leaving, step = row, max(basis.levels[row], 0.0) / direction[row]
    if leaving < 0:
        return False
    for other in range(rows):
        inverse[leaving, other] /= direction[leaving]
        basis.columns[leaving, other], basis.prices[other] = basis.entering[other], 0.0
    direction[leaving], basis.levels[leaving], basis.gains[leaving] = 0.0, step, gain
    for row in range(rows):
        basis.levels[row] -= step * direction[row]
        for other in range(rows):
            inverse[row, other] -= direction[row] * inverse[leaving, other]
            basis.prices[other] += basis.gains[row] * inverse[row, other]
    return True
