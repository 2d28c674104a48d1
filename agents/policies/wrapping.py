"""Gymnasium wrappers that belong to one agent."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from ibol_envs import Problem
from ibol_envs.core.stock import Stock, sell, set_customer
from ibol_envs.kernels.arrays import Array, Flags, Observation, Singles

from ..core.given import GivenAction
from ..core.tracker import Tracker

Wrapper: TypeAlias = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]

_OPTIONAL = ("pending", "last_action", "last_outcome", "last_reward")


def wrap(env: gym.Env[Any, Any], wrappers: Sequence[Wrapper]) -> gym.Env[Any, Any]:
    inner = env.unwrapped
    for wrapper in wrappers:
        env = wrapper(env)
        if not isinstance(env, gym.Env) or env.unwrapped is not inner:
            raise ValueError(f"each of wrappers must return the environment that it is given, wrapped, not {env!r}")
    return env


def own_masks(env: gym.Env[Any, Any]) -> Callable[[], Flags] | None:
    """The `action_masks` of the outermost wrapper that has one."""
    while isinstance(env, gym.Wrapper):
        if callable(method := getattr(env, "action_masks", None)):
            return method  # type: ignore[no-any-return]
        env = env.env
    return None


def stack(observations: Sequence[Any]) -> Any:
    first = observations[0]
    if isinstance(first, Mapping):
        return {name: stack([observation[name] for observation in observations]) for name in first}
    return tuple(map(stack, zip(*observations, strict=True))) if isinstance(first, tuple) else np.array(observations)


class OwnLoop:
    """Puts wrappers between an agent and a loop that steps the environment itself.

    The wrappers are around a stand-in, which shows each observation only once the loop has it. So they learn of an
    action after it was played, and cannot change it.
    """

    def __init__(self, problem: Problem, wrappers: Sequence[Wrapper]) -> None:
        self._problem, self._wrappers, self._stand_in = problem, wrappers, _StandIn(problem)
        self._env: gym.Env[Any, Any] | None = None
        self._answers: list[tuple[Array, float]] = []
        """The outcomes since the last observation, and what each earned."""
        self._stock: Stock | None = None
        self.action_space = problem.action_space

    def flat(self, observation: Observation) -> Singles:
        return self._problem.layout.join(observation)

    def check_history(self, observation: Observation, action: Any, outcome: Array) -> None:
        """Refuse a row that a built-in agent would, by giving it to an oracle that learns nothing."""
        tracker, oracle = self._checker
        tracker.load_answer(observation, action, outcome)
        tracker.observe(oracle)

    @functools.cached_property
    def _checker(self) -> tuple[Tracker, GivenAction]:
        return Tracker(self._problem), GivenAction(np.zeros(0, np.int64))

    def flat_history(self, observation: Observation) -> Singles:
        """A row from a time without delays or history lacks their fields, and gets zeros there."""
        layout = self._problem.layout
        if isinstance(observation, Mapping) and layout.customer in observation:
            blank = layout.split(layout.initial)
            observation = {**{name: blank[name] for name in _OPTIONAL if name in blank}, **observation}
        return self.flat(observation)

    def see(self, observation: Observation) -> Any:
        stand_in = self._stand_in
        before, stand_in.observation = stand_in.observation, self.flat(observation)
        self._stock = None
        if not self._wrappers:
            return stand_in.observation
        if self._env is None:
            self._env = wrap(stand_in, self._wrappers)
            self._seen = self._env.reset()[0]
        elif self._answers or self._problem.delay or not np.array_equal(before, stand_in.observation):
            outcomes = [outcome for outcome, _ in self._answers] or [np.zeros(self._problem.n_products, np.int8)]
            stand_in.reward, stand_in.info = sum((paid for _, paid in self._answers), 0.0), {"outcome": outcomes[-1]}
            self._answers.clear()
            self._seen = self._env.step(stand_in.played)[0]
        if self._env.action_space != self.action_space:
            raise _changed_action()
        return self._seen

    def masks(self, observation: Observation) -> Flags:
        method = self._env and own_masks(self._env)
        return method() if method else self._problem.action_mask(observation)

    def play(self, action: Any) -> Any:
        self._stand_in.played = action
        return action

    def follow(self, observation: Observation, outcome: Array) -> float:
        """Take an answer, and return what it earns."""
        is_late = self._problem.delay and self._problem.charge == "sale"
        paid = self._earned_now(observation, outcome) if is_late else self.earned_then(observation, outcome)
        if self._wrappers:
            self._answers.append((outcome, paid))
        return paid

    def earned_then(self, observation: Observation, outcome: Array) -> float:
        return self._problem.revenue(observation, outcome)

    def _earned_now(self, observation: Observation, outcome: Array) -> float:
        """A late answer sells from the stock of the latest observation, less the sales since."""
        problem, layout, context = self._problem, self._problem.layout, self._problem.new_context()
        if self._stock is None:
            self._stock, left = problem.new_stock(), layout.field(self._stand_in.observation, "inventory")
            self._stock.used[:] = self._stock.capacities - np.maximum(np.rint(left * self._stock.capacities), left > 0)
        if not problem.sells_units:
            problem.context_kind.parse(layout.field(observation, layout.customer), context)
            set_customer(self._stock, context)
        sold = np.flatnonzero(outcome)
        return float(sell(self._stock, sold, len(sold)))


class _StandIn(gym.Env[Any, Any]):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.action_space = problem, problem.action_space
        self.observation_space = problem.layout.space(flatten=True)
        self.observation, self.played, self.reward = problem.layout.initial, None, 0.0
        self.info: dict[str, Any] = {}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self.observation, {"outcome": np.zeros(self.problem.n_products, np.int8)}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        info, self.info = self.info, {}
        if not (info and np.array_equal(action, self.played)):  # type: ignore[arg-type]
            raise _changed_action()
        return self.observation, self.reward, False, False, info

    def action_masks(self) -> Flags:
        return self.problem.action_mask(self.observation)


def _changed_action() -> ValueError:
    return ValueError(
        "wrappers that change actions work in compare. In a loop of your own, wrap its environment instead"
    )
