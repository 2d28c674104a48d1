"""The guard as an agent: one trajectory in every loop, what its advice is told, its errors and its reports."""

import copy
import io
import shutil
import sqlite3

import gymnasium as gym
import joblib
import numpy as np
import pytest
from support import CONTEXTUAL, HOTEL, MATCHING, MIXED, SAMPLES, revenue, short_env, steps

from ibol_agents import AgentError, BatchAgent, compare, from_policy, guard, load_results, make
from ibol_agents.arena.playing.episode import play_compiled
from ibol_agents.arena.playing.setup import EnvSetup


def first_allowed(observations, masks):
    return masks.argmax(axis=1)


class Passing:
    name = "idle"

    def reset(self, problem, seed):
        self.problem, self.told, self.history = problem, [], []

    def act(self, observation):
        return self.problem.pass_action

    def update(self, observation, action, outcome):
        self.told.append(action)

    def observe(self, observation, action, outcome):
        self.history.append(action)


class Tallying(BatchAgent):
    """Its advice depends on every action that it was told of."""

    def reset_batch(self, problem, seeds):
        self.totals, self.n = np.zeros(len(seeds), np.int64), problem.action_space.n

    def act_batch(self, observations):
        return self.totals % self.n

    def update_batch(self, observations, actions, outcomes):
        self.totals += 1 + actions + outcomes.sum(axis=1)


@pytest.mark.parametrize(
    ("env_id", "settings", "advice"),
    [
        (MATCHING, {"n_resources": 14}, "ibol-lazyucb"),
        (MATCHING, {"delay": 30}, "ibol-lazyucb"),
        (HOTEL, {"no_purchase_weight": 400}, "random"),
        (CONTEXTUAL, {}, "ibol-linucb:width=30"),
    ],
)
def test_the_compiled_loop_equals_the_stepwise_one(env_id, settings, advice):
    setup, agent = EnvSetup(lambda: gym.make(env_id, horizon=700, **settings)), guard(advice, slack=0)
    earned, stepwise = revenue(setup.env, agent, 1), agent.certificate
    assert setup.is_native(agent)
    assert play_compiled(agent, setup.env.unwrapped.instance, 1).revenue == earned
    assert agent.certificate.followed == stepwise.followed < 1
    assert agent.certificate.bound == pytest.approx(stepwise.bound)


@pytest.mark.parametrize(
    ("advice", "settings"),
    [
        (from_policy(first_allowed), {}),
        (from_policy(first_allowed, [lambda env: gym.wrappers.FrameStackObservation(env, 2)]), {"horizon": (20, 50)}),
        (Tallying(), {"n_resources": 14}),
        (Tallying(), {"delay": 30}),
    ],
)
def test_a_batch_equals_its_episodes_played_alone(advice, settings):
    settings, agent = {"horizon": (200, 600)} | settings, guard(advice, slack=0)
    env = gym.make(MIXED[0], **settings)
    assert EnvSetup(lambda: env).batch_size(agent) == 128
    for row in compare(MIXED[0], [agent], 3, env_kwargs=settings).episodes.itertuples():
        assert revenue(env, agent, row.seed) == pytest.approx(row.revenue)
        assert agent.certificate.followed == row.followed < 1
        assert agent.certificate.bound == pytest.approx(row.bound)


def test_a_batch_can_be_driven_by_hand_and_reset():
    envs, agent = gym.make_vec(MATCHING, 3, horizon=30, flatten=True), guard(Tallying())
    for _ in range(2):
        (observations, _), earned = envs.reset(seed=0), np.zeros(3)
        agent.reset_batch(envs.instances[0].problem, [0, 1, 2])
        with pytest.raises(ValueError, match="answers an act_batch"):
            agent.update_batch(observations, np.zeros(3, int), np.zeros((3, 5)))
        for _ in range(20):
            following, rewards, _, _, info = envs.step(actions := agent.act_batch(observations))
            agent.update_batch(observations, actions, info["outcome"])
            observations, earned = following, earned + rewards
        assert [agent.certificate_of(row).revenue for row in range(3)] == earned.tolist()


def test_at_floor_0_it_is_its_advice_which_may_play_on_alone():
    env, other, advice = short_env(MATCHING), short_env(MATCHING), make("ibol-lazyucb")
    agent = guard(advice, floor=0)
    for guarded, bare in zip(steps(env, agent, 0), steps(other, advice, 0), strict=True):
        assert guarded[1] == bare[1]
    assert agent.certificate.followed == 1


def test_the_advice_is_told_what_was_played_and_history_narrows_the_certificate():
    env, advice = gym.make(MATCHING, horizon=300, capacity=300, probabilities=0.2), Passing()
    agent = guard(advice)
    rows = list(steps(env, agent, 0))
    played, before = [action for _, action, _, _ in rows], agent.certificate
    assert advice.told == played
    assert before.followed == np.mean(np.equal(played, 25)) < 0.7
    assert before.revenue == sum(reward for _, _, reward, _ in rows)
    for observation, action, _, outcome in rows:
        agent.observe(observation, action, outcome)
    assert advice.history == played
    assert agent.certificate.bound < before.bound
    assert (agent.certificate.customers, agent.certificate.revenue) == (300, before.revenue)


