"""Running a function in a process that has never held the agent, so that nothing of other episodes is in it."""

import contextlib
import functools
import gc
import os
import pickle
import random
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..arena.scheduling.workers import Processes

T = TypeVar("T")
_FORKS = sys.platform == "linux"
"""A fork takes milliseconds, where a new interpreter takes seconds. Elsewhere it is missing or unsafe."""


def in_new_process(function: Callable[..., T], agent: bytes, salt: int, *arguments: Any) -> T:
    """`function(agent, *arguments)`, for a pickled agent. The caller must be a worker that has never unpickled it.

    The generators that come with the agent are seeded by `salt`, or every process would make the same draws.

    Raises:
        ChildProcessError: If the function raised, or its process died.
    """
    call = functools.partial(_guarded, function, agent, salt, *arguments)
    result, error = _forked(call) if _FORKS else _spawned(call)
    if error:
        raise ChildProcessError(error)
    return result  # type: ignore[no-any-return]


def _guarded(function: Callable[..., Any], agent: bytes, salt: int, *arguments: Any) -> tuple[Any, str]:
    try:
        gc.freeze()  # The collector then lists only the objects that are made from here on.
        player, seeds = pickle.loads(agent), np.random.SeedSequence(salt)
        for made in gc.get_objects():
            if issubclass(type(made), np.random.BitGenerator):
                made.state = type(made)(seeds.spawn(1)[0]).state
            elif type(made) is random.Random:
                made.seed(int(seeds.spawn(1)[0].generate_state(1)[0]))
        return function(player, *arguments), ""
    except Exception as error:  # An agent is anyone's code.
        return None, f"{type(error).__name__}: {error}"


def _forked(call: Callable[[], tuple[Any, str]]) -> tuple[Any, str]:
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore"):  # The worker's other thread only waits on a pipe, and holds no lock.
        child = os.fork()
    if not child:
        try:
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(call(), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as answer:
        content = answer.read()
    os.waitpid(child, 0)
    return pickle.loads(content) if content else (None, "its process died")


def _spawned(call: Callable[[], tuple[Any, str]]) -> tuple[Any, str]:
    with contextlib.closing(Processes(1)) as process:
        future = process.submit(call)
        return (None, "its process died") if future.exception() else future.result()
