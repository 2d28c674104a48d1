"""Mixed markets follow their table of draws, and nothing takes one episode's market for another's."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import MIXED, assert_same, instance_of, revenue

from ibol_agents import BatchAgent, compare, from_policy, make
from ibol_envs import Market
from ibol_envs.arrivals import ARRIVALS
from ibol_envs.arrivals.ranked import FAMILIES

MATCHING, RECOMMENDATION, HOTEL, NETWORK = MIXED
every_id = pytest.mark.parametrize("env_id", MIXED)


def drawn(env_id, count, **settings):
    envs = gym.make_vec(env_id, count, **settings)
    envs.reset(seed=0)
    return envs.instances


def plain_market(rng, nested):
    """The table in docs/benchmark.md, one market at a time."""
    horizon, level, s = rng.integers(1000, 4001), np.exp(rng.uniform(np.log(0.03), np.log(0.6))), rng.random()
    shape = (4, 5) if nested else (5, 5)
    chances = level * rng.uniform(1 - s, 1 + s, shape)
    if rng.random() < 0.5:
        chances *= np.where(rng.random(shape) < rng.uniform(0.2, 1), 1, rng.uniform(0, 0.2, shape))
    if nested and rng.random() < 2 / 3:
        liked = rng.permutation(5) < rng.permutation([5, 4, 2, 1])[:, None]
        chances = level * rng.uniform(1 - s / 3, 1 + s / 3, shape) * np.where(liked, 1, rng.uniform(0, 0.1, shape))
    rewards = np.ones(5) if rng.random() < 1 / 3 else np.exp(-rng.uniform(0, rng.uniform(0, np.log(20)), 5))
    stock = level * horizon / 5 * np.exp(rng.uniform(np.log(0.4), np.log(4))) * rng.uniform(0.5, 1.5, 5)
    return horizon, np.minimum(chances, 0.95), rewards, np.maximum(1, stock.round())


@pytest.mark.parametrize("env_id", [MATCHING, RECOMMENDATION])
def test_markets_have_the_law_of_a_plain_transcription(env_id):
    def facts(horizon, chances, rewards, stock):
        tastes = chances.max(), chances[0, 0] / chances.max(), chances[0].mean() / chances.mean()
        prices = rewards.min(), rewards[0] * chances[:, 0].mean() / chances.max()
        return horizon, *tastes, *prices, stock[0] / stock.sum(), stock.sum() / horizon / chances.max()

    rng = np.random.default_rng(0)
    plain = [facts(*plain_market(rng, env_id == RECOMMENDATION)) for _ in range(5000)]
    ours = [facts(i.horizon, i.probabilities, i.problem.rewards, i.problem.capacities) for i in drawn(env_id, 5000)]
    assert stats.ks_2samp(ours, plain, method="asymp").pvalue.min() > 0.001


@every_id
@pytest.mark.parametrize("family", ["iid", "triangular", "low-value-first", "phases"])
def test_customers_come_as_the_named_family_would_send_them(env_id, family):
    for instance in drawn(env_id, 4, arrivals=family, horizon=48_000, equal_rewards=0):
        market, contexts = Market(instance.problem, instance.truth), instance.contexts
        seen = np.eye(market.size)[instance.words[:, 0]] if market.segmented else contexts
        phases = ARRIVALS[family](None, instance.horizon, market)
        for phase, part in zip(phases, np.array_split(seen, len(phases)), strict=True):
            expected = phase.rates / (phase.rates.sum() if market.segmented else 1)
            assert part.mean(axis=0) == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize("family", ["bursts", "drift", None])
@pytest.mark.parametrize("env_id", [MATCHING, RECOMMENDATION])
def test_the_random_families_have_the_named_ones_law(env_id, family):
    def named(rng, horizon, market):
        return ARRIVALS[family or rng.choice(list(FAMILIES))](rng, horizon, market)

    def facts(arrivals, stream):
        for instance in drawn(env_id, 400, arrivals=arrivals, horizon=400, stream=stream):
            first = (instance.contexts[:, 0] if env_id == MATCHING else instance.contexts == 0).reshape(8, -1).mean(1)
            yield first[0], first[-1] - first[0], first.std(), first.mean()

    assert stats.ks_2samp(list(facts(family, "a")), list(facts(named, "b")), method="asymp").pvalue.min() > 0.001


@every_id
def test_the_problem_is_the_episodes_and_its_instance_replays_elsewhere(env_id):
    env, other = gym.make(env_id, horizon=50), gym.make(env_id, horizon=50, reveal_horizon=True, stream="other")
    seen = set()
    for seed in range(4):
        earned, problem = revenue(env, make("ibol-ts"), seed), env.unwrapped.problem
        seen.add((*problem.capacities, *problem.rewards))
        observation, _ = other.reset(options={"instance": env.unwrapped.instance})
        assert_same(observation["capacity"], np.float32(np.log1p(problem.capacities) / np.log1p(1e12)))
        assert_same(other.unwrapped.problem.rewards, problem.rewards)
        assert (other.unwrapped.problem.horizon, earned > 0) == (50, True)
        assert not np.array_equal(other.unwrapped.scenario.replay(seed).truth, env.unwrapped.instance.truth)
    assert len(seen) == 4
    with pytest.raises(ValueError, match="same settings"):
        env.reset(options={"instance": instance_of(env_id.replace("Mixed", ""), horizon=60)})


@every_id
def test_a_rows_instance_is_the_single_environments(env_id):
    envs, single = gym.make_vec(env_id, 3, horizon=(5, 9)), gym.make(env_id, horizon=(5, 9)).unwrapped
    for seed in (1, None, None, 4, None):
        envs.reset(seed=seed)
        single.reset(seed=seed and seed + 2)
        envs, ours, theirs = copy.deepcopy(envs), envs.instances[2], single.instance
        assert_same(ours.problem.initial_fields(), theirs.problem.initial_fields())
        assert_same(
            (ours.words, ours.truth, ours.problem.rewards), (theirs.words, theirs.truth, theirs.problem.rewards)
        )


def test_ranges_are_settings():
    settings = {"level": 0.2, "spread": 0, "reward_ratio": [4, 4], "equal_rewards": 0, "stock": [1, 2], "horizon": 500}
    instances = drawn(MATCHING, 300, n_resources=2, n_arms=3, **settings)
    stock, rewards = (np.array([getattr(i.problem, name) for i in instances]) for name in ("capacities", "rewards"))
    assert (max(i.probabilities.max() for i in instances), instances[0].probabilities.shape) == (0.2, (2, 3))
    assert 25 <= stock.min() < 32 < 130 < stock.max() <= 150
    assert 0.25 <= rewards.min() < 0.26


@pytest.mark.parametrize(
    "settings",
    [
        {"level": [0.5, 0.1]},
        {"stock": 0},
        {"arrivals": "triangle"},
        {"arrivals": ["iid", "drfit"]},
        {"stream": 3},
        {"market": {"capacity": 3}},
    ],
)
def test_a_bad_range_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        gym.make(MATCHING, **settings)


@every_id
def test_both_skills_matter(env_id):
    learners = ["ibol-ts", "ib-prior", "ib-prior:draws=false"]
    episodes = compare(env_id, learners, 60, seed=3).episodes
    learned, *unlearned = (episodes["revenue"] / episodes["optimum"]).groupby(episodes["agent"], sort=False).mean()
    assert learned > max(unlearned) + 0.025
    episodes = compare(env_id, ["ib-known", "greedy-known"], 2000 if env_id == RECOMMENDATION else 300, seed=3).episodes
    ratios = (episodes["revenue"] / episodes["optimum"]).groupby(episodes["agent"], sort=False)
    balanced, greedy = ratios.agg(lambda rows: rows.nsmallest(len(rows) // 10).mean())
    assert balanced > greedy + 0.015


class Dearest(BatchAgent):
    def __init__(self, by_row):
        self.by_row = by_row

    def reset_batch(self, problem, seeds):
        self.rewards = np.array([row.rewards for row in problem.rows]) if self.by_row else problem.rewards

    def act_batch(self, observations, masks):
        return np.pad(masks[:, :-1] * self.rewards, [(0, 0), (0, 1)], constant_values=1e-9).argmax(axis=1)


def test_a_batch_agent_gets_each_rows_own_market():
    settings = {"horizon": (20, 40), "equal_rewards": 0, "level": 0.6}
    observed = from_policy(
        lambda seen, masks: (masks * np.pad(seen[:, -25:-20], [(0, 0), (0, 1)], constant_values=1e-9)).argmax(1)
    )
    agents = {"rows": Dearest(True), "shared": Dearest(False), "observed": observed}
    for row in compare(RECOMMENDATION, agents, 5, env_kwargs=settings).episodes.itertuples():
        assert row.revenue == revenue(gym.make(RECOMMENDATION, **settings), Dearest(row.agent == "rows"), row.seed)
