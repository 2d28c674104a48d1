"""The paper's guarantees, as numbers."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks

from .potentials import multi_price_ratio


def competitive_ratio(capacity: Any, epsilon: float = 0.0) -> float:
    """f_Ψ of Theorem 1, E[ALG] ≥ f_Ψ (OPT − Reg_ε), for one capacity or one per resource.

    >>> round(competitive_ratio(10), 6)
    0.603867
    """
    rate = 1.0 + checks.number("epsilon", epsilon, 0, 1)
    b = checks.array("capacity", capacity, 0, checks.MAX_CAPACITY, integral=True).ravel()
    if not b.any():
        raise ValueError("capacity must be positive for at least one resource")
    b = b[b > 0]  # A resource without stock is no part of the problem.
    return float(np.min(math.expm1(-rate) / ((b + rate) * np.expm1(-rate / b))))


def guaranteed_share(problem: Problem, epsilon: float = 0.0) -> float:
    """The factor on OPT − Reg for a problem: f_Ψ, scaled by F / (1 − 1/e) where a resource has several prices."""
    if not problem.capacities.any():
        return 0.0
    share = competitive_ratio(problem.capacities, epsilon)
    if not problem.multi_priced:
        return share
    ladders = [ladder for ladder in problem.price_ladders if ladder.any()]
    return share * min(map(multi_price_ratio, ladders), default=0.0) / multi_price_ratio(1.0)


class RegretBound(NamedTuple):
    value: float
    vacuous: bool
    """Whether the bound is at least OPT, so that it promises no revenue."""


def regret_bound(
    optimum: float, horizon: int, n_options: int, epsilon: float = 0.0, max_reward: float = 1.0
) -> RegretBound:
    """The explicit bound on LazyUCB's Reg_ε. `n_options` is resources × arms, or segments × resources."""
    epsilon = checks.number("epsilon", epsilon, 0, 1)
    top = checks.number("max_reward", max_reward, 1e-300, checks.MAX_REWARD)
    sales = checks.number("optimum", optimum, 0, 1e300) / top
    steps, arms = checks.whole("horizon", horizon, 1, 10**30), checks.whole("n_options", n_options, 1, 10**30)
    log_t, log_visits = math.log1p(steps), max(0.0, math.log(steps / arms))
    s_rad = 2 * math.sqrt(2 * arms * sales * log_t) + 8 * arms * log_t * (2 + log_visits)
    s_lad = 2 * (2 + epsilon) / epsilon * log_t * arms * (1 + log_visits) if epsilon else math.inf
    bound = top * (2 * (1 + epsilon) * min(s_rad, s_lad) + 7 * arms * log_t)
    return RegretBound(bound, bound >= optimum)


@dataclass(frozen=True)
class Guarantee:
    """What is proved of `ibol-lazyucb` at `epsilon`: expected revenue of at least `ratio × (OPT − regret)`."""

    epsilon: float
    ratio: float
    regret: float
    revenue: float
    vacuous: bool

    def __str__(self) -> str:
        if self.vacuous:
            return f"vacuous: the regret bound ({self.regret:,.0f} at epsilon={self.epsilon:.3g}) is at least OPT"
        return f"at epsilon={self.epsilon:.3g}, expected revenue is at least {self.revenue:,.1f}"


def revenue_guarantee(
    optimum: float, horizon: int, n_options: int, capacity: Any, epsilon: float = 0.0, max_reward: float = 1.0
) -> Guarantee:
    """Theorem 1 with the explicit regret bound."""
    ratio, regret = competitive_ratio(capacity, epsilon), regret_bound(optimum, horizon, n_options, epsilon, max_reward)
    return Guarantee(float(epsilon), ratio, regret.value, ratio * (optimum - regret.value), regret.vacuous)


def tune_epsilon(optimum: float, horizon: int, n_options: int, capacity: Any, max_reward: float = 1.0) -> Guarantee:
    """The ε with the best guarantee, for estimates of OPT and T. If it is `vacuous`, then so is every other."""
    from scipy.optimize import minimize_scalar

    def at(epsilon: float) -> Guarantee:
        return revenue_guarantee(optimum, horizon, n_options, capacity, epsilon, max_reward)

    # The objective has a peak at 0 and may have another, so a grid comes first; geometric, as that one nears 0.
    grid = np.r_[0.0, np.geomspace(1e-8, 1.0, 400)]
    peak = int(np.argmax([at(epsilon).revenue for epsilon in grid]))
    bounds = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
    refined = minimize_scalar(
        lambda e: -at(float(e)).revenue, bounds=bounds, method="bounded", options={"xatol": 1e-10}
    )
    return max(at(grid[peak]), at(float(refined.x)), key=lambda guarantee: guarantee.revenue)
