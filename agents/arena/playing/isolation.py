"""Keeps the episodes of users' agents apart: each has a fresh copy of the agent, and its own random numbers."""

import contextlib
import copy
import pickle
import random
import threading
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ...policies import pytorch

T = TypeVar("T")
_generators_lock = threading.RLock()


def fresh_copy(agent: Any, shared: Mapping[int, Any] | None = None) -> Any:
    """A deep copy, which refers to the `shared` objects themselves. Those are listed by their ids."""
    try:
        try:
            return copy.deepcopy(agent, dict(shared or {}))
        except RuntimeError:
            if not pytorch.loaded():
                raise
            with pytorch.copying_any_tensor():
                return copy.deepcopy(agent, dict(shared or {}))
    except (TypeError, RuntimeError, pickle.PickleError):  # It holds a lock or the like, and must rely on its reset.
        return agent


def repeatably(seed: int, run: Callable[[Callable[[], bool]], T]) -> T:
    """Call `run(drew)` on one thread, with the global generators of Python, NumPy and PyTorch seeded.

    `drew()` says whether any of them has been used. Afterwards they are as they were.
    """
    torch, generators = pytorch.loaded(), global_generators()

    def states() -> bytes:
        return pickle.dumps([pytorch.as_array(get()) for _, get, _ in generators])

    with _generators_lock, pytorch.one_thread(), contextlib.ExitStack() as undo:
        # Python, NumPy and PyTorch share one algorithm, so one seed would give them the same numbers.
        for own, (start, get, restore) in zip(
            np.random.SeedSequence(seed).generate_state(len(generators)).tolist(), generators, strict=True
        ):
            undo.callback(restore, get())
            start(own)
        seeded = states()
        result = run(lambda: states() != seeded)
    return result if pytorch.loaded() is torch else repeatably(seed, run)  # The agent has just imported it, unseeded.


def global_generators() -> list[tuple[Any, Any, Any]]:
    """For each, the functions that seed it, get its state and set its state."""
    torch = pytorch.loaded()
    of_torch = [torch.default_generator, *torch.cuda.default_generators] if torch else []
    return [
        (random.seed, random.getstate, random.setstate),
        (np.random.seed, lambda: np.random.get_state(legacy=False), np.random.set_state),  # noqa: NPY002
        *((g.manual_seed, g.get_state, g.set_state) for g in of_torch),
    ]
