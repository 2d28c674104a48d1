"""Any regressor as an oracle for customers with features.

Python fits the regressors from time to time, and predicts. The compiled half chooses, and keeps the answers.
"""

import copy
import math
import sys
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints, Singles, Words
from ibol_envs.kernels.compiled import struct
from ibol_envs.kernels.streams import new_stream, uniform

from .base import CompiledOracle, OracleState, checked_features, require_features

GAMMA, GROWTH = 10.0, 0.1
_BLOCK = 4_096
"""The most customers in one call of `predict`."""
_ENOUGH = 500
"""A fit may fail for want of data. With this many answers, and a tenth as many of each kind, a failure is an error."""
_N_ANSWERS, _N_HISTORY, _FIRST = range(3)


@struct
class RegressionState(NamedTuple):
    """Chooses from the predictions that Python has made, and keeps the answers for the next fit.

    Attributes:
        predictions: Customers × products, from customer `counters[_FIRST]` on.
        features, products, sales: A row for each answer so far, and room for more.
    """

    gamma: float
    stream: Words
    predictions: Floats
    features: Singles
    products: Ints
    sales: Floats
    counters: Ints

    def choose(self, rules: Any, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        """Inverse gap weighting. A pass is one of the actions only where offers are charged."""
        chances, n = self.predictions[step - 1 - self.counters[_FIRST]], len(values)
        may_pass = len(rules.offer_rewards) > 0
        best, top, scale = n, 0.0 if may_pass else -1.0, 0.0
        for product in range(n):
            if values[product] > 0.0:
                worth = rules.offer_worth(values, product, chances[product])
                scale = max(scale, rules.offer_rewards[product] if may_pass else values[product])
                if worth > top:
                    best, top = product, worth
        k = n + may_pass
        rate, luck = self.gamma * math.sqrt(k * (step + self.counters[_N_HISTORY])), uniform(self.stream)
        scratch.action[0] = best
        for action in range(k):
            if action != best and (action == n or values[action] > 0.0):
                worth = 0.0 if action == n else rules.offer_worth(values, action, chances[action])
                luck -= 1.0 / (k + rate * (top - worth) / scale)
                if luck < 0.0:
                    scratch.action[0] = action
                    return

    def learn(self, rules: Any, context: Words, count: int, scratch: Scratch) -> None:
        if scratch.action[0] < self.predictions.shape[1]:
            row, features = self.counters[_N_ANSWERS], context.view(np.float32)
            for entry in range(self.features.shape[1]):
                self.features[row, entry] = features[entry]
            self.products[row], self.sales[row], self.counters[_N_ANSWERS] = scratch.action[0], count, row + 1

    def learn_from_history(self, rules: Any, context: Words, count: int, scratch: Scratch) -> None:
        self.counters[_N_HISTORY] += 1
        self.learn(rules, context, count, scratch)


class Regression(CompiledOracle):
    """Fits a copy of `estimator` to each product's answers, and explores by inverse gap weighting.

    Any action but the best has the chance 1 / (n + `gamma` √(n t) × its gap), with n actions, t customers so far, and
    values scaled to at most 1 (Foster and Rakhlin, 2020).

    Args:
        estimator: Anything with scikit-learn's `fit(X, y)` and `predict(X)`, such as a pipeline. A classifier's
            `predict_proba` is used. A `random_state` that is None gets a seed from the episode's.
        gamma: A larger one explores less.
        growth: The copies are fitted again whenever the customers have grown by this share.
    """

    previews = calls_python = True

    def __init__(self, estimator: Any, gamma: float = GAMMA, growth: float = GROWTH) -> None:
        if isinstance(estimator, type) or not all(callable(getattr(estimator, m, None)) for m in ("fit", "predict")):
            raise ValueError(
                f"estimator must be an object with fit and predict, such as ExtraTreesRegressor(), not {estimator!r}"
            )
        self.estimator, self.gamma = estimator, checks.number("gamma", gamma, 0, 1e12)
        self.growth = checks.number("growth", growth, 0, 100)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        n, d = problem.n_resources, require_features(problem, "Regression")
        seeds = np.random.SeedSequence(seed, spawn_key=(3,)).generate_state(n).tolist()
        self._models, self._due = [_Model(self.estimator, own) for own in seeds], 0
        answers = np.zeros((_BLOCK, d), np.float32), np.zeros(_BLOCK, np.int64), np.zeros(_BLOCK)
        return RegressionState(self.gamma, new_stream(seed), np.zeros((_BLOCK, n)), *answers, np.zeros(3, np.int64))

    def prepare(self) -> int:
        state = self.state
        if state.counters[_N_ANSWERS] == len(state.sales):
            names = "features", "products", "sales"
            self.state = state._replace(**{name: np.concatenate([getattr(state, name)] * 2) for name in names})
        return int(len(self.state.sales) - state.counters[_N_ANSWERS])

    def preview(self, contexts: Words, served: int) -> int:
        """The copies stay as they are until the next fit, so predicting that far ahead changes no decision."""
        state = self.state
        if (seen := served + int(state.counters[_N_HISTORY])) >= self._due:
            self._due = seen + max(1, math.ceil(self.growth * seen))
            self._fit()
        features = self.problem.context_kind.unpack(contexts[: min(self._due - seen, _BLOCK)])
        state.predictions[: len(features)], state.counters[_FIRST] = self.predict(features), served
        return len(features)

    def predict(self, features: Any) -> Floats:
        """Rows × products: the estimated chances, as of the last fit."""
        rows = checked_features(self.problem, features)
        if not self._due:  # Nobody has come yet, but there may be history.
            self._fit()
        return np.column_stack([model.predict(rows) for model in self._models])

    def _fit(self) -> None:
        state = self.state
        for product, model in enumerate(self._models):
            rows = np.flatnonzero(state.products[: state.counters[_N_ANSWERS]] == product)
            if len(rows) > model.n_rows:
                model.fit(state.features[rows].astype(np.float64), state.sales[rows])


class _Model:
    """One product's copy of the estimator. Until that can be fitted, it predicts the mean answer, or at first 1."""

    def __init__(self, estimator: Any, seed: int) -> None:
        self._estimator, self._seed, self._works = estimator, seed, False
        self.n_rows, self._mean, self._fitted = 0, 1.0, None

    def fit(self, features: Floats, sales: Floats) -> None:
        fitted = None
        if features.shape[1] and sales.min() < sales.max():
            try:
                fitted = self._fitted_to(features, sales)
            except ValueError:
                if not self._are_too_few(features, sales):
                    raise
        self.n_rows, self._mean, self._fitted = len(sales), float(sales.mean()), fitted

    def predict(self, features: Floats) -> Floats:
        return np.full(len(features), self._mean) if self._fitted is None else _chances(self._fitted, features)

    def _fitted_to(self, features: Floats, sales: Floats) -> Any:
        is_scikit = "sklearn" in sys.modules and hasattr(self._estimator, "get_params")
        own = sys.modules["sklearn"].clone(self._estimator) if is_scikit else copy.deepcopy(self._estimator)
        settings = own.get_params() if is_scikit else {}
        if unseeded := [name for name in settings if name.split("__")[-1] == "random_state" and settings[name] is None]:
            own.set_params(**dict.fromkeys(unseeded, self._seed))
        own.fit(features, sales)
        if len(sales) < _ENOUGH:
            _predicted(own, features[:1])  # Nearest neighbours find their rows too few only here.
        return own

    def _are_too_few(self, features: Floats, sales: Floats) -> bool:
        """Whether more answers may cure a failed fit. Any other fault is raised here, by a fit to many made-up rows."""
        if not self._works:
            answers, rows = np.resize([0.0, 1.0], _ENOUGH), np.resize(features, (_ENOUGH, features.shape[1]))
            try:
                self._fitted_to(rows, answers)
            except ValueError:  # The estimator may need rows that differ more than these.
                self._fitted_to(rows + np.random.default_rng(0).random(rows.shape), answers)
            self._works = True
        return bool(len(sales) < _ENOUGH or min(sales.sum(), len(sales) - sales.sum()) < _ENOUGH / 10)


def _predicted(fitted: Any, features: Floats) -> Any:
    if hasattr(fitted, "predict_proba"):
        return np.asarray(fitted.predict_proba(features))[:, -1]
    return fitted.predict(features)


def _chances(fitted: Any, features: Floats) -> Floats:
    chances = np.asarray(_predicted(fitted, features), np.float64).ravel()
    if len(chances) != len(features) or not np.isfinite(chances).all():
        raise ValueError(
            f"{type(fitted).__name__}.predict must give a finite number for each of {len(features):,} rows, but gave "
            + np.array2string(chances, threshold=6)
        )
    return np.clip(chances, 0.0, 1.0)
