"""Oracles for customers with features that fit a linear model of each product: LinUCB, and logistic sampling."""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.contextual.regressions import Regressions, new_fit, new_regressions, weights_of
from ibol_envs.core import checks
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.step import CLOSES, OPENS
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import inline, struct
from ibol_envs.kernels.streams import new_stream, normal

from .base import CompiledOracle, OracleState, checked_features, require_features

WIDTH = 0.5
_CONSTANT_VARIANCE, _FEATURES_VARIANCE = 4.0, 2.0


@struct
class FixedBonus(NamedTuple):
    width: float

    def set_indices(self, regressions: Regressions, stock: Stock, step: int, indices: Floats) -> None:
        for product in range(len(indices)):
            indices[product] = regressions.means[product] + self.width * math.sqrt(regressions.variances[product])


@struct
class LinUCBState(NamedTuple):
    """For the compiled loop without a delay, where `learn` follows `choose` and can use its predictions.

    `bonus` turns estimates into indices, as `FixedBonus` does. A learned one also has `start_with`, for training.
    """

    regressions: Regressions
    fit: Floats
    bonus: Any
    indices: Floats

    def start_over(self, weights: Floats) -> None:
        self.bonus.start_with(weights, self.fit)

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        self.regressions.take_customer(context)
        self.regressions.predict_all(self.fit)
        self.bonus.set_indices(self.regressions, stock, step, self.indices)
        rules.best_action(context, values, self.indices, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        if scratch.action[0] < len(self.indices):
            self.regressions.add_answer(self.fit, scratch.action[0], count > 0)


@struct
class PendingLinUCB(NamedTuple):
    """An open offer counts as if it had come out at its estimate: the estimates stay, and their deviations fall.

    Attributes:
        answered: The state that the answers alone give. It has the estimates.
        offered: A fit to the customers of all offers, open or answered. It has the deviations.
        counted: The product of the offer that is closing, which is in `offered` already, or -1.
        latest, latest_context: The product, or -1, and the customer of an offer that has yet to go into `offered`. If
            the user takes another action it never does. Taking it out again would leave a rounding error to break ties.
    """

    answered: LinUCBState
    offered: Floats
    counted: Ints
    latest: Ints
    latest_context: Words

    @property
    def indices(self) -> Floats:
        return self.answered.indices

    def start_over(self, weights: Floats) -> None:
        self.answered.start_over(weights)
        self.answered.bonus.start_with(weights, self.offered)
        self.counted[0] = self.latest[0] = -1

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        regressions = self.answered.regressions
        self.count_latest()
        regressions.take_customer(context)
        regressions.predict_all(self.offered)
        regressions.predict_means(self.answered.fit)
        self.answered.bonus.set_indices(regressions, stock, step, self.answered.indices)
        rules.best_action(context, values, self.answered.indices, scratch.action)

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        self.counted[0] = action[0] if change == CLOSES else -1
        if change == OPENS:
            self.count_latest()
            self.latest[0] = action[0]
            for word in range(len(context)):
                self.latest_context[word] = context[word]
        elif change != CLOSES:  # The user took another action, and this offer was never made.
            is_latest = self.latest[0] == action[0]
            for word in range(len(context)):
                is_latest &= self.latest_context[word] == context[word]
            if is_latest:
                self.latest[0] = -1
            else:
                self.count_latest()
                self.count_customer(context, action[0], -1.0)

    def count_latest(self) -> None:
        if self.latest[0] >= 0:
            self.count_customer(self.latest_context, self.latest[0], 1.0)
            self.latest[0] = -1

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        answered, product = self.answered, scratch.action[0]
        self.count_latest()
        if self.counted[0] != product:
            self.count_customer(context, product, 1.0)
        self.counted[0] = -1
        if product < len(answered.indices):
            answered.regressions.take_customer(context)
            answered.regressions.predict_one(answered.fit, product)
            answered.learn(rules, context, count, scratch)

    def count_customer(self, context: Words, product: int, weight: float) -> None:
        if product < len(self.answered.indices):
            self.answered.regressions.take_customer(context)
            self.answered.regressions.predict_one(self.offered, product)
            self.answered.regressions.add_row(self.offered, product, weight, 0.0)


class LinUCB(CompiledOracle):
    """A ridge regression for each product, with a constant and a penalty of 1 (Li, Chu, Langford and Schapire, 2010).

    A product's index is its estimate plus `width` × √(xᵀ A⁻¹ x), where A is I plus the sum of x xᵀ over its offers.
    """

    def __init__(self, width: float = WIDTH) -> None:
        self.width = checks.number("width", width, 0, 1e6)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        n, d = problem.n_resources, require_features(problem, "LinUCB")
        answered = LinUCBState(new_regressions(n, d), problem.new_fit(), self._bonus(problem), np.zeros(n))
        return PendingLinUCB(answered, problem.new_fit(), np.full(1, -1), np.full(1, -1), problem.new_context())

    def _bonus(self, problem: Problem) -> Any:
        return FixedBonus(self.width)

    def for_loop(self, local: bool) -> OracleState:
        state: OracleState = self.state if self.problem.delay else self.state.answered
        return state

    def predict(self, features: Any) -> Floats:
        """Rows × products: the estimated chances."""
        return np.clip(_linear(self.problem, self.state.answered.fit, features), 0.0, 1.0)


@inline
def _logistic(logit: float) -> float:
    return 1.0 / (1.0 + math.exp(-logit))


@struct
class LogisticState(NamedTuple):
    regressions: Regressions
    fit: Floats
    width: float
    stream: Words
    sample: Floats

    @property
    def indices(self) -> Floats:
        return self.sample

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        regressions = self.regressions
        regressions.take_customer(context)
        regressions.predict_all(self.fit)
        for product in range(len(self.sample)):
            deviation = self.width * math.sqrt(regressions.variances[product])
            logit = regressions.means[product] + deviation * normal(self.stream)
            self.sample[product] = _logistic(max(logit, -500.0))  # Above 0, so that something is still offered.
        rules.best_action(context, values, self.sample, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        product = scratch.action[0]
        if product < len(self.sample):
            self.regressions.take_customer(context)
            self.regressions.predict_one(self.fit, product)
            chance = _logistic(self.regressions.means[product])
            self.regressions.add_row(self.fit, product, chance * (1.0 - chance), (count > 0) - chance)


class Logistic(CompiledOracle):
    """Thompson sampling from a logistic regression for each product. One Newton step moves its Gaussian posterior.

    The prior variance is 4 on the constant, and 2 / d on each of d features. The customer's logit is drawn at `width`
    times its posterior deviation.
    """

    def __init__(self, width: float = WIDTH) -> None:
        self.width = checks.number("width", width, 0, 1e6)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        n, d = problem.n_resources, require_features(problem, "the logistic oracle")
        fit = new_fit(n, np.append(_CONSTANT_VARIANCE, np.full(d, _FEATURES_VARIANCE / max(d, 1))))
        return LogisticState(new_regressions(n, d), fit, self.width, new_stream(seed), np.zeros(n))

    def predict(self, features: Any) -> Floats:
        """Rows × products: the chances at the posterior's mean."""
        return 0.5 + 0.5 * np.tanh(0.5 * _linear(self.problem, self.state.fit, features))


def _linear(problem: Problem, fit: Floats, features: Any) -> Floats:
    weights = weights_of(fit, problem.n_resources, problem.context_kind.size)
    scores: Floats = weights[0] + checked_features(problem, features) @ weights[1:]
    return scores
