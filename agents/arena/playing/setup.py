"""The environment of a cell, and the ways in which it may be played."""

import functools
import pickle
from collections.abc import Callable
from typing import Any, cast

import gymnasium as gym

from ibol_envs import IBOLEnv, Instance

from ...guarding.loop import unguarded
from ...ibol.loop import is_compiled
from ...oracles.base import is_users_compiled
from ...policies.batch_agent import plays_batches
from ...potentials.function import FunctionPotential
from ..reuse.users_code import dumps_with_code
from .tabulating import has_no_memory

BATCH, _BATCH_WORDS = 128, 20_000_000
_TRANSPARENT = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker, gym.wrappers.TimeLimit)


def base_env(env: gym.Env[Any, Any]) -> IBOLEnv:
    return cast(IBOLEnv, env.unwrapped)


class EnvSetup:
    """Attributes:
    fresh: Makes the environment anew, so that no wrapper's state passes from one episode to another.
    plain: Whether nothing but a time limit changes how it resets and steps.
    limit: The number of customers after which an episode is cut, if that is known in advance.
    """

    def __init__(self, fresh: Callable[[], gym.Env[Any, Any]]) -> None:
        self.fresh, self.env = fresh, fresh()
        self.scenario, layer = base_env(self.env).scenario, self.env
        self._tabulated: dict[FunctionPotential, bool] = {}
        self.limit = self.scenario.arrivals.longest
        while type(layer) in _TRANSPARENT:
            self.limit = min(self.limit, getattr(layer, "_max_episode_steps", self.limit))
            layer = cast(gym.Wrapper[Any, Any, Any, Any], layer).env
        self.plain = type(layer).step is IBOLEnv.step and type(layer).reset is IBOLEnv.reset

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may lack the registration and the files, so it makes the environment from its pickle."""
        return EnvSetup, (functools.partial(pickle.loads, self._pickled),)

    @functools.cached_property
    def _pickled(self) -> bytes:
        return dumps_with_code(self.env)

    def customers(self, instance: Instance) -> int:
        """How many of an instance's customers come before the time limit. Other wrappers may change what a step is."""
        return min(instance.horizon, self.limit) if self.plain else instance.horizon

    def compiles(self, agent: Any) -> bool:
        """Whether the agent plays here in the compiled loop."""
        agent = unguarded(agent)
        if not (self.plain and is_compiled(agent, self.scenario.problem)):
            return False
        if not isinstance(potential := agent.potential, FunctionPotential):
            return True
        if potential not in self._tabulated:
            self._tabulated[potential] = has_no_memory(potential.psi)
        return self._tabulated[potential]

    def is_native(self, agent: Any) -> bool:
        """Whether it also spends its time there, and not in a user's regressor or in a user's `build`."""
        if not self.compiles(agent):
            return False
        oracle = unguarded(agent).oracle
        return not (oracle.calls_python or is_users_compiled(oracle))

    def batch_size(self, agent: Any) -> int:
        """How many episodes this agent plays at once; 0 if it takes them one by one."""
        problem = self.scenario.problem
        words = max(self.scenario.arrivals.longest * problem.context_kind.n_words, 100 * problem.n_options)
        return max(1, min(BATCH, _BATCH_WORDS // words)) if plays_batches(agent) else 0
