"""The paper's guarantees, as numbers. docs/guarantees.md has the proofs of what the paper does not prove."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import gymnasium as gym
import numpy as np

from ibol_envs import ENVIRONMENTS, IBOLEnv, Instance, MatchingProblem, NetworkProblem, Problem, RecommendationProblem
from ibol_envs import optimum as optimum_of
from ibol_envs.core import checks
from ibol_envs.core.model_check import is_built_in
from ibol_envs.kernels.arrays import Floats
from ibol_envs.kernels.compiled import kernel

from .potentials.multi_price import Costs, first_piece_ends, ladder_costs, ladders_of

T = TypeVar("T")
_ROUNDING = 1e-6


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


def why_no_floor(problem: Problem) -> str | None:
    """Why no share of OPT − Reg is proved for this problem, if none is."""
    if problem.capacities.dtype.kind == "f":
        return "a capacity is not a whole number, so a resource can run out before its cost has risen to its price"
    if problem.multi_priced and not is_built_in(problem):
        return "with several prices for a resource, the proof makes assumptions that cannot be checked on your model"
    return problem.outside_theorem


def guaranteed_share(problem: Problem, epsilon: float = 0.0) -> float:
    """The factor on OPT − Reg for a problem that has one.

    With one price for each resource it is f_Ψ, for any agent. With several, it holds for agents that offer nothing at
    or below its cost Φ. It is then the paper's, f_Ψ scaled by F, or less where the stock is too small to prove that.
    """
    if not problem.capacities.any():
        return 0.0
    share, rate = competitive_ratio(problem.capacities, epsilon), 1.0 + epsilon
    if not problem.multi_priced:
        return share
    item, resource, _ = problem.usage
    rungs, first = ladders_of(resource, problem.rewards[item], problem.n_resources)
    costs = ladder_costs(rungs, first, rate)
    first_piece = first_piece_ends(costs).min(initial=1.0)
    papers = share * math.expm1(-rate * first_piece) / math.expm1(-rate)
    return min(papers, _least_share(rungs, costs, problem.capacities.astype(np.float64)))


@kernel
def _least_share(rungs: Floats, costs: Costs, capacities: Floats) -> float:
    """The least ratio of a resource's revenue to its part in the bound on OPT − Reg, over all numbers of sales.

    The worst case sells each unit at the lowest price above its cost. Within a piece of Φ each such sale adds more to
    the bound than the one before, so the ratio is least where a piece ends.
    """
    least, rate = 1.0, costs.rate
    for resource in range(len(capacities)):
        b, last = capacities[resource], costs.first[resource + 1] - 1
        sold, revenue, values = 0.0, 0.0, 0.0
        for piece in range(costs.first[resource], last + 1):
            end = b if piece == last else min(b, np.ceil(costs.starts[piece + 1] * b))
            if end > sold and rungs[piece] > 0.0:
                units, growth = end - sold, math.exp(rate * (sold / b - costs.starts[piece]))
                growths = growth * math.expm1(rate * units / b) / math.expm1(rate / b)  # A geometric sum.
                revenue += units * rungs[piece]
                values += units * (rungs[piece] - costs.bases[piece]) - costs.scales[piece] * (growths - units)
                sold, least = end, min(least, revenue / (b * costs.cost_at(resource, end / b) + rate * values))
    return least


def _or_environment(function: Callable[..., T]) -> Callable[..., T]:
    """Let an environment, its id or an instance stand for all the arguments but `epsilon` and `oracle`."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def either(*arguments: Any, **named: Any) -> T:
        if not (arguments and isinstance(arguments[0], str | Instance | Problem | gym.Env | gym.vector.VectorEnv)):
            return function(*arguments, **named)
        facts = {name: value for name, value in _facts_of(_episode_of(arguments[0])).items() if name in names}
        rest = [name for name in names if name not in facts]
        if len(arguments) > 1 + len(rest) or facts.keys() & named:
            raise ValueError(f"an environment gives {', '.join(facts)}. Pass it, or those numbers, and not both")
        return function(**facts, **dict(zip(rest, arguments[1:], strict=False)), **named)

    return either


def _episode_of(source: Any) -> Instance:
    """An environment's current episode, or before its first reset that of seed 0, up to its time limit."""
    if isinstance(source, Instance):
        return source
    env = gym.make(checks.one_of("environment", source, ENVIRONMENTS)) if isinstance(source, str) else source
    if not isinstance(world := getattr(env, "unwrapped", None), IBOLEnv):
        raise ValueError(
            f"a guarantee needs one episode's OPT, which a {type(env).__name__} does not have. Pass an environment "
            'such as gym.make("IBOLMatching-v0"), or an instance such as envs.instances[0]'
        )
    instance = world.instance if world.episodes.n_started else world.scenario.replay(0)
    return replace(instance, words=instance.words[: env.spec.max_episode_steps if env.spec else None])


def _facts_of(instance: Instance) -> dict[str, Any]:
    """The capacity is the problem itself, whose prices matter to the ratio too."""
    problem, reason = instance.problem, why_no_floor(instance.problem)
    if type(problem) not in (MatchingProblem, RecommendationProblem, NetworkProblem):
        reason = "it needs each customer to be one trial of one probability, as in matching and recommendation"
    elif not getattr(problem, "ladder", True):
        reason = "with ladder=false, balancing has no guarantee"
    if reason:
        raise ValueError(f"the regret bound is not proved for this {problem.name} problem: {reason}")
    sizes = {"horizon": instance.horizon, "n_options": problem.n_options, "max_reward": problem.largest_sale or 1.0}
    return {"optimum": optimum_of(instance).value, "capacity": problem, **sizes}


