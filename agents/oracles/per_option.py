"""Indices that are a formula of one option's own counts, so that an answer changes one index: KL-UCB, and the root."""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import HotelProblem, Problem
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import inline, struct

from .base import OracleState, require_probabilities
from .best_arms import BestArms, best_by_index, new_best_arms, note_index
from .confidence import attraction_at, kl_upper
from .counting import CountingOracle, add_pending, options_met, with_pending

NEVER = 2**62


@struct
class OptionIndices(NamedTuple):
    """Attributes:
    formula: A struct with `index_of(option, successes, trials)`, and `open_block(step)`, which returns the last step
        for which those indices stand.
    block_end: That step, as an array of one entry.
    """

    formula: Any
    tally: Tally
    pending: Floats
    indices: Floats
    block_end: Ints
    arms: BestArms | None

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        if step > self.block_end[0]:
            self.block_end[0] = self.formula.open_block(step)
            for option in range(len(self.indices)):
                self.refresh(option)
        best_by_index(self.arms, rules, context, values, self.indices, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        for position in range(record(self.tally, rules, context, scratch.action, count, scratch)):
            self.refresh(scratch.options[position])

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        for position in range(add_pending(self.pending, rules, context, action, change, scratch)):
            self.refresh(scratch.options[position])

    def refresh(self, option: int) -> None:
        successes, trials = with_pending(self.tally, self.pending, option)
        self.indices[option] = self.formula.index_of(option, successes, trials)
        note_index(self.arms, self.indices, option)


@inline
def end_of_block(step: int, least_gap: int) -> int:
    """The last step of a block that starts at this one. KL-UCB's regret bound needs it to be at most 2 × `step`."""
    return step + min(max(least_gap, step // 16), step)


def least_gap_on(problem: Problem) -> int:
    """The least length of a block, once that many customers have come."""
    return 8 * problem.n_options // options_met(problem)


def _indices_by(formula: Any, problem: Problem) -> OptionIndices:
    n, arms = problem.n_options, new_best_arms(problem)
    return OptionIndices(formula, new_tally(n), np.zeros(n), np.zeros(n), np.zeros(1, np.int64), arms)


@struct
class KLFormula(NamedTuple):
    """Attributes:
    level: log(2 + t) at the end of the block, as an array of one entry.
    ceilings: On the hotel, the highest attractions that the prior allows. Elsewhere it is empty.
    """

    level: Floats
    least_gap: int
    ceilings: Floats
    no_purchase_weight: float

    def open_block(self, step: int) -> int:
        last = end_of_block(step, self.least_gap)
        self.level[0] = math.log(2.0 + last)
        return last

    def index_of(self, option: int, successes: float, trials: float) -> float:
        chance = kl_upper(successes, trials, self.level[0])
        if len(self.ceilings):
            return min(attraction_at(chance, self.no_purchase_weight), float(self.ceilings[option]))
        return chance


class KLUCB(CountingOracle):
    """The largest q with trials × KL(estimate, q) ≤ log(2 + t) (Garivier and Cappé, 2011).

    t is rounded up to the end of a block of about t / 16 customers. On the hotel, q is the chance that a product sells
    when offered alone, and the index is the attraction that gives it, at most the highest that the prior allows.
    """

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        ceilings, weight = np.zeros(0), 1.0
        if isinstance(problem, HotelProblem):
            ceilings = problem.mean_attractions.ravel() * math.exp(2.0 * problem.uncertainty)
            weight = float(problem.no_purchase_weight)
        else:
            require_probabilities(problem, "KL-UCB")
        return _indices_by(KLFormula(np.ones(1), least_gap_on(problem), ceilings, weight), problem)

    def estimates(self) -> Floats:
        chances, formula = super().estimates(), self.state.formula
        if len(formula.ceilings):
            chances = np.minimum(formula.no_purchase_weight * chances / (1.0 - chances), formula.ceilings)
        return chances


@struct
class RootFormula(NamedTuple):
    prior_successes: float = 0.5

    def open_block(self, step: int) -> int:
        return NEVER

    def index_of(self, option: int, successes: float, trials: float) -> float:
        p = (successes + self.prior_successes) / (trials + 1.0)
        return p + math.sqrt(p / (trials + 1.0))


class Root(CountingOracle):
    """p + √(p / (trials + 1)), with p = (successes + ½) / (trials + 1). It has no tuning, and no proof."""

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        require_probabilities(problem, "the root index")
        return _indices_by(RootFormula(), problem)
