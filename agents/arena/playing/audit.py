"""Replays an episode's actions with the truth in hand, to find an agent's regret and its expected revenue."""

from typing import NamedTuple

import numpy as np

from ibol_envs import Instance
from ibol_envs.core.episodes import respond
from ibol_envs.core.lp import expected_value
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, in_stock, on_offer, sell, set_customer, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import inline, kernel
from ibol_envs.kernels.interrupts import interruptibly

from ...guarantees import guaranteed_share, why_no_floor
from ...potentials import Balancing, Greedy
from ...potentials.base import PotentialState


class _Totals(NamedTuple):
    best: float
    taken: float
    at_a_loss: bool
    """Whether a customer could buy a product that was worth no more than its cost."""


def regret_and_floor(instance: Instance, actions: Ints, epsilon: float, best: float) -> tuple[float, float | None]:
    """Reg_ε, and the revenue that the theorem then promises where OPT is `best`, or None if that is not proved.

    Reg_ε is Σ_t R_t(best action) − (1+ε) R_t(action taken), with R_t the expected reward discounted by the potential.
    """
    problem = instance.problem
    totals = _audit(instance, actions, Balancing(epsilon, ladder=True).build(problem))
    regret = totals.best - (1.0 + epsilon) * totals.taken
    if why_no_floor(problem) or (problem.multi_priced and totals.at_a_loss):
        return regret, None
    return regret, guaranteed_share(problem, epsilon) * (best - regret)


def expected_revenue(instance: Instance, actions: Ints) -> float:
    """The sum of each action's expected revenue. It has the revenue's mean, and less of its noise."""
    return _audit(instance, actions, Greedy().build(instance.problem)).taken


def _audit(instance: Instance, actions: Ints, curve: PotentialState) -> _Totals:
    problem = instance.problem
    work = problem.top_rewards, problem.new_stock(), np.zeros(problem.n_products), problem.new_scratch()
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
    top_rewards: Floats,
    stock: Stock,
    values: Floats,
    scratch: Scratch,
) -> tuple[float, float, bool]:
    best, taken, at_a_loss = 0.0, 0.0, False
    curve.price_all(stock, values)
    for customer in range(len(actions)):
        context = contexts[customer]
        if set_customer(stock, context):
            curve.price_all(stock, values)
        rules.best_action(context, values, truth, scratch.action)
        best += expected_value(rules, context, values, truth, scratch)
        for entry in range(len(scratch.action)):
            scratch.action[entry] = actions[customer, entry]
        taken += expected_value(rules, context, values, truth, scratch)
        at_a_loss |= _sells_at_a_loss(stock, top_rewards, values, scratch.chances)
        count = respond(rules, truth, key, customer, context, stock, scratch.action, scratch.sold)
        sell(stock, scratch.sold, count)
        curve.advance(stock, context, scratch.sold, count, values)
    return best, taken, at_a_loss


@inline
def _sells_at_a_loss(stock: Stock, top_rewards: Floats, values: Floats, chances: Floats) -> bool:
    """A resource that earns nothing has no cost, and may be given away."""
    found = False
    for product in range(on_offer(stock)):
        if chances[product] > 0.0 and values[product] <= 0.0 and in_stock(stock, product):
            for use in uses_of(stock, product):
                found |= top_rewards[use_at(stock, use)[0]] > 0.0
    return found
