"""The score and its interval."""

import math
from typing import NamedTuple

from ibol_envs.kernels.arrays import Floats


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def ratio_of_sums(numerators: Floats, optima: Floats) -> Estimate:
    """Σ numerators / Σ optima with a 95% interval: Student's t on the residuals (the delta method).

    NaN stands for what cannot be known: the ratio when OPT is 0, and the interval from one episode.
    """
    from scipy.special import stdtrit

    count, total = len(optima), math.fsum(optima)
    if total <= 0.0:
        return Estimate(math.nan, math.nan, math.nan)
    ratio = math.fsum(numerators) / total
    if count < 2:
        return Estimate(ratio, math.nan, math.nan)
    error = math.sqrt(math.fsum(((numerators - ratio * optima) / total) ** 2) * count / (count - 1))
    margin = float(stdtrit(count - 1, 0.975)) * error
    return Estimate(ratio, ratio - margin, ratio + margin)
