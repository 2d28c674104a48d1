"""Holding stock back for open offers, where a sale happens only when its late answer comes.

`HoldingPotential` wraps any potential, and shows it the stock that is expected to be left once the open offers are
answered. It asks nothing of the oracle. An offer counts at its chance under a fixed guess of the parameters, times the
ratio of its resource's real acceptances to the guessed ones so far. History improves the guess, and an agent that
is given the truth guesses that.

What open offers take is random, so that expectation has an error. A resource is therefore *reviewed*, which finds its
hold and its price anew, only when the expectation has moved by about its error. That is far cheaper than pricing at
every offer and every answer. Amounts are in *ticks*, the whole units in which a stock counts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.rules import Rules, products_offered
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.step import CLOSES
from ibol_envs.core.stock import Stock, on_offer, use_at, uses_of
from ibol_envs.kernels.arrays import Array, Flags, Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel, optional, struct

from .algorithm import advance_clock

# The ratio to OPT moves by under 0.005 for a guess from 0.05 to 0.5, and for a weight from 0.5 to 8.
_GUESS = 0.2  # Of each probability, which counts as one trial. The hotel has its prior's centre instead.
_GUESS_WEIGHT = 2.0  # The number of sales that the guess weighs as.
_TRUTH_WEIGHT = 1e30  # So large that the ratio of real to guessed acceptances stays at 1.

_RESOURCE = [
    "open_ticks",  # What the guess expects its open offers to take.
    "guessed",  # The acceptances that the guess expected of its closed offers.
    "accepted",  # Their real number.
    "largest",  # The ticks of its largest sale.
    # The rest is as of its last review.
    "ratio",  # Real over guessed acceptances.
    "factor",  # On its value. It is below 1 if the resource is overbooked.
    "used",  # The ticks used.
    "expected",  # Those plus the ticks that open offers were expected to take.
    "margin",  # How far that expectation may move before the next review.
    "due",  # The `guessed` at which the ratio is out of date, so that a review is due anyway.
]
_TOTALS = ["n_open", "guessed", "accepted", "n_overbooked", "guess_weight"]


@struct
class Holds(NamedTuple):
    """What is held of each resource.

    Attributes:
        guess: Of each parameter.
        guess_trials: How many trials each guess rests on. It is empty if the parameters are not probabilities.
        resources, totals: A record with the fields above for each resource, and one for all of them.
        used_or_held: In ticks. Holds stop one sale short of the capacity, so they never make a resource look sold out.
        products, chances: Working arrays.
        local: Whether a change in a resource changes the value of one product only.
    """

    guess: Floats
    guess_trials: Floats
    resources: Array
    totals: Array
    used_or_held: Ints
    products: Ints
    chances: Floats
    local: bool

    def has_moved(self, stock: Stock, resource: int) -> bool:
        own = self.resources[resource]
        return bool(abs(stock.used[resource] + own["ratio"] * own["open_ticks"] - own["expected"]) >= own["margin"])

    def needs_review(self, stock: Stock, resource: int) -> bool:
        """After a change of stock. Near the end of a resource's stock, every sale calls for a review."""
        own, used = self.resources[resource], stock.used[resource]
        scarce = stock.capacities[resource] - max(used, own["used"]) < 2.0 * own["largest"]
        return bool(self.has_moved(stock, resource) or (scarce and used != own["used"]))

    def review_resource(self, stock: Stock, resource: int) -> None:
        """Find how much of a resource to hold. The constants in here are rules of thumb."""
        own, totals, used = self.resources[resource], self.totals[0], stock.used[resource]
        weight, largest = totals["guess_weight"], own["largest"]
        # A resource with few answers leans on the ratio of all resources.
        pooled = (totals["accepted"] + weight) / (totals["guessed"] + weight)
        own["ratio"] = (own["accepted"] + weight * pooled) / (own["guessed"] + weight)
        held = max(min(own["ratio"] * own["open_ticks"], totals["n_open"] * largest), 0.0)
        spare = max(stock.capacities[resource] - used - np.int64(largest), 0)
        self.used_or_held[resource] = used + min(np.int64(held + 0.5), spare)
        # Once its last sale is spoken for, its value falls with each further one that is expected. It never reaches 0,
        # so a customer who wants nothing else still gets an offer.
        factor = 1.0 / (1.0 + (held - spare) / largest) ** 2 if held > spare else 1.0
        totals["n_overbooked"] += int(factor < 1.0) - int(own["factor"] < 1.0)
        own["factor"], own["used"], own["expected"] = factor, used, used + own["ratio"] * own["open_ticks"]
        # The margin is a Poisson count's deviation, and narrows near the point of overbooking.
        own["margin"] = min(math.sqrt(max(held, largest) * largest), max(abs(spare - held) / 4.0, largest / 8.0))
        own["due"] = 1.25 * own["guessed"] + 1.0

    def follow_stock(self, stock: Stock) -> None:
        """For a user's own loop, where the stock can change with no answer, as after a cancellation."""
        for resource in range(len(stock.used)):
            if self.needs_review(stock, resource):
                self.review_resource(stock, resource)

    def forget_offers(self, stock: Stock) -> None:
        totals = self.totals[0]
        totals["n_open"] = totals["guessed"] = totals["accepted"] = totals["n_overbooked"] = 0.0
        for resource in range(len(stock.used)):
            own = self.resources[resource]
            own["open_ticks"], own["guessed"], own["accepted"], own["factor"] = 0.0, 0.0, 0.0, 1.0
            self.review_resource(stock, resource)

    def improve_guess(self, rules: Rules, context: Words, n_sold: int, scratch: Scratch) -> None:
        """Average a row of history in. Not while offers are open, which must close at the chance of their opening."""
        if len(self.guess_trials) and not self.totals[0]["n_open"]:
            tried = rules.evidence(context, scratch.action, scratch.sold, n_sold, scratch.options, scratch.hits)
            for position in range(tried):
                option = scratch.options[position]
                self.guess_trials[option] += 1.0
                self.guess[option] += (scratch.hits[position] - self.guess[option]) / self.guess_trials[option]

    def take_truth(self, parameters: Floats) -> None:
        """Likewise ignored while offers are open."""
        if not self.totals["n_open"]:
            self.guess[:], self.guess_trials[:], self.totals["guess_weight"] = parameters, _TRUTH_WEIGHT, _TRUTH_WEIGHT