def _check_reachable(optimum: float, sales: float, max_reward: float, what: str, remedy: str = "") -> None:
    if optimum > sales * max_reward * (1.0 + _ROUNDING):
        raise ValueError(
            f"optimum={optimum:g} cannot be earned from {sales:,.0f} {what} at max_reward={max_reward:g}. Set "
            f"max_reward to the most that one sale earns{remedy}, or pass the environment in place of the numbers"
        )


class RegretBound(NamedTuple):
    value: float
    vacuous: bool
    """Whether the bound is at least OPT, so that it promises no revenue."""


@_or_environment
def regret_bound(
    optimum: float, horizon: int, n_options: int, epsilon: float = 0.0, max_reward: float = 1.0, oracle: str = "lazyucb"
) -> RegretBound:
    """The explicit bound on LazyUCB's Reg_ε. It also takes an environment: `regret_bound(env, epsilon=0.5)`.

    Args:
        optimum: OPT, in the units of `max_reward`.
        horizon: The number of customers.
        n_options: The number of unknown probabilities: resources × arms, segments × resources, or a network's offers.
        max_reward: The most that one sale earns. The bound is false if a sale can earn more.
        oracle: "klucb" gives the bound of `ibol-klucb`, whose ε is 0.
    """
    epsilon = checks.number("epsilon", epsilon, 0, 1)
    if checks.one_of("oracle", oracle, ("lazyucb", "klucb")) == "klucb" and epsilon:
        raise ValueError("KL-UCB has no epsilon. Leave it at 0")
    top = checks.number("max_reward", max_reward, 1e-300, checks.MAX_REWARD)
    best = checks.number("optimum", optimum, 0, 1e300)
    steps, arms = checks.whole("horizon", horizon, 1, 10**30), checks.whole("n_options", n_options, 1, 10**30)
    _check_reachable(best, steps, top, "customers")
    log_t = math.log(2 + 2 * steps) if oracle == "klucb" else math.log1p(steps)
    harmonic = arms * log_t * (2 + max(0.0, math.log(steps / arms)))
    root = math.sqrt(arms * best / top * log_t)
    if oracle == "klucb":
        bound = top * (7 * root + 5 * harmonic + arms * (log_t**3 + 4 * log_t))
    else:
        s_rad = 4 * root + 9 * harmonic
        s_lad = 2 * (2 + epsilon) / epsilon * harmonic if epsilon else math.inf
        bound = top * (2 * (1 + epsilon) * min(s_rad, s_lad) + 7 * arms * log_t)
    return RegretBound(bound, bound >= best)


@dataclass(frozen=True)
class Guarantee:
    """What is proved of `ibol-lazyucb` at `epsilon`, or of `ibol-klucb`.

    Expected revenue is at least `ratio × (OPT − regret)`, if no sale earns more than `max_reward`.
    """

    epsilon: float
    ratio: float
    regret: float
    revenue: float
    vacuous: bool
    max_reward: float = 1.0

    def __str__(self) -> str:
        if self.vacuous:
            return f"vacuous: the regret bound ({self.regret:,.0f} at epsilon={self.epsilon:.3g}) is at least OPT"
        return (
            f"at epsilon={self.epsilon:.3g}, expected revenue is at least {self.revenue:,.1f}, "
            f"if no sale earns more than max_reward={self.max_reward:g}"
        )


@_or_environment
def revenue_guarantee(
    optimum: float,
    horizon: int,
    n_options: int,
    capacity: Any,
    epsilon: float = 0.0,
    max_reward: float = 1.0,
    oracle: str = "lazyucb",
) -> Guarantee:
    """Theorem 1 with the explicit regret bound. It also takes an environment: `revenue_guarantee(env, epsilon=0.5)`.

    The arguments are those of `regret_bound`. `capacity` is that of every resource, or a list with each one's.
    """
    regret = regret_bound(optimum, horizon, n_options, epsilon, max_reward, oracle)
    if isinstance(capacity, Problem):
        ratio = guaranteed_share(capacity, epsilon)
    else:
        ratio, units = competitive_ratio(capacity, epsilon), np.asarray(capacity, np.float64)
        stock = float(units.sum() if units.ndim else units * n_options)  # Each resource has an option at least.
        _check_reachable(optimum, stock, max_reward, "units at most", ", list every resource's capacity")
    revenue = ratio * (optimum - regret.value)
    return Guarantee(float(epsilon), ratio, regret.value, revenue, regret.vacuous, float(max_reward))


@_or_environment
def tune_epsilon(optimum: float, horizon: int, n_options: int, capacity: Any, max_reward: float = 1.0) -> Guarantee:
    """The ε with the best `revenue_guarantee`. If that is `vacuous`, then so is every other.

    Give estimates of OPT and T, with `max_reward`, the most that one sale earns. Or give an environment:
    `tune_epsilon(env)` is for its current episode, or before its first reset for that of seed 0.
    """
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
