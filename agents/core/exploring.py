"""Random allowed actions in place of an agent's, and the chance of the action that is played."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ibol_envs.kernels.arrays import Flags, Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel, struct
from ibol_envs.kernels.streams import below, new_stream, uniform

_STREAM = 4


@struct
class Explorer(NamedTuple):
    """Actions are vectors here, as the action space has them: entry k is below `sizes[k]`."""

    rate: float
    sizes: Ints

    def explore(self, stream: Words, mask: Flags, own: Ints, action: Ints) -> float:
        """Write `own` or, with chance `rate`, a uniform draw from what `mask` allows. Returns the result's chance."""
        explores, chance, is_own, start = self.rate > 0.0 and uniform(stream) < self.rate, self.rate, True, 0
        for entry in range(len(self.sizes)):
            action[entry], count = own[entry], 0
            allowed = mask[start : start + self.sizes[entry] if self.rate > 0.0 else start]
            for flag in allowed:
                count += flag
            if explores and count:
                rank, action[entry] = below(stream, count), -1
                while rank >= 0:
                    action[entry] += 1
                    rank -= allowed[action[entry]]
            if count:
                chance *= allowed[action[entry]] / count
            is_own, start = is_own and action[entry] == own[entry], start + self.sizes[entry]
        return chance + (1.0 - self.rate) * is_own


def new_explorer(space: spaces.Space[Any], rate: float) -> Explorer:
    if (
        not isinstance(space, spaces.Discrete | spaces.MultiDiscrete)
        or np.any(space.start)
        or len(space.shape or ()) > 1
    ):
        raise ValueError(f"collect needs Discrete or MultiDiscrete actions that count from 0, not {space}")
    return Explorer(rate, np.array(space.nvec if isinstance(space, spaces.MultiDiscrete) else [space.n], np.int64))


def exploring_stream(seed: int) -> Words:
    return new_stream(seed, _STREAM)


@kernel
def explore_rows(explorer: Explorer, streams: Words, masks: Flags, own: Ints, actions: Ints, chances: Floats) -> None:
    for row in range(len(chances)):
        chances[row] = explorer.explore(streams[row], masks[row], own[row], actions[row])
