"""Which episode each row of a batch is in: as its environment says, or else as its observations show."""

from typing import Any

import numpy as np

from ibol_envs import IBOLEnv, IBOLVectorEnv, Instance, Problem
from ibol_envs.core.episodes import Episodes
from ibol_envs.core.observations import Offsets
from ibol_envs.core.vector import vector_env_of
from ibol_envs.kernels.arrays import Flags, Ints

from ..core.market_check import MarketCheck

GIVE_ENVS = "Call expert.reset_batch(envs, seeds) with the vector environment itself"


class FromEnvironment:
    """`groups` holds a native vector environment's `Episodes`, or those of each environment in a `SyncVectorEnv`."""

    def __init__(self, groups: list[Episodes]) -> None:
        self._groups, self.problem = groups, groups[0].problem
        self.size = sum(len(group.starts) for group in groups)

    def look(self, observations: Any) -> tuple[Ints, Flags, Ints | None]:
        """For each row: its episodes so far, whether a customer is waiting, and how many came before them, if known."""
        parts = [(group.starts, ~group.state.ended, group.state.served) for group in self._groups]
        starts, waiting, served = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return starts, waiting, served

    def episode_of(self, row: int, observation: Any) -> tuple[Problem, Instance | None]:
        instance = self._groups[0].instance(row) if len(self._groups) == 1 else self._groups[row].instance(0)
        return instance.problem, instance


class FromObservations:
    """A row has started anew when it shows no sale, trial or earlier step, and its last observation showed one."""

    def __init__(self, problem: Problem, size: int) -> None:
        self.problems: list[Problem] = getattr(problem, "rows", [problem] * size)
        self.problem, self.size, self._told = self.problems[0], size, hasattr(problem, "rows")
        self._starts, self._blank = np.ones(size, np.int64), np.ones(size, np.bool_)
        layout = self.problem.layout
        counts = ["uncertainty"] * (type(self.problem.view) is Offsets)  # Other views show it for one customer.
        names = [name for name in ("inventory", "time_left", "last_action", *counts) if name in layout.slices]
        self._first = {name: layout.field(layout.initial, name) for name in names}

    def look(self, observations: Any) -> tuple[Ints, Flags, Ints | None]:
        blank = np.ones(self.size, np.bool_)
        for name, first in self._first.items():
            if blank.any():
                blank &= (self.problem.layout.field(observations, name) == first).all(axis=1)
        self._starts, self._blank = self._starts + (blank & ~self._blank), blank
        return self._starts, np.ones(self.size, np.bool_), None

    def episode_of(self, row: int, observation: Any) -> tuple[Problem, Instance | None]:
        try:
            if not self._told or self._starts[row] > 1:
                MarketCheck(self.problems[row]).check(observation)
        except ValueError:
            raise ValueError(f"row {row} shows another market than the problem's. {GIVE_ENVS}") from None
        return self.problems[row], None


def restarts_of(source: Any, size: int) -> FromEnvironment | FromObservations:
    """`source` is a vector environment, or a problem."""
    if isinstance(source, Problem):
        env = vector_env_of(source)
        return FromEnvironment([env.episodes]) if env and env.num_envs == size else FromObservations(source, size)
    inner = getattr(source, "unwrapped", None)
    if isinstance(native := getattr(inner, "native", inner), IBOLVectorEnv):  # `SB3VecEnv` holds one.
        return FromEnvironment([native.episodes])
    singles = [env.unwrapped for env in getattr(inner, "envs", ())]
    if singles and all(isinstance(single, IBOLEnv) for single in singles):
        return FromEnvironment([single.episodes for single in singles])
    raise ValueError(
        f"reset_batch takes a vector environment that runs in this process, or a problem, not {type(source).__name__}"
    )
