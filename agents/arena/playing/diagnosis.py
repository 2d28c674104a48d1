"""What `explain` needs of an episode: its market's traits, and where an agent's expected revenue went.

Both are estimated on a sample of the customers, which is the same for every agent. With the true chances, a customer is
worth G from the best offer at full stock, and A from the best with the stock that is left. The agent's offer earns E in
expectation. G − E is split into the `CAUSES`, and G is the same for all agents. So the difference between two agents'
expected revenues is the sum of the differences between their causes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ibol_envs import Instance, Problem
from ibol_envs.core.checks import MAX_CAPACITY
from ibol_envs.core.lp import expected_earnings
from ibol_envs.core.model_check import is_built_in
from ibol_envs.core.rules import Rules, products_offered
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.step import Queue, World, copy_action, new_queue, step
from ibol_envs.core.stock import (
    Stock,
    fill_rewards,
    in_stock,
    item_of,
    on_offer,
    set_customer,
    use_at,
    uses_of,
    with_row,
)
from ibol_envs.kernels.arrays import Array, Floats, Ints, Words
from ibol_envs.kernels.compiled import inline, kernel
from ibol_envs.kernels.interrupts import interruptibly
from ibol_envs.kernels.streams import uniform_at

TRAITS = ("stock_to_demand", "level", "reward_spread", "arrival_family")
CAUSES = ("selling out too early", "leaving stock unsold", "passing", "choosing poor arms")
_SOLD_OUT, _UNSOLD, _PASSED, _POOR = range(4)
SAMPLE, _MOST_COUNTS = 256, 1 << 22
"""The customers in the sample, and the most that it may hold of customers × resources."""
MOST_ENTRIES = 1 << 27
"""The most customers × the length of an action that are kept in order to find the causes."""
_NO_ACTIONS = np.zeros((0, 1), np.int32)


class _Sample(NamedTuple):
    """Some customers of an episode, in order, and what is found of each.

    Attributes:
        customers: Their numbers, and then -1.
        weights: How many customers each stands for.
        ideal, sales, units: With the best offer at full stock: G, the products sold, and the units of stock used.
        used: The stock used when the offer was made.
        earned: E, at the stock that the answer found. It is -1 if no answer came.
        last_offers: For each entry of the rewards, the last of these customers who was offered it, or -1.
    """

    customers: Ints
    weights: Floats
    ideal: Floats
    sales: Floats
    units: Floats
    used: Ints
    earned: Floats
    last_offers: Ints


class _Replayer(NamedTuple):
    """The seller of `step` that repeats recorded actions, and fills in the sample as it passes.

    Attributes:
        passing: The action that offers nothing.
        even_odds: ½ for each option. With these parameters, whatever an offer can sell has a chance above 0.
        counts: The sample's offers so far, its answers, and all answers.
    """

    rules: Rules
    stock: Stock
    truth: Floats
    actions: Array
    sample: _Sample
    passing: Ints
    even_odds: Floats
    charges_offers: bool
    values: Floats
    scratch: Scratch
    counts: Ints

    def make_offer(self, context: Words, t: int) -> None:
        set_customer(self.stock, context)
        copy_action(self.actions[t], self.scratch.action)
        if t == self.sample.customers[self.counts[0]]:
            copy_action(self.stock.used, self.sample.used[self.counts[0]])
            self.counts[0] += 1

    def hear_answer(self, context: Words, n_sold: int, was_due: bool) -> None:
        if self.counts[2] == self.sample.customers[self.counts[1]]:
            earned = expected_earnings(self.rules, context, self.stock, self.truth, self.scratch)
            self.sample.earned[self.counts[1]] = earned
            self.counts[1] += 1
        self.counts[2] += 1


class Diagnosis:
    """Of the first `customers` of an instance. `traits` has the numbers among the `TRAITS`."""

    def __init__(self, instance: Instance, customers: int) -> None:
        problem, self._world = instance.problem, World(instance.words, instance.truth, instance.key)
        size = min(customers, SAMPLE, max(1, _MOST_COUNTS // problem.n_resources))
        weights, ideal, sales, units, earned = np.zeros((5, size))
        used, last_offers = np.zeros((size, problem.n_resources), np.int64), np.zeros(len(problem.rewards), np.int64)
        sample = _Sample(np.full(size + 1, -1), weights, ideal, sales, units, used, earned, last_offers)
        problem.encode(problem.pass_action, passing := np.zeros(problem.action_length, np.int64))
        has_odds = problem.bernoulli or is_built_in(problem)
        facts = passing, np.full(problem.n_options, 0.5) if has_odds else instance.truth, problem.charge == "offer"
        work = np.zeros(problem.n_products), problem.new_scratch(), np.zeros(3, np.int64)
        self._replayer = _Replayer(
            problem.rules, problem.new_stock(), instance.truth, _NO_ACTIONS, sample, *facts, *work
        )
        self._queue = new_queue(problem.delay, instance.horizon, problem.action_length) if problem.delay else None
        self._customers, self._causes = customers, np.zeros(len(CAUSES))
        given = self._replayer, self._world, self._queue, customers, self._causes
        self._examine = _examine.entry_point(given)
        self._examine(*given)
        level = float(weights @ sales) / max(float(weights @ (ideal > 0)), 1.0)
        self.traits = _stock_over(problem, float(weights @ units)), level, _spread_of(problem)

    def causes(self, actions: Array, revenue: float) -> list[float]:
        """In units of revenue. They are NaN if these actions do not earn `revenue`, as behind some wrappers."""
        if not len(actions):
            return [math.nan] * len(CAUSES)
        replayer = self._replayer._replace(actions=np.ascontiguousarray(actions, np.int32))
        replay = functools.partial(self._examine, replayer, self._world, self._queue, self._customers, self._causes)
        is_same = math.isclose(interruptibly(replay, actions.size > 10_000_000), revenue, rel_tol=1e-9)
        causes: list[float] = (self._causes * (1.0 if is_same else math.nan)).tolist()
        return causes


def _stock_over(problem: Problem, demand: float) -> float:
    """A resource without limit is left out, unless all are."""
    limited = problem.capacities[problem.capacities < MAX_CAPACITY]
    return float(limited.sum()) / demand if demand and len(limited) else math.inf


def _spread_of(problem: Problem) -> float:
    positive = problem.rewards[problem.rewards > 0]
    return float(positive.max() / positive.min()) if len(positive) else math.nan


@kernel
def _examine(replayer: _Replayer, world: World, queue: Queue | None, customers: int, causes: Floats) -> float:
    """With no actions, draw the sample and value it. With some, find their `causes`, and return their revenue."""
    sample, revenue = replayer.sample, 0.0
    replayer.stock.used[:], replayer.counts[:], sample.earned[:], sample.last_offers[:], causes[:] = 0, 0, -1.0, -1, 0.0
    size = len(sample.ideal)
    if not len(replayer.actions):
        for at in range(size):
            # One customer from each stretch, at a place of this episode's own, since an agent may act in a cycle.
            first, end = at * customers // size, (at + 1) * customers // size
            sample.customers[at] = first + int(uniform_at(~world.key, at) * (end - first))
            sample.weights[at] = end - first
            _appraise(replayer, world.contexts[sample.customers[at]], at)
        return revenue
    for t in range(len(replayer.actions)):
        revenue += step(replayer.rules, world, replayer, replayer.stock, replayer.scratch, queue, 0, t)
    has_offered = False
    for at in range(size):
        has_offered |= _note_offer(replayer, world.contexts[sample.customers[at]], at)
    for at in range(size):
        _blame(replayer, world.contexts[sample.customers[at]], at, has_offered, causes)
    return revenue


@inline
def _appraise(replayer: _Replayer, context: Words, at: int) -> None:
    stock, sample = replayer.stock, replayer.sample
    set_customer(stock, context)
    fill_rewards(stock, replayer.values)
    sample.ideal[at] = _best_earnings(replayer, context)
    for product in range(on_offer(stock)):
        chance = replayer.scratch.chances[product]
        sample.sales[at] += chance
        for use in uses_of(stock, product):
            sample.units[at] += use_at(stock, use)[2] * (1.0 if replayer.charges_offers and chance > 0.0 else chance)


@inline
def _note_offer(replayer: _Replayer, context: Words, at: int) -> bool:
    """Mark what this customer was offered. Returns whether there was anything."""
    scratch = replayer.scratch
    set_customer(replayer.stock, context)
    copy_action(replayer.actions[replayer.sample.customers[at]], scratch.action)
    count = products_offered(replayer.rules, replayer.even_odds, context, scratch.action, scratch.sold, scratch.chances)
    for position in range(count):
        replayer.sample.last_offers[item_of(replayer.stock, scratch.sold[position])] = at
    return count > 0


@inline
def _blame(replayer: _Replayer, context: Words, at: int, has_offered: bool, causes: Floats) -> None:
    """Add one customer's G − E to the causes.

    A product is *withdrawn* if it is never offered again, although some is left at the end. An agent that offers
    nothing at all has withdrawn nothing: it passes.
    """
    final, sample, values, action = replayer.stock, replayer.sample, replayer.values, replayer.scratch.action
    set_customer(final, context)
    then, has_lost, has_withdrawn = with_row(final, final.capacities, sample.used[at], final.rewards), False, False
    fill_rewards(then, values)
    for product in range(on_offer(then)):
        has_lost |= not in_stock(then, product)
    available = on_sale = _best_earnings(replayer, context) if has_lost else sample.ideal[at]
    for product in range(on_offer(then) * has_offered):
        if sample.last_offers[item_of(then, product)] < at and in_stock(final, product):
            values[product], has_withdrawn = 0.0, True
    if has_withdrawn:
        on_sale = _best_earnings(replayer, context)
    copy_action(replayer.actions[sample.customers[at]], action)
    passes = True
    for entry in range(len(action)):
        passes &= action[entry] == replayer.passing[entry]
    meant = min(_earnings(replayer, context), available)  # What the offer earns if its stock lasts until the answer.
    weight, wasted = sample.weights[at], (meant - sample.earned[at]) * (sample.earned[at] >= 0.0)
    causes[_SOLD_OUT] += weight * (sample.ideal[at] - available + wasted)
    # A poor offer would have been as poor among the withdrawn products, so it keeps its share of their worth.
    share = 1.0 if passes else min(meant / on_sale, 1.0) if on_sale > 0.0 else 0.0
    unsold = min((available - on_sale) * share, available - meant)
    causes[_UNSOLD] += weight * unsold
    causes[_PASSED if passes else _POOR] += weight * (available - meant - unsold)


@inline
def _best_earnings(replayer: _Replayer, context: Words) -> float:
    """What the best offer of the products with positive `values` earns."""
    replayer.rules.best_action(context, replayer.values, replayer.truth, replayer.scratch.action)
    return _earnings(replayer, context)


@inline
def _earnings(replayer: _Replayer, context: Words) -> float:
    """What `scratch.action` earns at the `values`. Its chance to sell each product is left in the scratch."""
    scratch, total = replayer.scratch, 0.0
    scratch.chances[:] = 0.0
    replayer.rules.expect(replayer.truth, context, scratch.action, scratch.chances)
    for product in range(len(replayer.values)):
        total += scratch.chances[product] * replayer.values[product]
    return total
