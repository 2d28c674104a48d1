"""What an agent's own wrappers are put around: an environment that shows only what an agent may know."""

import copy
from collections.abc import Callable
from typing import Any, NoReturn, cast

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ibol_envs import IBOLEnv, Problem

from ...policies.wrapping import own_masks
from ..planning.seeds import agent_seed
from .rows import with_own_space

_REMEDY = "If this agent is meant to have it, say so with from_policy(..., knows_truth=True), and tables will mark it"
_PUBLIC = ("flatten", "masks_in", "expects")


class Blindfold(gym.Env[Any, Any]):
    """Steps an environment without being a `Wrapper` of it, so that neither `env` nor `unwrapped` leads there.

    It has the spaces, the `problem`, the masks and the pictures. Its spec has the id but no settings, and its generator
    has the agent's seed. The environment itself is reset with `seed`, whatever the wrappers ask for.
    """

    def __init__(self, env: gym.Env[Any, Any], seed: int) -> None:
        world, limit = cast(IBOLEnv, env.unwrapped), env.spec.max_episode_steps if env.spec else None
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.metadata, self.render_mode = copy.deepcopy(env.metadata), env.render_mode
        self.spec = world.spec and EnvSpec(world.spec.id, max_episode_steps=limit)
        vars(self).update({name: getattr(world, name) for name in _PUBLIC})
        masks, own = own_masks(env) or world.action_masks, agent_seed(seed)
        problems: dict[int, Problem] = {}

        def problem() -> Problem:
            if (started := world.episodes.n_started) not in problems:
                problems[started] = with_own_space(world.problem, own)
            return problems[started]

        # Closures, since a bound method would give the environment away as its `__self__`.
        self._reset: Callable[[Any], tuple[Any, dict[str, Any]]] = lambda options: env.reset(seed=seed, options=options)
        self._step: Callable[[Any], Any] = lambda action: env.step(action)
        self._render: Callable[[], Any] = lambda: env.render()
        self._problem, self.action_masks = problem, lambda: masks()

    @property
    def problem(self) -> Problem:
        return self._problem()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return self._reset(options)

    def step(self, action: Any) -> Any:
        return self._step(action)

    def render(self) -> Any:
        return self._render()

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("instance", "scenario", "episodes"):
            raise AttributeError(f"an agent's wrappers cannot read the {name}, which holds the truth. {_REMEDY}")
        raise AttributeError(f"the environment that an agent's wrappers see has no attribute {name!r}")

    def __reduce__(self) -> NoReturn:
        raise ValueError(f"an agent's wrappers cannot copy the environment, which would foretell the truth. {_REMEDY}")
