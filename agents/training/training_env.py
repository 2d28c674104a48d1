"""The environment that `ibol train` learns in: the same episodes, with rewards that carry less noise."""

import math
from typing import Any

import numpy as np

from ibol_envs.core.lp import expected_value
from ibol_envs.core.machine import State, stock_of
from ibol_envs.core.rules import Rules, take_rewards
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, cost_of, in_stock, on_offer, reward_of, set_customer, units_of
from ibol_envs.kernels.arrays import Floats
from ibol_envs.kernels.compiled import kernel

from ..learned.vec_env import SB3VecEnv

_SOLVES, _OPTIMISM = 10, 1.0
_TRUST = 0.95
"""The share of a bid price that is charged, so that a resource which the LP sells out keeps a margin to learn from."""


class TrainingEnv(SB3VecEnv):
    """Rewards an action as `reward="expected"` does, less the same for the best action with unlimited stock.

    The second term does not depend on the agent, so the best policy is unchanged. The unit is the episode's OPT per
    customer, so that every market counts alike. The truth never enters an observation.

    One offer changes the revenue to come too little for a critic to learn what stock is worth. So with `hindsight` the
    revenue is net of bid prices from the LP on the stock left and the customers who are in fact still to come, and the
    policy learns to predict them from what it can see. Nor can a critic learn what a trial is worth, so each
    probability then also counts as about one posterior deviation higher: a count-based bonus for exploring.

    With a delay, an action is still rewarded in its own step, and the LP also serves those who have yet to answer.
    """

    def __init__(self, env_id: str, num_envs: int, gamma: float, hindsight: bool, **settings: Any) -> None:
        super().__init__(env_id, num_envs, **settings)
        self.gamma, self._hindsight, self._scales = gamma, hindsight, np.ones(num_envs)
        self._work = self.problem.new_stock(), np.zeros(self.problem.n_products), self.problem.new_scratch()
        self._bid_prices = np.zeros((num_envs, self.problem.n_resources))

    def reset(self) -> Any:
        observations = super().reset()
        # The first episodes end at staggered times, so that every later rollout holds all stages of an episode.
        state = self.native.episodes.state
        state.horizons[:] = np.ceil(state.horizons * np.arange(1, self.num_envs + 1) / self.num_envs)
        return observations

    def step_wait(self) -> Any:
        problem, state, gains = self.problem, self.native.episodes.state, np.empty(self.num_envs)
        self._price()
        problem.encode_batch(self._actions, state.actions)
        _expected_gains(problem.rules, state._replace(truth=self._hoped()), *self._work, self._bid_prices, gains)
        observations, _, ended, infos = super().step_wait()
        return observations, (gains * self._scales).astype(np.float32), ended, infos

    def _hoped(self) -> Floats:
        state, n = self.native.episodes.state, self.problem.n_options
        if not (self._hindsight and self.problem.bernoulli) or self.problem.has_features:
            return state.truth
        truth = state.truth.copy()
        level = truth[:, :n].mean(axis=1, keepdims=True)
        truth[:, :n] += _OPTIMISM * level / np.sqrt(1.0 + level * state.trials)
        return truth

    def _price(self) -> None:
        episodes, longest = self.native.episodes, self.native.scenario.arrivals.longest
        state, interval = episodes.state, -(-longest // (_SOLVES if self._hindsight else 1))
        for row in np.flatnonzero(state.served % interval == 0).tolist():
            instance, problem = episodes.instance(row), episodes.instance(row).problem
            left = units_of(episodes.stock, state.capacities[row] - state.used[row])
            unanswered = instance.words[max(state.served[row] - problem.delay, 0) :]
            best = problem.solve(*problem.context_kind.merge(unanswered), instance.truth, left)
            self._bid_prices[row] = _TRUST * self._hindsight * best.bid_prices
            if not state.served[row]:
                self._scales[row] = math.sqrt(1.0 - self.gamma) * instance.horizon / (best.value or math.inf)


@kernel
def _expected_gains(
    rules: Rules, state: State, kind: Stock, margins: Floats, scratch: Scratch, bid_prices: Floats, gains: Floats
) -> None:
    for row in range(len(gains)):
        context, truth = state.contexts[row, state.served[row]], state.truth[row]
        stock = stock_of(state, kind, row)
        set_customer(stock, context)
        take_rewards(rules, stock)
        for product in range(on_offer(stock)):
            margins[product] = reward_of(stock, product) - cost_of(stock, product, bid_prices[row])
        rules.best_action(context, margins, truth, scratch.action)
        ideal = expected_value(rules, context, margins, truth, scratch)
        for product in range(len(margins)):
            margins[product] *= in_stock(stock, product)
        for entry in range(len(scratch.action)):
            scratch.action[entry] = state.actions[row, entry]
        rules.settle(context, stock, scratch.action)
        gains[row] = expected_value(rules, context, margins, truth, scratch) - ideal
