"""The contract that every built-in agent keeps, and the paper's algorithms against its transcription."""

import gymnasium as gym
import numpy as np
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import (
    CONTEXTUAL,
    HOTEL,
    IDS,
    LOWER_BOUND,
    MATCHING,
    RECOMMENDATION,
    SHORT,
    is_allowed,
    revenue,
    short_env,
    steps,
)

import ibol_agents
from ibol_agents import IBOL, UCB, Balancing, IndexOracle, compare, make
from ibol_agents.arena.playing.episode import play_compiled, play_stepwise
from ibol_agents.core.registry import default_agents
from ibol_agents.ibol.loop import is_compiled
from ibol_envs import MatchingProblem, RecommendationProblem

PAIRS = [
    (env_id, name)
    for env_id in IDS
    for name in default_agents(short_env(env_id, reveal_horizon=True).unwrapped.problem)
    if not (name in ("dual-descent", "lp-resolve") and env_id != MATCHING)
    and not (env_id == CONTEXTUAL and ("ucb" in name.replace("linucb", "") or name == "ibol-pooled"))
]
"""Each pair costs seconds of compiling. Other tests play the pacing agents in both loops on the other models."""


@pytest.mark.parametrize(("env_id", "name"), PAIRS)
def test_the_compiled_loop_equals_the_stepwise_one_and_no_masked_action_is_played(env_id, name):
    env = gym.make(env_id, reveal_horizon=True, **SHORT[env_id] if env_id == LOWER_BOUND else {"horizon": 300})
    problem = env.unwrapped.problem
    assert is_compiled(make(name), problem)
    for seed in (0, 1):
        total, middle = 0.0, None
        for t, (observation, action, reward, _) in enumerate(steps(env, make(name), seed), 1):
            assert is_allowed(env.action_space, problem.action_mask(observation), action)
            total += reward
            middle = total if 2 * t == env.unwrapped.instance.horizon else middle
        trace = play_compiled(make(name), env.unwrapped.instance, seed)
        assert (trace.revenue, trace.curve[19, 0]) == (total, middle)


@pytest.mark.parametrize("env_id", [MATCHING, RECOMMENDATION])
@pytest.mark.parametrize(
    ("name", "epsilon"), [("ibol-ucb", 0), ("ibol-lazyucb:epsilon=0.3", 0.3), ("ibol-lazyucb", 1), ("greedy-ucb", 0)]
)
def test_every_decision_is_the_papers(env_id, name, epsilon):
    rewards, capacities = [1, 2.03, 1.57], [60, 150, 90]
    env = gym.make(env_id, n_resources=3, horizon=1000, rewards=rewards, capacity=capacities)
    used, trials, successes = np.zeros(3), {}, {}
    for t, (observation, action, _, outcome) in enumerate(steps(env, make(name), 0), 1):
        x, arms = observation["context"], 5 if env_id == MATCHING else 1
        keys = [a if env_id == MATCHING else (x.argmax(), a) for a in range(3 * arms)]
        indices = []
        for a, key in enumerate(keys):
            i = a // arms
            penalty = used[i] // capacities[i] if name == "greedy-ucb" else paper.psi(used[i] / capacities[i], epsilon)
            estimate = paper.lazy_ucb(successes.get(key, 0), trials.get(key, 0), t, epsilon)
            indices.append(rewards[i] * (1 - penalty) * (x[i] if env_id == MATCHING else 1) * estimate)
        assert action == (np.argmax(indices) if max(indices) > 0 else 3 * arms)
        if action < 3 * arms:
            trials[keys[action]] = trials.get(keys[action], 0) + 1
            successes[keys[action]] = successes.get(keys[action], 0) + int(outcome.sum())
            used += outcome


class PlainUCB(UCB):
    def fastest(self):
        return self.state


@settings(max_examples=80)
@given(
    n=st.sampled_from([1, 2, 7, 50, 64, 65, 130]),
    arms=st.integers(1, 6),
    epsilon=st.sampled_from([0, 1e-9, 0.1, 0.5, 1]),
    probabilities=st.sampled_from([None, None, 0, 0.01, 0.5, 1]),
    capacity=st.sampled_from([None, None, 1, 10**9]),
    spread=st.sampled_from([0, 1e-13, 1]),
    arrivals=st.sampled_from(["iid", "triangular", "bursts"]),
    seed=st.integers(0, 1000),
    delay=st.sampled_from([0, 0, 1, 37, 3000]),
)
def test_the_fast_path_makes_every_decision_as_the_plain_one(n, arms, epsilon, spread, seed, **more):
    env = gym.make(MATCHING, n_resources=n, n_arms=arms, horizon=20_000, rewards=np.linspace(1, 1 + spread, n), **more)
    instance = env.unwrapped.scenario.replay(seed)
    fast, plain = (
        play_compiled(IBOL(Balancing(epsilon), kind(epsilon)), instance, 0, True) for kind in (UCB, PlainUCB)
    )
    np.testing.assert_array_equal(fast.actions, plain.actions)