@struct
class HoldingPotential(NamedTuple):
    """A potential that prices the `expected` stock, whose `used` is the very array `holds.used_or_held`.

    `stale` is the agent's flag that all values must be found anew.
    """

    potential: Any
    holds: Holds
    expected: Stock
    stale: Flags

    def price_all(self, stock: Stock, values: Floats) -> None:
        self.potential.price_all(self.expected, values)
        if self.holds.totals[0]["n_overbooked"]:
            for product in range(on_offer(stock)):
                for use in uses_of(stock, product):
                    resource, _, _ = use_at(stock, use)
                    values[product] *= self.holds.resources[resource]["factor"]

    def hold_stock(self, rules: Rules, stock: Stock, context: Words, action: Ints, change: int, values: Floats) -> None:
        holds, totals = self.holds, self.holds.totals[0]
        totals["n_open"] += change
        for position in range(products_offered(rules, holds.guess, context, action, holds.products, holds.chances)):
            for use in uses_of(stock, holds.products[position]):
                (resource, ticks, _), chance = use_at(stock, use), holds.chances[position]
                own = holds.resources[resource]
                own["open_ticks"] += change * chance * ticks
                if change == CLOSES:
                    own["guessed"] += chance
                    totals["guessed"] += chance
                if holds.has_moved(stock, resource) or (change == CLOSES and own["guessed"] > own["due"]):
                    self.price_again(stock, context, holds.products[position:], resource, values)

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        for position in range(count):
            for use in uses_of(stock, sold[position]):
                resource, _, _ = use_at(stock, use)
                self.holds.resources[resource]["accepted"] += 1.0
                self.holds.totals[0]["accepted"] += 1.0
                if self.holds.needs_review(stock, resource):
                    self.price_again(stock, context, sold[position:], resource, values)

    def price_again(self, stock: Stock, context: Words, products: Ints, resource: int, values: Floats) -> None:
        """Review a resource, which the first of `products` uses."""
        self.holds.review_resource(stock, resource)
        if self.holds.local:  # Such a potential's `advance` counts nothing, and writes the value afresh.
            self.potential.advance(self.expected, context, products, 1, values)
            values[products[0]] *= self.holds.resources[resource]["factor"]
        else:
            self.stale[0] = True

    def advance_clock(self, context: Words) -> bool:
        return advance_clock(self.potential, context)

    def follow_stock(self, stock: Stock) -> None:
        self.holds.follow_stock(stock)

    def priced_stock(self, stock: Stock) -> Stock:
        return self.expected

    def start_over(self, weights: Floats) -> None:
        """For training, which plays one market with many weights."""
        self.potential.start_over(weights)
        self.holds.used_or_held[:] = 0
        self.holds.forget_offers(self.expected)


@optional
def improve_guess(holds: Holds | None, rules: Rules, context: Words, n_sold: int, scratch: Scratch) -> None:
    """`Holds.improve_guess`, if stock is held."""


def new_holds(problem: Problem, potential_is_local: bool) -> Holds | None:
    """None if no offer waits for its stock. A local potential's sale changes only the values of the resources sold."""
    if not problem.delay or problem.charge == "offer":
        return None
    guess = np.array(getattr(problem, "mean_attractions", np.full(problem.n_options, _GUESS))).ravel()
    resources, totals, n = _records(problem.n_resources, _RESOURCE), _records(1, _TOTALS), problem.n_products
    resources["largest"], totals["guess_weight"] = _largest_sales(problem), _GUESS_WEIGHT
    local = potential_is_local and problem.sells_units and not problem.multi_priced
    trials, used = np.ones(len(guess) * problem.bernoulli), np.zeros(problem.n_resources, np.int64)
    holds = Holds(guess, trials, resources, totals, used, np.zeros(n, np.int64), np.zeros(n), local)
    _start(holds, problem.new_stock())
    return holds


def _records(count: int, fields: list[str]) -> Array:
    return np.zeros(count, np.dtype([(field, np.float64) for field in fields], align=True))


@kernel
def _start(holds: Holds, stock: Stock) -> None:
    holds.forget_offers(stock)


def _largest_sales(problem: Problem) -> Ints:
    """The most ticks that one sale can take of each resource. A sale that can never fit does not count."""
    stock, resource, largest = problem.new_stock(), problem.usage.resource, np.ones(problem.n_resources, np.int64)
    if (ticks := getattr(stock, "ticks", None)) is not None:
        np.maximum.at(largest, resource, ticks * (ticks <= stock.capacities[resource]))
    return largest
