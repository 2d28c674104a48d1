"""Replays an episode's actions with the truth in hand, to find an agent's regret and its expected revenue."""

from typing import NamedTuple

import numpy as np

from ibol_envs import Instance
from ibol_envs.core.episodes import respond
from ibol_envs.core.lp import expected_value
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, meet, sell
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel
from ibol_envs.kernels.interrupts import interruptibly

from ..potentials import Balancing, Greedy
from ..potentials.base import PotentialState


class _Totals(NamedTuple):
    best: float
    taken: float


def relaxed_regret(instance: Instance, actions: Ints, epsilon: float) -> float:
    """Σ_t R_t(best action) − (1+ε) R_t(action taken), with R_t the expected reward discounted by the potential."""
    totals = _audit(instance, actions, Balancing(epsilon).build(instance.problem))
    return totals.best - (1.0 + epsilon) * totals.taken


def expected_revenue(instance: Instance, actions: Ints) -> float:
    """The sum of each action's expected revenue. It has the revenue's mean, and less of its noise."""
    return _audit(instance, actions, Greedy().build(instance.problem)).taken


def _audit(instance: Instance, actions: Ints, curve: PotentialState) -> _Totals:
    problem = instance.problem
    work = problem.new_stock(), np.zeros(problem.n_products), problem.new_scratch()
    replay = _replay.bind(problem.rules, instance.truth, instance.words, instance.key, actions, curve, *work)
    return _Totals(*interruptibly(replay, len(actions) * problem.n_options > 10_000_000))


@kernel
def _replay(
    rules: Rules,
    truth: Floats,
    contexts: Words,
    key: np.uint64,
    actions: Ints,
    curve: PotentialState,
    stock: Stock,
    values: Floats,
    scratch: Scratch,
) -> tuple[float, float]:
    best, taken = 0.0, 0.0
    curve.price_all(stock, values)
    for customer in range(len(actions)):
        context = contexts[customer]
        if meet(stock, context):
            curve.price_all(stock, values)
        rules.best_action(context, values, truth, scratch.action)
        best += expected_value(rules, context, values, truth, scratch)
        for entry in range(len(scratch.action)):
            scratch.action[entry] = actions[customer, entry]
        taken += expected_value(rules, context, values, truth, scratch)
        count = respond(rules, truth, key, customer, context, stock, scratch.action, scratch.sold)
        sell(stock, scratch.sold, count)
        curve.advance(stock, context, scratch.sold, count, values)
    return best, taken
