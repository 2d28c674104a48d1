"""batched: each row against the same agent alone in a single environment."""

import copy
import pickle
from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from support import CONTEXTUAL, HOTEL, MATCHING, MIXED, RECOMMENDATION, assert_same

from ibol_agents import IBOL, BatchAgent, IndexOracle, batched, compare, make
from ibol_agents.rl import SB3VecEnv

SHORT = {"horizon": (20, 40), "capacity": 2}


def row_of(observations, row):
    return {k: v[row] for k, v in observations.items()} if isinstance(observations, dict) else observations[row]


def assert_as_alone(env_id, agent, settings, overruled=0.3, steps=130, source=lambda envs: envs, **vector):
    """A second vector environment, which is plain Gymnasium, tells the agents that play alone of each new episode."""
    size, rng, delay = 3, np.random.default_rng(0), settings.get("delay", 0)
    envs, twin = gym.make_vec(env_id, size, **vector, **settings), gym.make_vec(env_id, size, "sync", **settings)
    if "autoreset_mode" in vector:
        twin = gym.make_vec(env_id, size, "sync", {"autoreset_mode": vector["autoreset_mode"]}, **settings)
    (observations, _), _, expert = envs.reset(seed=4), twin.reset(seed=4), batched(agent)
    expert.reset_batch(source(envs), [10, 11, 12])
    envs.action_space.seed(0)
    alone, instances, waiting = [None] * size, [None] * size, [None] * size
    episodes, ended, unanswered = np.zeros(size, int), np.zeros(size, bool), deque()
    for _ in range(steps):
        labels = expert.act_batch(observations)
        for row, single in enumerate(env.unwrapped for env in twin.envs):
            if single.instance is not instances[row]:
                instances[row], waiting[row] = single.instance, deque()
                alone[row] = make(agent) if isinstance(agent, str) else copy.deepcopy(agent)
                alone[row].reset(single.problem, 10 + row + size * int(episodes[row]))
                getattr(alone[row], "reveal", id)(single.instance)
                episodes[row] += 1
            if not ended[row]:
                assert_same(labels[row], alone[row].act(row_of(observations, row)))
        actions = np.where(
            rng.random((size,) + (1,) * (labels.ndim - 1)) < overruled, envs.action_space.sample(), labels
        )
        (following, _, terminated, truncated, infos), _ = envs.step(actions), twin.step(actions)
        for row in np.flatnonzero(~ended):
            waiting[row].append((row_of(observations, row), actions[row]))
            if len(waiting[row]) > delay:
                alone[row].update(*waiting[row].popleft(), infos["outcome"][row])
        unanswered.append((observations, actions))
        if len(unanswered) > delay:
            expert.update_batch(*unanswered.popleft(), infos["outcome"])
        observations, ended = following, (terminated | truncated) & ("autoreset_mode" not in vector)
    assert episodes.min() > 1


@pytest.mark.parametrize(
    ("env_id", "agent", "settings"),
    [
        (MIXED[0], "ibol-ts", {"horizon": (20, 40), "flatten": True}),
        (MIXED[0], "ib-known", {"horizon": (20, 40), "max_episode_steps": 25}),
        (MATCHING, "ibol-pooled", {"horizon": (40, 60), "capacity": 4, "n_resources": 2, "delay": 12}),
        (MIXED[2], "lp-resolve", {"horizon": (40, 60), "reveal_horizon": True, "masks": "observation"}),
        (CONTEXTUAL, "ibol-linucb", SHORT | {"charge": "offer", "rewards": 1}),
        (MATCHING, "guard:agent=random", SHORT),
        (RECOMMENDATION, IBOL(lambda used: used), SHORT),
    ],
)
def test_each_row_acts_as_the_agent_alone_across_autoresets_whatever_is_played(env_id, agent, settings):
    assert_as_alone(env_id, agent, settings)


@pytest.mark.parametrize(
    ("env_id", "more"),
    [
        (MIXED[0], {"source": lambda envs: envs.unwrapped.problem}),
        (MIXED[0], {"autoreset_mode": "SameStep"}),
        (MIXED[0], {"vectorization_mode": "sync"}),
        (MATCHING, {"source": lambda envs: copy.copy(envs.unwrapped.problem)}),
        (MATCHING, {"source": lambda envs: copy.copy(envs.unwrapped.problem), "autoreset_mode": "SameStep"}),
    ],
)
def test_it_follows_any_vector_environment_or_else_the_observations(env_id, more):
    assert_as_alone(env_id, "ibol-ts", {"horizon": (20, 40)}, **more)


def play(envs, expert, observations, steps):
    labels = []
    for _ in range(steps):
        labels.append(expert.act_batch(observations))
        following, *_, infos = envs.step(labels[-1])
        expert.update_batch(observations, labels[-1], infos["outcome"])
        observations = following
    return np.array(labels), observations


