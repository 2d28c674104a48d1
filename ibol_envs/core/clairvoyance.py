"""The clairvoyant: the best policy that knows the probabilities and all the customers, but not who will accept.

Backward induction over the stock used. A sale is worth its reward less what the stock that it takes would earn later,
and a model's own `best_action` finds the best offer for those values. Where one customer can take several products,
the later revenue lost is not a sum over products, so each action is valued over its joint outcomes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints, Words
from ..kernels.compiled import inline, kernel
from ..kernels.interrupts import heed_interrupt
from .instance import Instance
from .lp import expected_value
from .rules import Rules
from .scratch import Scratch
from .stock import Stock, in_stock, on_offer, reward_of, set_customer, use_at, uses_of

MAX_STATES, MAX_WORK = 2_000_000, 2_000_000_000
"""Limits on the number of states of the stock, and on that number times the horizon."""


class _Grid(NamedTuple):
    """Numbers the states of the stock: a state's index is Σ `strides` × `stock.used` / `steps`, over resources.

    A resource is used in multiples of its step, and so has `levels` possible values, or 1 if it cannot run out.
    """

    levels: Ints
    steps: Ints
    strides: Ints


def clairvoyant(instance: Instance) -> float:
    """The clairvoyant policy's expected revenue. No agent can expect more, while OPT is only a bound.

    Raises:
        ValueError: At once, past `MAX_STATES` states of the stock or `MAX_WORK` states × customers.
    """
    grid, problem = checked_grid(instance), instance.problem
    later, now = np.zeros((2, math.prod(grid.levels.tolist())))
    stock, values = problem.new_stock(), np.zeros(problem.n_products)
    joint = problem.joint_outcomes(instance.truth)
    for context in instance.words[::-1]:
        heed_interrupt()
        if joint is None:
            _step_back(problem.rules, context, instance.truth, problem.new_scratch(), values, stock, grid, later, now)
        else:
            _step_back_jointly(joint[int(context[0])], values, np.zeros(len(values), np.int64), stock, grid, later, now)
        later, now = now, later
    return float(later[0])


def checked_grid(instance: Instance) -> _Grid:
    if not isinstance(instance, Instance):
        raise ValueError(f"clairvoyant takes an env.unwrapped.instance, not {type(instance).__name__}")
    problem, stock = instance.problem, instance.problem.new_stock()
    if not problem.sells_one_at_a_time and problem.joint_outcomes(instance.truth) is None:
        raise ValueError(
            f"clairvoyant cannot tell whether a customer of {problem.name} can take several products. If not, set "
            "sells_one_at_a_time = True on the problem's class; if so, give it joint_outcomes"
        )
    resources = problem.usage.resource
    ticks = getattr(stock, "ticks", np.ones(len(resources), np.int64))
    steps, most = np.zeros((2, problem.n_resources), np.int64)
    np.gcd.at(steps, resources, ticks)
    np.maximum.at(most, resources, ticks)
    steps, scarce = np.maximum(steps, 1), stock.capacities < most * float(instance.horizon)
    levels = np.where(scarce, stock.capacities // steps + 1, 1)
    states = math.prod(levels.tolist())
    if states > MAX_STATES or states * instance.horizon > MAX_WORK:
        shown = f"{states:,}" if states < 10**15 else f"about 1e{math.log10(states):.0f}"
        raise ValueError(
            f"clairvoyant needs {shown} states of the stock for each of {instance.horizon:,} customers, past the limit "
            f"of {MAX_STATES:,} states or {MAX_WORK:,} in all. Use less stock or fewer resources, or compare with OPT"
        )
    return _Grid(levels, steps, np.cumprod(levels) // levels * scarce)


@inline
def _next_state(stock: Stock, grid: _Grid) -> None:
    for resource in range(len(grid.levels)):
        if stock.used[resource] < (grid.levels[resource] - 1) * grid.steps[resource]:
            stock.used[resource] += grid.steps[resource]
            return
        stock.used[resource] = 0


@inline
def _move(stock: Stock, grid: _Grid, product: int) -> int:
    move = 0
    for use in uses_of(stock, product):
        resource, ticks, _ = use_at(stock, use)
        move += grid.strides[resource] * (1 if ticks == 1 else ticks // grid.steps[resource])
    return move


@kernel
def _step_back(
    rules: Rules,
    context: Words,
    truth: Floats,
    scratch: Scratch,
    values: Floats,
    stock: Stock,
    grid: _Grid,
    later: Floats,
    now: Floats,
) -> None:
    set_customer(stock, context)
    for state in range(len(now)):
        values[:] = 0.0
        for product in range(on_offer(stock)):
            if in_stock(stock, product):
                values[product] = reward_of(stock, product) + later[state + _move(stock, grid, product)] - later[state]
        rules.best_action(context, values, truth, scratch.action)
        now[state] = later[state] + expected_value(rules, context, values, truth, scratch)
        _next_state(stock, grid)


@kernel
def _step_back_jointly(
    outcomes: Floats, earns: Floats, moves: Ints, stock: Any, grid: _Grid, later: Floats, now: Floats
) -> None:
    for state in range(len(now)):
        for product in range(len(moves)):
            sells = in_stock(stock, product)
            earns[product], moves[product] = reward_of(stock, product) * sells, _move(stock, grid, product) * sells
        best = 0.0
        for action in range(outcomes.shape[0]):
            gain = 0.0
            for outcome in range(outcomes.shape[1]):
                earned, following = 0.0, state
                for product in range(len(moves)):
                    if outcomes[action, outcome, 1 + product] > 0.0:
                        earned, following = earned + earns[product], following + moves[product]
                gain += outcomes[action, outcome, 0] * (earned + later[following] - later[state])
            best = max(best, gain)
        now[state] = later[state] + best
        _next_state(stock, grid)
