"""An index whose prior is learned across options (empirical Bayes). It is not in the paper and carries no proof."""

import math
from typing import NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import inline, struct

from .base import OracleState, require_probabilities
from .counting import CountingOracle, add_pending, with_pending

_MEAN, _STRENGTH, _NEXT_FIT, _DOUBT = range(4)


@inline
def fitted_beta(tally: Tally, strength: float) -> tuple[float, float]:
    """The mean and strength that match the options' moments. `strength`, the last fit's, weighs each one's data."""
    trials, successes = tally.trials, tally.successes
    hits, weights = 0.5 / strength, 1.0 / strength
    for option in range(len(trials)):
        hits += successes[option] / (trials[option] + strength)
        weights += trials[option] / (trials[option] + strength)
    mean = hits / weights
    noise, excess, scale = mean * (1.0 - mean), 0.0, 0.0
    for option in range(len(trials)):
        if trials[option] > 1.0:
            weight = (trials[option] / (trials[option] + strength)) ** 2
            excess += weight * ((successes[option] / trials[option] - mean) ** 2 - noise / trials[option])
            scale += weight * (1.0 - 1.0 / trials[option])
    # Two imagined options lie half the mean away from it, so the prior never collapses, at any scale of rates.
    variance = (max(excess, 0.0) + 2.0 * (0.5 * min(mean, 1.0 - mean)) ** 2) / (scale + 2.0)
    return mean, max(1.0, noise / variance - 1.0)


@struct
class PooledState(NamedTuple):
    tally: Tally
    pending: Floats
    prior: Floats
    indices: Floats
    least_gap: int

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        if step >= self.prior[_NEXT_FIT]:
            self.prior[_NEXT_FIT] = step + max(self.least_gap, step // 32)
            self.prior[_MEAN], self.prior[_STRENGTH] = fitted_beta(self.tally, self.prior[_STRENGTH])
            total = 0.0
            for trials in self.tally.trials:
                total += trials
            self.prior[_DOUBT] = math.log(1.0 + total / len(self.indices))
            for option in range(len(self.indices)):
                self.refresh(option)
        rules.best_action(context, values, self.indices, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        for position in range(record(self.tally, rules, context, scratch.action, count, scratch)):
            self.refresh(scratch.options[position])

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        for position in range(add_pending(self.pending, rules, context, action, change, scratch)):
            self.refresh(scratch.options[position])

    def refresh(self, option: int) -> None:
        trials, successes, doubt = self.tally.trials[option], self.tally.successes[option], self.prior[_DOUBT]
        weight = trials + self.prior[_STRENGTH]
        mean = (successes + self.prior[_MEAN] * self.prior[_STRENGTH]) / weight
        pooled = mean + (1.0 + 0.25 * doubt) * math.sqrt(mean * (1.0 - mean) / (weight + self.pending[option] + 1.0))
        # A prior fitted to many bad options would never try a rare good one, so each is also judged on its own.
        successes, trials = with_pending(self.tally, self.pending, option)
        alone = (successes + 0.6 * doubt) / (trials + 1.0)
        self.indices[option] = max(pooled, min(alone, 1.0))


class Pooled(CountingOracle):
    """The posterior mean plus a slowly growing number of deviations, under a Beta prior fitted to all options."""

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        require_probabilities(problem, "the pooled oracle")
        # A fit visits every option. Where a customer has only a few of the offers, it must be that much rarer.
        gap, n = max(8, len(problem.rewards) // (4 * problem.n_products)), problem.n_options
        return PooledState(new_tally(n), np.zeros(n), np.array([0.5, 2.0, 0.0, 0.0]), np.zeros(n), gap)