@pytest.mark.parametrize("delay", [0, 300])
def test_chunks_of_the_compiled_loop_join_up(delay, monkeypatch):
    instance = gym.make(MATCHING, delay=delay).unwrapped.scenario.replay(0)
    whole = play_compiled(make("ibol-lazyucb"), instance, 0)
    monkeypatch.setattr("ibol_agents.arena.playing.episode._CHUNK_SECONDS", 0)
    monkeypatch.setattr("ibol_agents.arena.playing.episode._CHUNK", 250 * 25)
    np.testing.assert_array_equal(play_compiled(make("ibol-lazyucb"), instance, 0).curve, whole.curve)


def test_a_stock_too_large_for_float32_is_still_counted_exactly():
    env = gym.make(MATCHING, capacity=10**9, probabilities=1, n_arms=1, horizon=300)
    instance = env.unwrapped.scenario.replay(0)
    stepwise = play_stepwise(env, make("ib-known"), instance, 0, True).actions
    np.testing.assert_array_equal(stepwise, play_compiled(make("ib-known"), instance, 0, True).actions)
    assert np.ptp(np.bincount(stepwise[:, 0])[:5]) <= 3


@pytest.mark.parametrize(
    ("horizon", "capacity", "episodes", "expected"),
    [
        (1_000, 80, 1000, [0.862, 0.862, 0.857, 0.998]),
        (10_000, 800, 300, [0.915, 0.901, 0.930, 0.999]),
        (10_000, 1_000, 300, [0.831, 0.818, 0.847, 0.981]),
        (100_000, 9_000, 50, [0.938, 0.951, 0.967, 0.993]),
    ],
)
def test_an_independent_simulation_is_matched_and_pooling_closes_the_gap(horizon, capacity, episodes, expected):
    agents = ["ibol-ucb", "ibol-lazyucb:epsilon=0.5", "ibol-lazyucb", "ib-known", "ibol-pooled"]
    summary = compare(MATCHING, agents, episodes, env_kwargs={"horizon": horizon, "capacity": capacity}).summary()
    ratio, error = summary["ratio"].to_numpy(), (summary["high"] - summary["ratio"]).to_numpy() / 1.96
    assert (np.abs(ratio[:4] - expected) < 3 * np.hypot(error[:4], 0.001)).all()
    assert ratio[3] - ratio[4] <= (ratio[3] - max(ratio[0], ratio[2])) / 3


@pytest.mark.parametrize(
    ("env_id", "more"),
    [
        *(
            (env_id, {"arrivals": name})
            for env_id in (MATCHING, RECOMMENDATION)
            for name in ("triangular", "bursts", "phases")
        ),
        (LOWER_BOUND, {}),
        (
            MATCHING,
            {"probabilities": lambda rng, shape: rng.uniform(0.005, 0.015, shape), "horizon": 50_000, "capacity": 130},
        ),
        (MATCHING, {"probabilities": lambda rng, shape: np.where(rng.random(shape) < 0.05, 0.6, 0.02), "n_arms": 40}),
    ],
)
def test_pooling_is_never_far_behind_the_papers_oracles(env_id, more):
    ratio = compare(env_id, ["ibol-pooled", "ibol-ucb", "ibol-lazyucb"], 60, env_kwargs=more).summary()["ratio"]
    assert ratio["ibol-pooled"] >= ratio.max() - 0.01


def test_the_lower_bound_holds_balancing_agents_near_the_fluid_limit():
    ratio = compare(LOWER_BOUND, ["ibol-ucb", "ibol-lazyucb", "ibol-ts", "ib-known"], 40).summary()["ratio"]
    assert ratio.to_numpy() == pytest.approx(0.648, abs=0.008)


@pytest.mark.parametrize("name", ["dual-descent:oracle=known", "lp-resolve:oracle=known"])
def test_knowing_the_horizon_pays_on_iid_arrivals(name):
    ratio = compare(RECOMMENDATION, [name, "ib-known"], 10, env_kwargs={"reveal_horizon": True}).summary()["ratio"]
    assert ratio[name] > max(0.975, ratio["ib-known"])


def test_thompson_plays_an_arm_as_often_as_it_is_likely_best():
    problem, agent = MatchingProblem([100], n_arms=2), make("ibol-ts")
    agent.reset(problem, 0)
    observation = problem.observation([1], [100])
    agent.update(observation, 0, [1])  # Beta(2, 1) beats a uniform two times in three.
    assert np.mean([agent.act(observation) == 0 for _ in range(5000)]) == pytest.approx(2 / 3, abs=0.02)


