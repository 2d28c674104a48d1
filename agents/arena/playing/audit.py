"""Replays an episode's actions with the truth in hand, to find an agent's regret and its expected revenue."""

from typing import NamedTuple

import numpy as np

from ibol_envs import Instance
from ibol_envs.core.lp import expected_earnings, expected_value
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.step import CLOSES, Queue, World, new_queue, step
from ibol_envs.core.stock import Stock, in_stock, on_offer, set_customer, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import inline, kernel
from ibol_envs.kernels.interrupts import interruptibly

from ...core.algorithm import PotentialState
from ...guarantees import guaranteed_share, why_no_floor
from ...potentials import Balancing, Greedy


class _Totals(NamedTuple):
    best: float
    taken: float
    at_a_loss: bool
    """Where resources have several prices: whether a customer could buy a product worth no more than its cost."""


def regret_and_floor(instance: Instance, actions: Ints, epsilon: float, best: float) -> tuple[float, float | None]:
    """Reg_ε, and the revenue that the theorem then promises where OPT is `best`, or None if that is not proved.

    Reg_ε is Σ_t R_t(best action) − (1+ε) R_t(action taken), with R_t the expected reward discounted by the potential.
    """
    problem = instance.problem
    totals = _audit(instance, actions, Balancing(epsilon, ladder=True).build(problem), for_regret=True)
    regret = totals.best - (1.0 + epsilon) * totals.taken
    if why_no_floor(problem) or totals.at_a_loss:
        return regret, None
    return regret, guaranteed_share(problem, epsilon) * (best - regret)


def expected_revenue(instance: Instance, actions: Ints) -> float:
    """The sum of each action's expected revenue. It has the revenue's mean, and less of its noise."""
    return _audit(instance, actions, Greedy().build(instance.problem), for_regret=False).taken


def _audit(instance: Instance, actions: Ints, curve: PotentialState, for_regret: bool) -> _Totals:
    problem = instance.problem
    work = problem.new_stock(), np.zeros(problem.n_products), problem.new_scratch(), np.zeros(3)
    finds_losses = for_regret and problem.multi_priced
    auditor = _Auditor(
        problem.rules, instance.truth, actions, curve, problem.top_rewards, for_regret, finds_losses, *work
    )
    world = World(instance.words, instance.truth, instance.key)
    replay = _replay.bind(auditor, world, new_queue(problem.delay, instance.horizon, problem.action_length))
    interruptibly(replay, len(actions) * problem.n_options > 10_000_000)
    best, taken, at_a_loss = auditor.totals.tolist()
    return _Totals(best, taken, at_a_loss > 0)


class _Auditor(NamedTuple):
    """The seller of `step` that repeats recorded `actions`, and adds up `_Totals` at the values of `curve`."""

    rules: Rules
    truth: Floats
    actions: Ints
    curve: PotentialState
    top_rewards: Floats
    finds_best: bool
    finds_losses: bool
    stock: Stock
    values: Floats
    scratch: Scratch
    totals: Floats

    def make_offer(self, context: Words, t: int) -> None:
        rules, values, scratch = self.rules, self.values, self.scratch
        if set_customer(self.stock, context) or t == 0:
            self.curve.price_all(self.stock, values)
        if self.finds_best:
            rules.best_action(context, values, self.truth, scratch.action)
            self.totals[0] += expected_value(rules, context, values, self.truth, scratch)
        for entry in range(len(scratch.action)):
            scratch.action[entry] = self.actions[t, entry]

    def count_offer(self, context: Words, action: Ints, change: int) -> None:
        """An offer is valued at the stock that its answer finds."""
        if change == CLOSES and not self.finds_best:
            self.totals[1] += expected_earnings(self.rules, context, self.stock, self.truth, self.scratch)
        elif change == CLOSES:
            if set_customer(self.stock, context):
                self.curve.price_all(self.stock, self.values)
            self.totals[1] += expected_value(self.rules, context, self.values, self.truth, self.scratch)
            if self.finds_losses:
                self.totals[2] += _sells_at_a_loss(self.stock, self.top_rewards, self.values, self.scratch.chances)

    def note_sale(self, context: Words, n_sold: int, was_due: bool) -> None:
        self.curve.advance(self.stock, context, self.scratch.sold, n_sold, self.values)


@kernel
def _replay(auditor: _Auditor, world: World, queue: Queue) -> None:
    for t in range(len(auditor.actions)):
        step(auditor.rules, world, auditor, auditor.stock, auditor.scratch, queue, 0, t)


@inline
def _sells_at_a_loss(stock: Stock, top_rewards: Floats, values: Floats, chances: Floats) -> bool:
    """A resource that earns nothing has no cost, and may be given away."""
    found = False
    for product in range(on_offer(stock)):
        if chances[product] > 0.0 and values[product] <= 0.0 and in_stock(stock, product):
            for use in uses_of(stock, product):
                found |= top_rewards[use_at(stock, use)[0]] > 0.0
    return found
