"""The paper's optimistic estimate, shared by the plain UCB oracle and its fast path."""

import math

from ibol_envs.core.tally import Tally
from ibol_envs.kernels.arrays import Floats
from ibol_envs.kernels.compiled import inline


def laziness_of(epsilon: float) -> float:
    """The factor (2+ε)/ε of the lazy radius. It is infinite at ε = 0, where LazyUCB is UCB."""
    return (2.0 + epsilon) / epsilon if epsilon > 0 else math.inf


@inline
def log_term(step: int) -> float:
    """L = log(1/δ_t)."""
    return 2.0 * math.log(1.0 + step)


@inline
def mean_and_radius(tally: Tally, pending: Floats, option: int, laziness: float, log: float) -> tuple[float, float]:
    trials = tally.trials[option]
    mean, scale = tally.successes[option] / max(trials, 1.0), log / max(trials + pending[option], 1.0)
    return mean, min(laziness * scale, math.sqrt(2.0 * mean * scale) + 3.0 * scale)
