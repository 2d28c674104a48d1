"""The scores and their intervals."""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs.kernels.arrays import Floats


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def wider_side(ratio: Any, low: Any, high: Any) -> Any:
    """The larger distance from `ratio` to an end of its interval, to print after a ±. It takes numbers or columns."""
    return np.maximum(high - ratio, ratio - low)


def ratio_of_sums(numerators: Floats, optima: Floats, top_reward: float = 0.0) -> Estimate:
    """Σ numerators / Σ optima with a 95% interval: Student's t on the residuals (the delta method), widened twice.

    An agent that nearly always sells out shows no spread in a few episodes. So each side counts one more residual, of
    √(`top_reward` × mean OPT), which is the size of an episode's luck. And rare shortfalls skew the residuals, so a
    side towards which they lean gets the Cornish-Fisher term, doubled because a small sample understates its skew.

    NaN stands for what cannot be known: the ratio when OPT is 0, and the interval from one episode.
    """
    from scipy.special import stdtrit

    count, total = len(optima), math.fsum(optima)
    if total <= 0.0:
        return Estimate(math.nan, math.nan, math.nan)
    ratio = math.fsum(numerators) / total
    if count < 2:
        return Estimate(ratio, math.nan, math.nan)
    residuals, luck = (numerators - ratio * optima) / total, math.sqrt(top_reward / total / count)
    spread, t = math.hypot(*residuals, luck), float(stdtrit(count - 1, 0.975))
    if spread == 0.0:
        return Estimate(ratio, ratio, ratio)

    def margin(side: int) -> float:
        skew = side * math.fsum((residuals / spread) ** 3) + (luck / spread) ** 3
        return spread * math.sqrt(count / (count - 1)) * (t + max(skew, 0.0) * (2.0 * t * t + 1.0) / 3.0)

    return Estimate(ratio, ratio - margin(-1), ratio + margin(1))


def mean_of_ratios(ratios: Floats) -> Estimate:
    """The mean of a table with a row per training seed and a column per episode, with a 95% interval.

    The margin is √(a² + b²), where a and b are Student's t margins of the row means and of the column means.
    """
    from scipy.special import stdtrit

    margins = [
        stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) / math.sqrt(len(means))
        for means in (ratios.mean(axis=0), ratios.mean(axis=1))
        if len(means) > 1
    ]
    mean, margin = float(ratios.mean()), math.hypot(*margins)
    return Estimate(mean, mean - margin, mean + margin)


def lowest_tenth(ratios: Floats) -> Floats:
    """Transform each row of ratios so that its mean is the mean of the row's lowest tenth.

    The results are the influence values of the expected shortfall: their spread gives that statistic's sampling error,
    so intervals and paired differences are computed from them as for any mean.
    """
    count = -(-ratios.shape[1] // 10)
    edge = np.sort(ratios, axis=1)[:, count - 1 : count]
    values: Floats = edge + np.minimum(ratios - edge, 0.0) * ratios.shape[1] / count
    return values
