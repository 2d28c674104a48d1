"""The explicit regret bound: each numbered step of its proof in docs/guarantees.md, and what the functions accept."""

import math

import gymnasium as gym
import numpy as np
import pandas as pd
import paper
import pytest
from scipy import stats
from support import HOTEL, MATCHING, NETWORK, RECOMMENDATION, SEQUENTIAL

from ibol_agents import compare, multi_price_ratio, regret_bound, revenue_guarantee, tune_epsilon
from ibol_envs import optimum

CHANCES = np.r_[0, np.geomspace(1e-6, 1, 40), np.linspace(0.02, 0.98, 25)]
EPSILONS = [0, 0.01, 0.3, 1]


def believable(q, x):
    """The range of the estimate on the good event."""
    return q - np.sqrt(2 * q * x), q + np.sqrt(2 * q * x) + 2 * x / 3


def on_the_good_event(epsilon):
    """Yields the truth, x and LazyUCB's index, over estimates from one end of that range to the other."""
    for t, trials in [(1, 0), (50, 0), (2, 1), (9, 8), (1e3, 3), (1e3, 900), (1e8, 40), (1e8, 1e4), (1e8, 9e7)]:
        x = 2 * math.log(1 + t) / max(trials, 1)
        for q in CHANCES:
            for mean in np.linspace(*np.clip(believable(q, x), 0, 1), 9) if trials else [0]:
                yield q, x, paper.lazy_ucb(mean * trials, trials, t, epsilon)


@pytest.mark.parametrize("t", [2, 5, 30, 1000])
def test_step_1_each_side_of_the_good_event_fails_as_rarely_as_claimed(t):
    trials, q = np.arange(1, t)[:, None], CHANCES
    low, high = believable(q, 2 * math.log(1 + t) / trials)
    assert stats.binom.cdf(np.ceil(low * trials) - 1, trials, q).max() <= (1 + t) ** -2
    assert stats.binom.sf(np.floor(high * trials), trials, q).max() <= (1 + t) ** -2


@pytest.mark.parametrize("horizon", [1, 2, 10, 10**6])
def test_step_1_the_failures_sum_to_a_logarithm(horizon):
    t = np.arange(1, horizon + 1)
    assert ((t - 1) / (1.0 + t) ** 2).sum() <= math.log(1 + horizon)


@pytest.mark.parametrize("epsilon", EPSILONS)
def test_step_2_the_index_is_nearly_optimistic(epsilon):
    for q, _, index in on_the_good_event(epsilon):
        assert q <= (1 + epsilon / 2) * index


@pytest.mark.parametrize("epsilon", EPSILONS)
def test_step_3_a_customers_regret_is_at_most_two_radii(epsilon):
    for q, x, index in on_the_good_event(epsilon):
        lad = (2 + epsilon) / epsilon * x if epsilon else math.inf
        assert (1 + epsilon / 2) * index - (1 + epsilon) * q <= (2 + epsilon) * min(math.sqrt(2 * q * x) + 2.5 * x, lad)


def test_step_4_the_sums_over_one_option_and_the_papers_false_one():
    plays = np.arange(1, 10**6)
    m = np.maximum(plays - 1, 1)
    assert (np.cumsum(1 / np.sqrt(m)) <= 2 * np.sqrt(plays)).all()
    assert (np.cumsum(1 / m) <= 2 + np.log(plays)).all()
    assert plays[np.argmax(np.cumsum(1 / np.sqrt(plays)) > np.sqrt(2 * plays))] == 5


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize(("horizon", "n_options"), [(3, 25), (60, 25), (10**5, 1), (10**6, 25), (10**6, 2000)])
def test_step_5_the_bound_covers_the_radii_of_any_way_to_share_out_the_plays(horizon, n_options, epsilon):
    rng = np.random.default_rng(0)
    for evenness in (0.1, 1, 1e6):
        plays, q = rng.multinomial(horizon, rng.dirichlet([evenness] * n_options)), rng.uniform(0.3, 0.5, n_options)
        x = 2 * math.log(1 + horizon) / np.maximum(np.concatenate([np.arange(n) for n in plays]), 1)
        rad = (np.sqrt(2 * np.repeat(q, plays) * x) + 4.5 * x).sum()
        lad = (2 + epsilon) / epsilon * x.sum() if epsilon else math.inf
        needed = 2 * (1 + epsilon) * min(rad, lad) + 2 * n_options * math.log(1 + horizon)
        bound = regret_bound(3 * plays @ q, horizon, n_options, epsilon, max_reward=3).value / 3
        assert needed <= bound
        assert bound < 1.15 * needed or evenness < 1e6 or horizon < 1000 * n_options


