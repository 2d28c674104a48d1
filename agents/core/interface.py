"""What an agent is. No base class is needed."""

import functools
from typing import Any, Protocol

from ibol_envs import Instance, Problem
from ibol_envs.kernels.arrays import Array, Observation
from ibol_envs.kernels.source import PACKAGES


class Agent(Protocol):
    """Three methods. An agent that needs the truth also has `reveal(instance)`, which is called after `reset`.

    Built-in agents also have `observe`, which takes what `update` takes, and only learns.
    """

    def reset(self, problem: Problem, seed: int | None) -> None:
        """Forget the last episode. Raise ValueError for a problem that this agent cannot play."""

    def act(self, observation: Observation) -> Any:
        """The action for the customer in `observation`."""

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        """Learn from `info["outcome"]`. `observation` and `action` are those of the offer that it answers."""


def is_agent(candidate: Any) -> bool:
    methods = (getattr(candidate, name, None) for name in ("reset", "act", "update"))
    return not isinstance(candidate, type) and all(map(callable, methods))


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"reset takes a Problem, such as env.unwrapped.problem, not {type(problem).__name__}")


def label_of(agent: Any) -> str:
    """A string labels itself, and an object goes by its `name` or else its class."""
    name = agent if isinstance(agent, str) else getattr(agent, "name", None)
    return name if isinstance(name, str) and name else type(agent).__name__


def wants_instance(agent: Any) -> bool:
    """Whether the agent asks for each instance, through `reveal`."""
    return hasattr(agent, "reveal")


def is_given_truth(agent: Any) -> bool:
    """Whether tables mark it so: it asks for each instance, or says that it gets the truth in another way."""
    return wants_instance(agent) or getattr(agent, "knows_truth", False) is True


def trained_on_truth(agent: Any) -> bool:
    """Whether the agent says that its training rewards used the true probabilities."""
    return getattr(agent, "trained_on_truth", False) is True


def begin(agent: Any, instance: Instance, seed: int) -> None:
    """Ready an agent for an episode."""
    agent.reset(instance.problem, seed)
    if wants_instance(agent):
        agent.reveal(instance)


def overrides(instance: Any, base: type, method: str) -> bool:
    return getattr(getattr(instance, method), "__func__", None) is not getattr(base, method)


def is_unaltered(part: Any, base: type) -> bool:
    """Whether `part` is a `base` that behaves as this package wrote it, so that a shortcut may skip its methods."""
    methods, others = _written_here(type(part))  # type: ignore[arg-type]
    return isinstance(part, base) and all(methods.isdisjoint(vars(added)) for added in (part, *others))


@functools.lru_cache(256)
def _written_here(kind: type) -> tuple[set[str], list[type]]:
    """The methods that a class has from this project, and its bases from elsewhere."""
    ours = [cls for cls in kind.__mro__ if cls.__module__.partition(".")[0] in PACKAGES]
    methods = {name for cls in ours for name, value in vars(cls).items() if callable(value)} - {"__init__"}
    return methods, [cls for cls in kind.__mro__[:-1] if cls not in ours]