def test_random_is_uniform_over_useful_actions():
    problem, agent = MatchingProblem([1, 1, 1, 1], n_arms=2), make("random")
    agent.reset(problem, 0)
    counts = np.bincount([agent.act(problem.observation([1, 0, 1, 1], [1, 1, 0, 1])) for _ in range(2000)], minlength=9)
    assert counts[[2, 3, 4, 5, 8]].sum() == 0
    assert stats.chisquare(counts[[0, 1, 6, 7]]).pvalue > 0.001
    assert agent.act(problem.observation([0, 0, 1, 0], [1, 1, 0, 1])) == 8


def test_an_agent_runs_with_no_environment_and_believes_the_stock_it_is_shown():
    problem, agent = RecommendationProblem([10, 10], [1, 1], n_segments=2), make("ibol-lazyucb")
    agent.reset(problem, 0)
    for _ in range(100):
        for segment in (0, 1):
            observation = problem.observation(segment, [10, 10])
            action = agent.act(observation)
            agent.update(observation, action, np.eye(2)[action] * (action != segment))
    assert [agent.act(problem.observation(segment, [10, 10])) for segment in (0, 1)] == [1, 0]
    assert [agent.act(problem.observation(0, left)) for left in ([10, 0], [0, 0])] == [0, 2]
    for bad in ({"context": [1, 0]}, {"context": [1], "inventory": [1, 1]}, {"context": [1, 0], "inventory": [10, 10]}):
        with pytest.raises(ValueError, match="observation"):
            agent.act(bad)
    with pytest.raises(ValueError, match="outcome"):
        agent.update(observation, 0, [2, 0])


def test_a_plain_potential_and_index_reproduce_the_built_in_agent():
    index = np.vectorize(lambda successes, trials, t: paper.lazy_ucb(successes, trials, t, 1))
    own = IBOL(lambda w: paper.psi(w, 1), IndexOracle(index))
    episodes = compare(MATCHING, {"own": own, "ours": "ibol-lazyucb"}, 2, env_kwargs={"horizon": 400}).episodes
    assert episodes["revenue"][:2].tolist() == episodes["revenue"][2:].tolist()


def test_an_override_is_never_skipped():
    class Idle(IBOL):
        def act(self, observation):
            return 25

    class IdleOracle(UCB):
        def choose(self, observation, values):
            return 25

    class Worthless(Balancing):
        def values(self, tracker):
            return np.zeros(5)

    patched = make("ibol-ucb")
    patched.act = lambda observation: 25
    agents = [Idle(), IBOL(oracle=IdleOracle()), IBOL(Worthless()), patched]
    assert compare(MATCHING, agents, 1, env_kwargs={"horizon": 50}).episodes["revenue"].tolist() == [0] * 4


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        *((f"ibol-lazyucb:epsilon={bad}", "epsilon") for bad in (-0.1, 1.5, "NaN", "big")),
        ("ibol-lazy", "ibol-lazyucb.*greedy-known"),
        ("ibol-lazyucb:eps=1", "Valid: epsilon"),
        ("ibol-lazyucb:0.5", "epsilon=0.5"),
        ("sb3", "path"),
        ("no.such.Agent", "cannot load"),
    ],
)
def test_a_bad_agent_is_named(spec, message):
    with pytest.raises(ValueError, match=message):
        make(spec)


@pytest.mark.parametrize(
    ("env_id", "spec", "message"),
    [
        (HOTEL, "ibol-ucb", "ibol-ts"),
        (HOTEL, "ibol-ts:epsilon=1", "epsilon"),
        (MATCHING, "dual-descent", "reveal_horizon=True"),
        (MATCHING, "lp-resolve", "reveal_horizon=True"),
    ],
)
def test_an_agent_refuses_at_reset_what_it_cannot_play(env_id, spec, message):
    with pytest.raises(ValueError, match=message):
        make(spec).reset(gym.make(env_id).unwrapped.problem, 0)


def test_only_the_known_agents_ask_for_the_truth():
    assert {name for name in ibol_agents.AGENTS if name != "sb3" and hasattr(make(name), "reveal")} == {
        "ib-known",
        "greedy-known",
        "ranking",
        "emsr-b",
        "bayes-selector",
    }
    env, agent = short_env(MATCHING), make("ib-known")
    assert revenue(env, agent, 0) > 0
    agent.reset(env.unwrapped.problem, 0)
    with pytest.raises(RuntimeError, match="reveal"):
        agent.act(env.reset()[0])