def started(agent, size=3, env_id=MATCHING, jobs=1):
    envs, expert = gym.make_vec(env_id, size, flatten=True, horizon=(20, 40)), batched(agent, jobs)
    expert.reset_batch(envs, range(size))
    return envs, expert, envs.reset(seed=0)[0]


def test_threads_and_copies_change_no_action():
    expected, _ = play(*started("ibol-ts", 800), 50)
    envs, expert, observations = started("ibol-ts", 800, jobs=3)
    early, observations = play(envs, expert, observations, 25)
    assert_same(np.vstack([early, play(*pickle.loads(pickle.dumps((envs, expert))), observations, 25)[0]]), expected)


def test_it_follows_the_environment_of_stable_baselines():
    envs, expert = SB3VecEnv(MIXED[0], 3, seed=0, flatten=True, horizon=30), batched("ib-known")
    expert.reset_batch(envs, range(3))
    observations = envs.reset()
    assert_same(expert.act_batch(observations), [np.int64(a) for a in _known_actions(envs, observations)])


def _known_actions(envs, observations):
    for instance, observation in zip(envs.get_attr("instance"), observations, strict=True):
        yield instance.problem.best_action(observation, instance.problem.rewards, instance.parameters)


@pytest.mark.parametrize(("name", "env_id"), [("ibol-ts", MIXED[0]), ("ib-known", MIXED[0])])
def test_it_is_a_batch_agent_that_scores_as_the_agent_itself(name, env_id):
    assert isinstance(batched(name), BatchAgent)
    results = compare(env_id, [name, batched(name)], 3, env_kwargs={"horizon": (20, 40)})
    own, batch = (rows["revenue"].tolist() for _, rows in results.episodes.groupby("agent", sort=False))
    assert own == batch
    assert results.summary()["knows_truth"].tolist() == [name == "ib-known"] * 2


def test_a_mistake_names_its_cause_and_changes_nothing():
    expected, _ = play(*started("ibol-ts"), 10)
    envs, expert, observations = started("ibol-ts")
    with pytest.raises(ValueError, match="answers an act_batch"):
        expert.update_batch(observations, expected[0], np.zeros((3, 5)))
    with pytest.raises(ValueError, match="row 2: the observation's inventory"):
        expert.act_batch(observations * np.array([[1], [1], [3]], np.float32))
    with pytest.raises(ValueError, match="each of 3 rows"):
        expert.act_batch(observations[:2])
    following, *_, infos = envs.step(labels := expert.act_batch(observations))
    with pytest.raises(ValueError, match="outcomes are missing"):
        expert.act_batch(following)
    with pytest.raises(ValueError, match=r"row 0: .*was not offered"):
        expert.update_batch(observations, np.full(3, 25), np.eye(3, 5))
    expert.update_batch(observations, labels, infos["outcome"])
    later, observations = play(envs, expert, following, 9)
    assert_same(np.vstack([labels, later]), expected)
    with pytest.raises(ValueError, match="at customer 11, and the expert at customer 10"):
        expert.act_batch(envs.step(labels)[0])


def test_a_loop_may_reset_the_environment_and_leave_out_the_answers_that_no_row_awaits():
    envs, expert = gym.make_vec(MATCHING, 3, horizon=30, n_resources=2, delay=12), batched("ibol-pooled")
    expert.reset_batch(envs, range(3))
    runs = []
    for _ in range(2):
        (observations, _), unanswered = envs.reset(seed=0), deque()
        for _ in range(25):
            unanswered.append((observations, expert.act_batch(observations)))
            runs.append(unanswered[-1][1])
            observations, *_, infos = envs.step(runs[-1])
            if len(unanswered) > 12:
                expert.update_batch(*unanswered.popleft(), infos["outcome"])
    assert_same(np.array(runs[:25]), np.array(runs[25:]))


def test_what_only_the_environment_knows_is_asked_for():
    for name, env_id, words in [("ibol-ts", MIXED[0], "another market"), ("ib-known", MATCHING, "the truth")]:
        envs, expert, observations = started(name, env_id=env_id)
        expert.reset_batch(copy.copy(envs.problem), range(3))
        with pytest.raises(ValueError, match=f"{words}.*the vector environment itself"):
            expert.act_batch(observations)
    with pytest.raises(ValueError, match="cannot play the hotel"):
        started("ibol-ucb", env_id=HOTEL)


def test_a_users_compiled_index_that_fails_says_so():
    with pytest.raises(ValueError, match="nan at step 1"):
        play(*started(IBOL(oracle=IndexOracle(lambda wins, trials: wins / trials, True, True))), 1)
