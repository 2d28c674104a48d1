"""Draws customers from the built-in families of arrival processes, for many markets at a time."""

from collections.abc import Sequence

import numpy as np

from ..arrivals.phases import draw_customers, ends_of
from ..arrivals.ranked import RANKINGS, ranked_family
from ..core.contexts import Segments
from ..core.lp import expected_value
from ..core.problem import Problem
from ..core.rules import Rules
from ..core.scratch import Scratch
from ..core.stock import Stock, on_offer, reward_of, set_customer, with_row
from ..kernels.arrays import Floats, Ints, Words
from ..kernels.compiled import kernel
from ..kernels.generators import Generators


class Families:
    """Gives each market one of the named families of arrivals, with equal chances, and draws its customers."""

    def __init__(self, names: Sequence[str], problem: Problem) -> None:
        self._problem, self._families = problem, [ranked_family(name, problem) for name in names]
        self.names = list(names)

    def choose(self, generators: Generators) -> Ints:
        """Each market's family, by its place in `names`."""
        return generators.integers(0, len(self._families))

    def draw(self, generators: Generators, horizons: Ints, rewards: Floats, truth: Floats) -> Words:
        kind, chosen = self._problem.context_kind, self.choose(generators)
        words = np.zeros((len(horizons), horizons.max(), kind.n_words), np.uint64)
        for number in set(chosen.tolist()):
            rows, family = np.flatnonzero(chosen == number), self._families[number]
            own, shares = Generators(generators.states[rows]), family.shares
            if (family.rates == family.rates[0, 0]).all():
                ranks = np.arange(kind.size)[None, None]
            elif family.ranked_by in RANKINGS:
                ranks = self._order(family.ranked_by, rewards[rows], truth[rows]).argsort(kind="stable")[:, None]
            elif family.ranked_by == "chance":
                ranks = own.permutation(np.arange(kind.size))[:, None]
            else:
                ranks = own.permutations(len(shares), kind.size)
                shares = 1e-12 - np.log1p(-own.uniform(0.0, 1.0, shares.shape))
            rates = family.rates[np.arange(len(family.rates))[:, None], ranks]
            drawn = draw_customers(own.random_raw(1)[:, 0].copy(), ends_of(shares, horizons[rows, None]), rates, kind)
            words[rows, : drawn.shape[1]] = drawn
        return words

    def _order(self, ranked_by: str, rewards: Floats, truth: Floats) -> Ints:
        """For each market, the entries in the order of `Market.by_value` or `Market.by_staying_power`."""
        problem, kind = self._problem, self._problem.context_kind
        by_breadth, scores = ranked_by != "value" and isinstance(kind, Segments), np.empty((len(truth), kind.size))
        work = problem.new_stock(), problem.new_scratch(), np.zeros(problem.n_products)
        _score(problem.rules, *work, kind.singles(), rewards, truth, by_breadth, scores)
        return scores.argsort(kind="stable")


@kernel
def _score(
    rules: Rules,
    template: Stock,
    scratch: Scratch,
    values: Floats,
    singles: Words,
    rewards: Floats,
    truth: Floats,
    by_breadth: bool,
    scores: Floats,
) -> None:
    """Fill `scores`, markets × entries (resources or segments), with the keys by which `_order` sorts the entries.

    The key is minus the best expected revenue from `singles[entry]`, a customer of that entry alone. With `by_breadth`
    it is the sum, over products, of her expected revenue from that product alone, divided by the largest term.
    """
    for row in range(len(scores)):
        stock = with_row(template, template.capacities, template.used, rewards[row])
        for entry in range(len(singles)):
            set_customer(stock, singles[entry])
            best, total = 0.0, 0.0
            for only in range(on_offer(stock) if by_breadth else 1):
                values[:] = 0.0
                for product in range(only, only + 1 if by_breadth else on_offer(stock)):
                    values[product] = reward_of(stock, product)
                rules.best_action(singles[entry], values, truth[row], scratch.action)
                gain = expected_value(rules, singles[entry], values, truth[row], scratch)
                best, total = max(best, gain), total + gain
            scores[row, entry] = total / max(best, 1e-300) if by_breadth else -best
