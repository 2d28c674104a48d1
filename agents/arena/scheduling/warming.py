"""Compiles on a second core. numba compiles in one thread at a time, but processes share its cache on disk.

When a run finds that it must compile, another process starts on the run's slowest loops, and then works from the far
end. Nothing depends on that process: whatever it has not cached when it is needed, the run compiles itself.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from ibol_envs import Instance, Problem
from ibol_envs.core.model_check import is_built_in
from ibol_envs.kernels.compiling import when_compiling

from ...guarding.loop import unguarded, unplayed_copy
from ...oracles import IndexOracle
from ...potentials.function import FunctionPotential
from ..planning.checking import CheckedPlan
from ..playing.episode import play_compiled

_FEWEST, _LARGEST = 3, 10_000


@contextlib.contextmanager
def compiling_ahead(checked: CheckedPlan) -> Iterator[None]:
    with contextlib.ExitStack() as until:
        loops = [loop for problem, agents in checked.compiled.values() for loop in _loops(problem, agents)]
        if len(loops) >= _FEWEST:
            slow = [
                loop for loop in loops[1:] if unguarded(loop[0]).oracle.slow_to_compile
            ]  # The run itself takes the first.
            until.enter_context(when_compiling(lambda: _start(slow + loops[::-1], until)))
        yield


def _loops(problem: Problem, agents: list[Any]) -> Iterator[tuple[Any, Instance]]:
    """The agents that hold none of the user's code, each with an episode of one customer."""
    if is_built_in(problem) and problem.n_options <= _LARGEST:
        instance = Instance(problem, problem.new_context()[None], np.zeros(problem.n_options), np.uint64(0))
        for agent in agents:
            potential, oracle = unguarded(agent).potential, unguarded(agent).oracle
            if not isinstance(potential, FunctionPotential) and not isinstance(oracle, IndexOracle):
                yield unplayed_copy(agent), instance


def _start(loops: list[tuple[Any, Instance]], until: contextlib.ExitStack) -> None:
    with contextlib.suppress(OSError, AttributeError, pickle.PickleError), tempfile.TemporaryFile() as file:
        pickle.dump(loops, file)
        file.seek(0)
        command, silent = [sys.executable, "-c", f"from {__name__} import main; main()"], subprocess.DEVNULL
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
        helper = until.enter_context(
            subprocess.Popen(command, stdin=file, stdout=silent, stderr=silent, env=environment)
        )
        until.callback(helper.kill)


def main() -> None:
    for agent, instance in pickle.load(sys.stdin.buffer):
        play_compiled(agent, instance, 0)
