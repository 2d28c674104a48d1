"""Upper confidence bounds on a probability: the paper's, and the one from the Kullback-Leibler divergence."""

import math

from ibol_envs.core.tally import Tally
from ibol_envs.kernels.arrays import Floats
from ibol_envs.kernels.compiled import inline

_NEARLY_ONE = 1.0 - 1e-9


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


@inline
def kl_upper(successes: float, trials: float, level: float) -> float:
    """The largest q with trials × KL(successes / trials, q) ≤ `level`, rounded up by at most 1% of the radius.

    It starts above that root and takes Newton's steps, which stay above it because the divergence is convex in q.
    """
    if successes >= trials:
        return 1.0
    p, c = successes / trials, level / trials
    if successes <= 0.0:
        return -math.expm1(-c)
    # By Jensen's inequality KL ≥ (q − p)² / 2m(1 − m), with m = (p + 2q) / 3. That gives a quadratic in q − p.
    a, b, variance = 1.0 + 8.0 / 9.0 * c, 2.0 / 3.0 * c * (1.0 - 2.0 * p), p * (1.0 - p)
    radius = (b + math.sqrt(b * b + 2.0 * a * c * variance)) / a
    if radius < 0.45 * variance:  # So close to p, the two sides differ by less than the tolerance.
        return p + radius
    q = p + radius
    if radius > 0.5 * (1.0 - p):  # Near 1 it is a poor start. Taking log q as 0 gives a better one.
        q = min(q, 1.0 - (1.0 - p) * math.exp((p * math.log(p) - c) / (1.0 - p)))
    while q < _NEARLY_ONE:
        excess = p * math.log(p / q) + (1.0 - p) * math.log((1.0 - p) / (1.0 - q)) - c
        fall = excess * q * (1.0 - q) / (q - p)
        q -= fall
        if fall < 0.1 * min(q - p, 1.0 - q):
            break
    return q


@inline
def attraction_at(chance: float, no_purchase_weight: float) -> float:
    """The hotel's attraction of a product that sells with this chance when it is offered alone."""
    return no_purchase_weight * chance / max(1.0 - chance, 1.0 - _NEARLY_ONE)