def test_real_regret_is_below_the_bound():
    settings = {"horizon": 300_000, "n_resources": 2, "n_arms": 2, "rewards": [40, 70]}
    rows = compare(MATCHING, ["ibol-ucb"], 3, env_kwargs=settings, regret=True).episodes.query("agent == 'ibol-ucb'")
    for row in rows.itertuples():
        env = gym.make(MATCHING, **settings)
        env.reset(seed=row.seed)
        assert 0 < row.regret < regret_bound(env).value < row.optimum
        assert 0 < revenue_guarantee(env).revenue < row.revenue


@pytest.mark.parametrize("horizon", [10**6, 10**8, 10**12])
def test_tuning_finds_the_best_epsilon(horizon):
    problem = 0.4 * horizon, horizon, 25, horizon // 20
    tuned = tune_epsilon(*problem)
    assert not tuned.vacuous
    assert tuned.revenue >= max(revenue_guarantee(*problem, epsilon).revenue for epsilon in np.linspace(0, 1, 2001))


def test_a_vacuous_bound_says_so():
    assert regret_bound(4000, 10_000, 25).vacuous
    assert str(tune_epsilon(MATCHING)).startswith("vacuous")


@pytest.mark.parametrize(
    "call",
    [
        lambda **top: regret_bound(1e9, 100, 2, **top),
        lambda **top: revenue_guarantee(1e9, 100, 2, 100, **top),
        lambda **top: tune_epsilon(1e9, 10**10, 2, [40, 60], **top),
        lambda **top: tune_epsilon(1e9, 10**10, 2, 50, **top),
    ],
)
def test_an_optimum_that_the_customers_or_the_stock_cannot_bring_is_refused(call):
    with pytest.raises(ValueError, match="Set max_reward"):
        call()
    assert call(max_reward=1e7).vacuous


@pytest.mark.parametrize("limit", [None, 700])
def test_an_environment_stands_for_the_five_numbers(limit):
    settings = {"probabilities": [[0.5, 0.25]], "rewards": [20, 90], "capacity": [800, 1000], "horizon": 1000}
    env, horizon = gym.make(RECOMMENDATION, max_episode_steps=limit, **settings), limit or 1000
    numbers = 22.5 * horizon, horizon, 2
    assert regret_bound(env, 0.5) == pytest.approx(regret_bound(*numbers, 0.5, 90))
    assert vars(tune_epsilon(env)) == pytest.approx(vars(tune_epsilon(*numbers, [800, 1000], 90)), abs=1e-6)
    assert not env.unwrapped.episodes.n_started
    with pytest.raises(ValueError, match="not both"):
        tune_epsilon(env, max_reward=1)


def test_a_networks_guarantee_has_its_ladders_ratio():
    offers = pd.DataFrame({"type": ["low", "high"], "resource": "seat", "reward": [1, 4]})
    env = gym.make(NETWORK, offers=offers, capacity=10**6, horizon=100)
    env.reset(seed=3)
    found = revenue_guarantee(env)
    assert found.ratio == pytest.approx(multi_price_ratio([1, 4]), abs=1e-5)
    assert found.regret == regret_bound(optimum(env.unwrapped.instance).value, 100, 2, max_reward=4).value


@pytest.mark.parametrize("env_id", [HOTEL, SEQUENTIAL, NETWORK])
def test_an_environment_outside_the_proof_is_refused(env_id):
    with pytest.raises(ValueError, match="not proved for this"):
        tune_epsilon(gym.make(env_id, horizon=20))
