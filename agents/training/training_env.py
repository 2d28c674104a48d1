"""The environment that `ibol train` learns in: the same episodes, with rewards that carry less noise."""

import math
from typing import Any

import numpy as np

from ibol_envs.core.contexts import Segments
from ibol_envs.core.episodes import State, stock_of
from ibol_envs.core.lp import expected_value
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, cost_of, in_stock, meet, on_offer, reward_of, units_of
from ibol_envs.kernels.arrays import Floats
from ibol_envs.kernels.compiled import kernel

from ..learned.vec_env import SB3VecEnv

_SOLVES = 10
_TRUST = 0.95
"""The share of a bid price that is charged, so that a resource which the LP sells out keeps a margin to learn from."""


class TrainingEnv(SB3VecEnv):
    """Rewards an action with its expected revenue, less that of the best action with unlimited stock.

    The first term has the mean of the revenue and the second does not depend on the agent, so the best policy is
    unchanged. Nothing hints at balancing, and the truth never enters an observation.

    Where customers come in segments, stock must be kept for those who want nothing else, and one offer changes the
    revenue too little for a critic to learn that. There the revenue is net of bid prices from the LP on the stock left
    and the customers who are in fact still to come. These stand in for the future, so `gamma` is 0, and the policy
    learns to predict them from what it can see.
    """

    def __init__(self, env_id: str, num_envs: int, gamma: float, **settings: Any) -> None:
        super().__init__(env_id, num_envs, **settings)
        self._hindsight = isinstance(self.problem.context_kind, Segments)
        self.gamma = 0.0 if self._hindsight else gamma
        lookahead = min(self.native.scenario.arrivals.typical_horizon, 1.0 / max(1.0 - self.gamma, 1e-9))
        self._scale = 1.0 / ((self.problem.rewards.max() or 1.0) * math.sqrt(lookahead))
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
        if self._hindsight:
            self._price(-(-self.native.scenario.arrivals.longest // _SOLVES))
        problem.encode_batch(self._actions, state.actions)
        _expected_gains(problem.rules, state, *self._work, self._bid_prices, gains)
        observations, _, ended, infos = super().step_wait()
        return observations, (gains * self._scale).astype(np.float32), ended, infos

    def _price(self, interval: int) -> None:
        episodes = self.native.episodes
        for row in np.flatnonzero(episodes.state.served % interval == 0).tolist():
            instance, problem = episodes.instance(row), episodes.instance(row).problem
            left = units_of(episodes.stock, episodes.state.capacities[row] - episodes.state.used[row])
            contexts, counts = problem.context_kind.merge(instance.words[episodes.state.served[row] :])
            best = problem.solve(contexts, counts, instance.truth, left)
            self._bid_prices[row] = _TRUST * best.bid_prices


@kernel
def _expected_gains(
    rules: Rules, state: State, kind: Stock, margins: Floats, scratch: Scratch, bid_prices: Floats, gains: Floats
) -> None:
    for row in range(len(gains)):
        context, truth = state.contexts[row, state.served[row]], state.truth[row]
        stock = stock_of(state, kind, row)
        meet(stock, context)
        for product in range(on_offer(stock)):
            margins[product] = reward_of(stock, product) - cost_of(stock, product, bid_prices[row])
        rules.best_action(context, margins, truth, scratch.action)
        ideal = expected_value(rules, context, margins, truth, scratch)
        for entry in range(len(scratch.action)):
            scratch.action[entry] = state.actions[row, entry]
        for product in range(len(margins)):
            margins[product] *= in_stock(stock, product)
        rules.settle(context, stock, scratch.action)
        gains[row] = expected_value(rules, context, margins, truth, scratch) - ideal
