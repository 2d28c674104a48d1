"""KL-UCB and the root index against plain transcriptions, and the steps of KL-UCB's regret bound."""

import math

import gymnasium as gym
import numpy as np
import paper
import pytest
from scipy import special, stats
from support import MATCHING, MIXED, steps

from ibol_agents import compare, make, regret_bound, revenue_guarantee
from ibol_agents.oracles.confidence import kl_upper

RATES = np.r_[0, np.geomspace(1e-6, 1, 15), np.linspace(0.05, 0.95, 10), 1 - np.geomspace(1e-6, 0.1, 8)]


def divergence(p, q):
    return special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q)


def by_bisection(successes, trials, level):
    p = successes / np.maximum(trials, 1)
    low, high = p, np.ones_like(p)
    for _ in range(60):
        middle = (low + high) / 2
        within = (trials == 0) | (np.maximum(trials, 1) * divergence(p, middle) <= level)
        low, high = np.where(within, middle, low), np.where(within, high, middle)
    return high


@pytest.mark.parametrize("trials", [1, 3, 30, 1e3, 1e6])
@pytest.mark.parametrize("level", [0.55, 3, 20])
def test_the_kl_bound_is_never_too_low_and_at_most_a_hundredth_too_wide(trials, level):
    found = np.array([kl_upper(rate * trials, trials, level) for rate in RATES])
    exact = by_bisection(RATES * trials, trials, level)
    assert (found >= exact - 1e-12).all()
    assert (found <= np.minimum(exact + 0.01 * (exact - RATES) + 1e-9, 1)).all()


@pytest.mark.parametrize("name", ["ibol-klucb", "ibol-root"])
def test_every_decision_has_the_highest_index(name):
    rewards, capacities = np.array([1, 2.03, 1.57]), np.array([30, 70, 40])
    env = gym.make(MATCHING, n_resources=3, horizon=500, rewards=rewards, capacity=capacities)
    used, trials, successes = np.zeros(3), np.zeros(16), np.zeros(16)
    for t, (observation, action, _, outcome) in enumerate(steps(env, make(name), 0), 1):
        values = rewards * observation["context"] * [1 - paper.psi(w, 0) for w in used / capacities]
        values, p = np.r_[np.repeat(values, 5), 0], (successes + 0.5) / (trials + 1)
        if name == "ibol-root":
            assert action == (np.argmax(values * (p + np.sqrt(p / (trials + 1)))) if values.any() else 15)
        else:  # Its clock is rounded up, by at most a block.
            now, latest = (by_bisection(successes, trials, math.log(2 + at)) for at in (t, t + max(8, t // 16)))
            assert 1.01 * (values * latest)[action] >= (values * now).max()
        trials[action], successes[action], used = trials[action] + 1, successes[action] + outcome.sum(), used + outcome


def test_kl_ucb_leads_lazy_ucb_on_mixed_matching():
    assert compare(MIXED[0], ["ibol-klucb", "ibol-lazyucb"], 100).summary()["difference"]["ibol-lazyucb"] < -0.08


@pytest.mark.parametrize("q", [0.02, 0.3, 0.9])
def test_step_1_the_index_is_seldom_too_low_after_any_number_of_trials(q):
    """The chance of ever falling below q, exactly, by following the distribution of the successes."""
    t, alive = 3000, np.ones(1)
    level = math.log(2 + t)
    for trials in range(1, t):
        alive, rates = np.convolve(alive, [1 - q, q]), np.arange(trials + 1) / trials
        alive[(rates < q) & (trials * divergence(rates, q) > level)] = 0
    assert 0 < 1 - alive.sum() <= math.e * (level**2 + 1) / (2 + t)


@pytest.mark.parametrize("horizon", [1, 10, 10**6])
def test_step_1_those_chances_sum_to_a_cube_of_the_logarithm(horizon):
    t, log = np.arange(1, horizon + 1), math.log(2 + 2 * horizon)
    assert (math.e * (np.log(2 + t) ** 2 + 1) / (2 + t)).sum() + log <= log**3 + 4 * log


@pytest.mark.parametrize(("t", "trials"), [(1, 0), (2, 1), (1e3, 3), (1e3, 900), (1e8, 40), (1e8, 1e4), (1e8, 9e7)])
def test_step_2_the_index_is_not_far_too_high(t, trials):
    x, y = 2 * math.log(1 + t) / max(trials, 1), math.log(2 + 2 * t) / max(trials, 1)
    for q in RATES:
        highest = min(q + math.sqrt(2 * q * x) + 2 * x / 3, 1)
        assert kl_upper(highest * trials, trials, math.log(2 + 2 * t)) - q <= 3.5 * math.sqrt(q * y) + 5 * y
        assert stats.binom.sf(math.floor(highest * trials), trials, q) <= (1 + t) ** -2


def test_step_3_the_bound_covers_the_radii_of_round_robin_play():
    horizon, n, q = 10**6, 25, 0.4
    y, log = math.log(2 + 2 * horizon) / np.maximum(np.arange(horizon // n), 1), math.log(2 + 2 * horizon)
    needed = n * (3.5 * np.sqrt(q * y) + 5 * y).sum() + n * (log**3 + 4 * log)
    assert needed <= regret_bound(3 * q * horizon, horizon, n, max_reward=3, oracle="klucb").value / 3 < 1.05 * needed


def test_real_regret_is_below_the_bound():
    env = gym.make(MATCHING, **(settings := {"horizon": 300_000, "n_resources": 2, "n_arms": 2, "rewards": [40, 70]}))
    row = compare(MATCHING, ["ibol-klucb"], 1, env_kwargs=settings, regret=True).episodes.iloc[0]
    env.reset(seed=int(row["seed"]))
    assert 0 < row["regret"] < regret_bound(env, oracle="klucb").value
    assert 0 < revenue_guarantee(env, oracle="klucb").revenue < row["revenue"]
    with pytest.raises(ValueError, match="no epsilon"):
        regret_bound(env, 0.5, oracle="klucb")
