"""A plain function, from any framework, as an agent."""

import contextlib
import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks

from . import pytorch
from .batch_agent import BatchAgent
from .wrapping import Wrapper

_OFFERED = ("masks", "rng")


def from_policy(
    function: Callable[..., Any],
    wrappers: Iterable[Wrapper] = (),
    *,
    name: str | None = None,
    knows_truth: bool = False,
) -> BatchAgent:
    """An agent from a function of a batch of observations. `compare` evaluates it across episodes.

    Args:
        function: Takes a NumPy array with a flat (or wrapped) observation in each row, and returns an action for each,
            as an array or a tensor. If it has parameters of these names, it also gets `masks`, a boolean array, and
            `rng`, a NumPy generator. A `torch.nn.Module` gets tensors instead of arrays. Gradients are off.
        wrappers: Functions from an environment to an environment, applied in order to the flat one, for this agent
            alone. Each episode starts from fresh wrappers. The score is always the unwrapped revenue.
        name: Its label in results. By default the function's.
        knows_truth: Let the wrappers read `env.unwrapped.instance`. Tables then mark the agent as given the truth.
    """
    policy = Policy(function, wrappers, name)
    policy.knows_truth = checks.flag("knows_truth", knows_truth)
    return policy


class Policy(BatchAgent):
    def __init__(self, function: Callable[..., Any], wrappers: Iterable[Wrapper] | None, name: str | None) -> None:
        if not callable(function) or isinstance(function, type):
            raise ValueError(f"a policy must be a function from observations to actions, not {function!r}")
        self.wrappers = [wrappers] if callable(wrappers) else list(wrappers or ())
        if not all(map(callable, self.wrappers)):
            raise ValueError("wrappers must be functions such as `lambda env: Wrapper(env)`, not wrapped environments")
        self.function, self._named = function, _named_parameters(function)
        own = getattr(function, "__name__", type(function).__name__)
        self.name = name or ("policy" if own == "<lambda>" else own)

    def reset_batch(self, problem: Problem, seeds: Sequence[int | None]) -> None:
        entropy: Any = None if None in seeds else list(seeds)
        self._rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(2,)))  # Apart from the episode's.

    def act_batch(self, observations: Any, masks: Any = None) -> Any:
        torch = pytorch.loaded()
        if torch and isinstance(self.function, torch.nn.Module):
            observations = pytorch.as_inputs(self.function, observations)
            masks = None if masks is None else pytorch.as_inputs(self.function, masks)
        offered = {"masks": masks, "rng": self._rng}
        with torch.no_grad() if torch else contextlib.nullcontext():
            return self.function(observations, **{name: offered[name] for name in self._named})

    @property
    def act_is_pure(self) -> bool:
        """Whether `act` changes nothing that lasts, so that `replay` need not copy the agent."""
        return not self.wrappers

    def _takes_masks(self) -> bool:
        return "masks" in self._named

    def _rows_are_apart(self) -> bool:
        return "rng" not in self._named


def _named_parameters(function: Any) -> list[str]:
    torch = pytorch.loaded()
    called = function.forward if torch and isinstance(function, torch.nn.Module) else function
    if hasattr(called, "schema"):  # TorchScript
        return [argument.name for argument in called.schema.arguments if argument.name in _OFFERED]
    try:
        signature = inspect.signature(called)
    except ValueError:
        return []
    named = [name for name in _OFFERED if name in signature.parameters]
    try:
        signature.bind("observations", **dict.fromkeys(named))
    except TypeError as error:
        raise ValueError(
            f"a policy takes observations, then masks and rng if it wants them by those names: {error}"
        ) from None
    return named