def test_the_last_unit_counts_when_its_answer_is_reported_after_the_next_customer():
    problem, agent = gym.make(MATCHING, capacity=1, rewards=3).unwrapped.problem, guard(Passing())
    agent.reset(problem, 0)
    first, second = (problem.observation([1, 0, 0, 0, 0], [left, 1, 1, 1, 1]) for left in (1, 0))
    offers = agent.act(first), agent.act(second)
    agent.update(first, offers[0], [1, 0, 0, 0, 0])
    agent.update(second, 0, [1, 0, 0, 0, 0])  # An acceptance of what had sold out.
    assert agent.certificate.revenue == 3


def through_joblib(agent):
    joblib.dump(agent, saved := io.BytesIO())
    return joblib.load(io.BytesIO(saved.getvalue()))


@pytest.mark.parametrize("duplicate", [copy.copy, through_joblib])
def test_a_copy_resumes_exactly(duplicate):
    env, agent, twin = gym.make(MATCHING, n_resources=14, horizon=600), guard("ibol-lazyucb", slack=0), None
    for t, (observation, action, _, outcome) in enumerate(steps(env, agent, 0)):
        assert twin is None or twin.act(observation) == action
        twin = duplicate(agent) if t == 200 else twin
        if twin:
            twin.update(observation, action, outcome)
    assert twin.certificate == agent.certificate


class Raising(Passing):
    def update(self, observation, action, outcome):
        raise KeyError("lost")


class Illegal(Passing):
    def act(self, observation):
        return 26


@pytest.mark.parametrize(
    ("advice", "message"),
    [
        (Raising(), "advice, idle, raised KeyError: 'lost'"),
        (Illegal(), "advice, idle, gave an illegal action: action 26"),
        (from_policy(lambda rows: 1 / 0, name="mine"), "advice, mine, raised ZeroDivisionError"),
        (from_policy(lambda rows: np.full(len(rows), -1), name="mine"), "advice, mine, gave an illegal action"),
        (from_policy(first_allowed, [lambda env: gym.wrappers.TransformAction(env, lambda a: 25, None)]), "change act"),
    ],
)
def test_a_fault_of_the_advice_says_whose_it_was(advice, message):
    with pytest.raises(AgentError, match=message):
        compare(MATCHING, [guard(advice)], 1, env_kwargs={"horizon": 20})


def test_a_fault_of_the_caller_is_not_blamed_on_the_advice():
    problem, agent = gym.make(MATCHING).unwrapped.problem, guard("ibol-lazyucb")
    with pytest.raises(RuntimeError, match=r"call agent\.reset"):
        agent.certificate  # noqa: B018
    agent.reset(problem, 0)
    observation = problem.observation([1] * 5, problem.capacities)
    with pytest.raises(ValueError, match=r"^the observation's inventory"):
        agent.act(observation | {"inventory": np.full(5, 2, np.float32)})
    with pytest.raises(ValueError, match=r"^outcome must be"):
        agent.update(observation, 0, [2, 0, 0, 0, 0])
    assert (agent.certificate.customers, agent.certificate.ratio) == (0, 1)


@pytest.mark.parametrize(
    "options",
    [{"agent": first_allowed}, {"floor": -0.1}, {"floor": "half"}, {"slack": -1}, {"confidence": 1}, {"oracle": "kl"}],
)
def test_a_bad_option_is_named(options):
    (name,) = options
    with pytest.raises(ValueError, match="from_policy" if name == "agent" else name):
        guard(**options)


def test_a_string_gives_each_option_to_the_agent_that_it_follows(tmp_path):
    agent = make("guard:agent=lp-resolve:oracle=known:solves=5,floor=0.4")
    assert (agent.terms.floor, agent.terms.oracle, agent.advice.potential.solves) == (0.4, None, 5)
    assert hasattr(agent, "reveal")
    assert make("guard:agent=ppo").trained_on_truth
    (tmp_path / "mine.py").write_text("from ibol_agents import IBOL as Mine")
    assert make(f"guard:agent={tmp_path / 'mine.py'}:Mine,slack=1").terms.slack == 1


def test_results_keep_and_report_the_certificates(ibol, tmp_path):
    label = "guard:agent=ibol-lazyucb,slack=0"
    command = "compare", "-a", "ibol-lazyucb", "--set", "horizon=300", "--episodes", 3, "--jobs", 1, "--out", tmp_path
    ibol(*command)
    with sqlite3.connect(tmp_path / "results.sqlite") as older:
        older.execute("DROP TABLE certificates")
    older.close()
    assert "certified" not in load_results(tmp_path).summary()
    printed = ibol(*command, "-a", label)[1]
    rows, summary = (results := load_results(tmp_path)).episodes.query("agent == @label"), results.summary()
    assert (rows["bound"] >= rows["optimum"]).all()
    assert summary["certified"][label] == rows["revenue"].sum() / rows["bound"].sum()
    assert np.isnan(summary["followed"]["ibol-lazyucb"])
    for text in (printed, (tmp_path / "report.html").read_text("utf-8")):
        assert f"{summary['certified'][label]:.4f}" in text
        assert f"{rows['followed'].mean():.1%}" in text


def test_stored_certificates_open(tmp_path):
    shutil.copy(SAMPLES / "results-v1-guard.sqlite", tmp_path / "results.sqlite")
    results = load_results(tmp_path)
    stored = results.episodes[["revenue", "bound", "followed", "guard_floor"]].to_numpy()
    assert stored == pytest.approx(np.array([[70.0, 187.90332, 0.915, 0.5], [65.0, 187.030978, 0.95, 0.5]]))
    assert results.cells[0].guards == {"guard:agent=random,slack=0": {"confidence": 0.95, "unproved": None}}
