"""Agents that decide for many episodes at once."""

import copy
import functools
import inspect
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ibol_envs import Problem
from ibol_envs.kernels.arrays import Array, Observation

from ..core.interface import overrides
from .pytorch import as_array
from .wrapping import OwnLoop, Wrapper, stack


class BatchAgent:
    """Base of agents that play many episodes side by side. A subclass writes `act_batch`.

    Row i is one episode from `reset_batch` to the end, so memory is an array with a row per seed. A row whose episode
    is over is still asked, and its action is ignored. In a loop of your own, it is an agent with a batch of one.

    Attributes:
        wrappers: Functions from an environment to an environment, applied in order to the flat one, afresh for each
            episode. The agent sees and acts through them.
        knows_truth: If true, its wrappers may read `env.unwrapped.instance`, and tables mark it as given the truth.
    """

    wrappers: Sequence[Wrapper] = ()
    knows_truth = False
    _own_loop: OwnLoop | None = None

    def reset_batch(self, problem: Problem, seeds: Sequence[int | None]) -> None:
        """Start one episode per seed. Raise ValueError for a problem that this agent cannot play.

        `problem.rows` has each row's own problem, for capacities and rewards that differ from row to row.
        """

    def act_batch(self, observations: Any) -> Any:
        """An action for each row of flat observations, as an array or a tensor. It gets `masks` if it names them."""
        raise NotImplementedError(f"{type(self).__name__} must define act_batch(observations)")

    def update_batch(self, observations: Any, actions: Array, outcomes: Array) -> None:
        """Learn from each row's `info["outcome"]`. `observations` and `actions` are those that it answers.

        If it names `rewards`, it also gets what those answers really earned, whatever wrappers make of the reward.
        """

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        alone = copy.copy(problem)
        vars(alone)["rows"] = [problem]
        self.reset_batch(alone, [seed])
        self._own_loop, self._given_masks = OwnLoop(problem, self.wrappers), self._takes_masks()
        self._open_offers: dict[bytes, deque[tuple[Any, Array]]] = {}
        """What the policy saw and did at each observation whose answer is still to come, if it learns."""

    def act(self, observation: Observation) -> Any:
        loop = self._started()
        seen = stack([loop.see(observation)])
        masks = loop.masks(observation)[None] if self._given_masks else None
        actions = decide(self, seen, masks, loop.action_space, 1)
        if learns(self):
            self._open_offers.setdefault(loop.flat(observation).tobytes(), deque()).append((seen, actions.copy()))
        return loop.play(actions[0] if actions[0].ndim else actions[0].item())

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        loop = self._started()
        reward = loop.follow(observation, outcome) if self.wrappers or takes_rewards(self) else 0.0
        offers = self._open_offers and self._open_offers.get(key := loop.flat(observation).tobytes())
        if not offers:
            return self._learn_from_row(observation, action, outcome, reward)
        place = next((k for k, (_, taken) in enumerate(offers) if np.array_equal(taken[0], action)), 0)
        seen, actions = offers[place]
        actions[0] = action  # The caller may have played another.
        del offers[place]
        if not offers:
            del self._open_offers[key]
        teach(self, seen, actions, np.asarray(outcome)[None], np.array([reward]))

    def observe(self, observation: Observation, action: Any, outcome: Array) -> None:
        """Give a row of history to `update_batch`. A policy without that method has nowhere to keep it."""
        loop = self._started()
        if learns(self) and not self.wrappers:
            loop.check_history(observation, action, outcome)
        reward = loop.earned_then(observation, outcome) if takes_rewards(self) else 0.0
        self._learn_from_row(observation, action, outcome, reward)

    def _propose(self, observation: Observation) -> Any:
        """`act` for a caller that may play another action, and says which in `_commit`."""
        return self.act(observation)

    def _commit(self, action: Any) -> None:
        self._started().play(action)

    def _learn_from_row(self, observation: Observation, action: Any, outcome: Array, reward: float) -> None:
        loop = self._started()
        if learns(self) and self.wrappers:
            raise ValueError("a policy behind wrappers can learn only from an observation that it has acted on")
        if learns(self):
            teach(self, loop.flat_history(observation)[None], *(np.array([one]) for one in (action, outcome, reward)))

    def _started(self) -> OwnLoop:
        if self._own_loop is None:
            raise RuntimeError("call agent.reset(problem, seed) before act, update or observe")
        return self._own_loop

    def _plays_batches(self) -> bool:
        changed = any(overrides(self, BatchAgent, name) for name in ("reset", "act", "update"))
        return not changed and not hasattr(self, "reveal")

    def _takes_masks(self) -> bool:
        return "masks" in inspect.signature(self.act_batch).parameters

    def _rows_are_apart(self) -> bool:
        """Whether a row's actions are known not to depend on the other rows, unless a global generator is used."""
        return False


def plays_batches(agent: Any) -> bool:
    """Whether the arena may skip the agent's single-episode methods."""
    return isinstance(agent, BatchAgent) and agent._plays_batches()


def learns(agent: BatchAgent) -> bool:
    return overrides(agent, BatchAgent, "update_batch")


def takes_rewards(agent: BatchAgent) -> bool:
    method = agent.update_batch
    return _names_rewards(getattr(method, "__func__", method))


@functools.lru_cache(64)
def _names_rewards(function: Callable[..., None]) -> bool:
    return "rewards" in inspect.signature(function).parameters


def teach(agent: BatchAgent, observations: Any, actions: Array, outcomes: Array, rewards: Array | None) -> None:
    update: Callable[..., None] = agent.update_batch
    update(observations, actions, outcomes, **({"rewards": rewards} if takes_rewards(agent) else {}))


def decide(agent: BatchAgent, observations: Any, masks: Array | None, space: gym.Space[Any], rows: int) -> Array:
    """The agent's actions as an array with a row per episode, and whole numbers where the space needs them."""
    act: Callable[..., Any] = agent.act_batch
    actions = np.asarray(as_array(act(observations) if masks is None else act(observations, masks=masks)))
    shape = (rows, *(space.shape or ()))
    if actions.shape not in (shape, (*shape, 1)):
        raise ValueError(
            f"the policy returned shape {actions.shape} for {rows} observations, but their actions in {space} have "
            f"shape {shape}. Return an action for each row" + ", such as scores.argmax(-1)" * (len(shape) == 1)
        )
    if actions.dtype.kind == "f" and not isinstance(space, spaces.Box):
        if not (np.isfinite(actions) & (actions == np.rint(actions))).all():
            raise ValueError(f"the policy returned numbers that are not whole, but actions are in {space}")
        actions = actions.astype(np.int64)
    return actions.reshape(shape)
