"""collect: against a loop by hand, on disk, and in Minari."""

import json
import shutil
from collections import deque

import gymnasium as gym
import minari
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CONTEXTUAL, HOTEL, MATCHING, MIXED, NETWORK, SAMPLES, SEQUENTIAL, assert_same

from ibol_agents import collect, compare, from_policy, load_dataset, make
from ibol_agents.datasets.dataset import EPISODE_ARRAYS, Steps
from ibol_envs import DataWarning, optimum

TINY = {"horizon": (20, 40), "capacity": 3}


def chance_by_enumeration(space, mask, own, action, explore):
    sizes = np.atleast_1d(getattr(space, "nvec", None) if space.shape else space.n)
    parts = np.split(mask, np.cumsum(sizes)[:-1])
    at_random = np.prod([part[entry] / part.sum() for part, entry in zip(parts, np.atleast_1d(action), strict=True)])
    return (1 - explore) * np.array_equal(own, action) + explore * at_random


def assert_as_by_hand(env_id, agent, settings, explore, episodes=3):
    """The loop by hand plays the recorded action, and asks the agent for its own."""
    data = collect(env_id, agent, episodes, 5, settings, explore)
    env, agent = gym.make(env_id, flatten=True, **settings), make(agent) if isinstance(agent, str) else agent
    assert (len(data.starts), (data.actions != data.agent_actions).any()) == (episodes, explore > 0)
    for number, seed in enumerate(data.seeds.tolist()):
        (observation, _), unanswered, rows, ended = env.reset(seed=seed), deque(), [], False
        agent.reset(env.unwrapped.problem, seed)
        if hasattr(agent, "reveal"):
            agent.reveal(env.unwrapped.instance)
        while not ended:
            mask, own = env.unwrapped.action_masks(), agent.act(observation)
            action = data.actions[data.starts[number] + len(rows)]
            following, reward, terminated, truncated, info = env.step(action)
            chance = chance_by_enumeration(env.action_space, mask, own, action, explore)
            rows.append((observation, action, reward, mask, chance, info["outcome"], own))
            unanswered.append((observation, action))
            if len(unanswered) > env.unwrapped.problem.delay:
                agent.update(*unanswered.popleft(), info["outcome"])
            observation, ended = following, terminated or truncated
        for name, expected in zip(Steps._fields, zip(*rows, strict=True), strict=True):
            found, tolerance = getattr(data, name)[data.episode(number)], 1e-12 * (name == "propensities")
            np.testing.assert_allclose(found, np.array(expected), tolerance, err_msg=name)
        assert_same(data.final_observations[number], observation)
        assert_same(data.final_masks[number], env.unwrapped.action_masks())
        assert data.truncated[number] == (not terminated)
        assert data.truncated[number] or data.optimum[number] == optimum(env.unwrapped.instance).value
    assert data.propensities.min() > 0


@pytest.mark.parametrize(
    ("env_id", "agent", "settings"),
    [
        (MIXED[0], "ibol-pooled", {"horizon": (50, 300), "history": True}),
        (MATCHING, "ibol-pooled", {"horizon": 700, "capacity": 30, "delay": 300, "reward": "expected"}),
        (HOTEL, "ib-known", {"horizon": 150, "capacity": 2, "discrete_actions": True, "max_episode_steps": 120}),
        (NETWORK, "ib-known", {"horizon": 150, "capacity": 5}),
    ],
)
@pytest.mark.parametrize("explore", [0, 0.3])
def test_a_compiled_agents_data_is_that_of_a_loop_by_hand(env_id, agent, settings, explore):
    assert_as_by_hand(env_id, agent, settings, explore)


class Stubborn:
    """It offers everything, whatever is sold out, and returns one array each time."""

    def reset(self, problem, seed):
        self.action = np.ones(problem.action_length, int)

    def update(self, observation, action, outcome): ...

    def act(self, observation):
        return self.action


def last_allowed_offer(observations, masks):
    return (masks[:, :-1] * np.arange(1, masks.shape[1])).argmax(axis=1)


@pytest.mark.parametrize(
    ("env_id", "agent", "settings"),
    [
        (HOTEL, Stubborn(), {"horizon": 150, "capacity": 1, "delay": 3}),
        (SEQUENTIAL, Stubborn(), TINY),
        (CONTEXTUAL, from_policy(last_allowed_offer), TINY | {"max_episode_steps": 30}),
        (MIXED[1], from_policy(last_allowed_offer), {"horizon": (20, 40), "estimates": False}),
    ],
)
@pytest.mark.parametrize("explore", [0, 0.3])
def test_so_is_the_data_of_a_users_agent_or_policy(env_id, agent, settings, explore):
    assert_as_by_hand(env_id, agent, settings, explore)


class Relayed:
    """A built-in agent behind Python methods."""

    def __init__(self, name):
        self.own = make(name)
        self.reset, self.act, self.update = self.own.reset, self.own.act, self.own.update


def test_the_episodes_are_those_of_compare_and_exploring_does_not_depend_on_the_path():
    scores, plain = (
        compare(MATCHING, ["ibol-pooled"], 4, 7, TINY).episodes,
        collect(MATCHING, "ibol-pooled", 4, 7, TINY),
    )
    assert_same((plain.seeds, plain.returns, plain.optimum), tuple(scores[["seed", "revenue", "optimum"]].T.to_numpy()))
    fast, slow = (collect(MATCHING, agent, 4, 7, TINY, 0.5) for agent in ("ibol-pooled", Relayed("ibol-pooled")))
    assert_same(fast.actions, slow.actions)


def test_weighing_by_propensities_counts_each_allowed_action_once_a_step():
    data = collect(MATCHING, "ibol-pooled", 10, env_kwargs={"horizon": 5000, "capacity": 300}, explore=0.4)
    estimated = np.bincount(data.actions, 1 / data.propensities, 26)
    np.testing.assert_allclose(estimated, data.masks.sum(axis=0), rtol=0.15)
    uniform = collect(MATCHING, "ibol-pooled", 2, env_kwargs={"arrivals": [[1] * 5] * 2000, "capacity": 999}, explore=1)
    assert stats.chisquare(np.bincount(uniform.actions)).pvalue > 0.001


def test_an_environment_in_wrappers_is_recorded_as_they_show_it(tmp_path, monkeypatch):
    doubled = gym.wrappers.ClipReward.wrapper_spec(min_reward=0.0, max_reward=0.5)
    spec = gym.envs.registration.EnvSpec("Clipped-v0", gym.spec(MATCHING).entry_point, additional_wrappers=(doubled,))
    monkeypatch.setitem(gym.registry, spec.id, spec)
    clipped, plain = (collect(env_id, "ibol-pooled", 2, env_kwargs=TINY) for env_id in (spec.id, MATCHING))
    assert_same((clipped.observations, clipped.rewards), (plain.observations, plain.rewards / 2))


def assert_same_data(found, expected):
    for name in (*Steps._fields, *EPISODE_ARRAYS, "env", "agent", "explore"):
        assert_same(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("name", ["folder", "file.npz"])
def test_a_data_set_on_disk_is_the_one_in_memory_and_is_never_overwritten(name, tmp_path, monkeypatch):
    monkeypatch.setattr("ibol_agents.datasets.sinks.PIECE_BYTES", 25_000)
    request = MATCHING, "ibol-pooled", 30, 1, TINY, 0.1
    assert_same_data(collect(*request, out=tmp_path / name), collect(*request))
    with pytest.raises(ValueError, match="exists already"):
        collect(MATCHING, "random", 1, out=tmp_path / name)
    assert_same_data(load_dataset(tmp_path / name), collect(*request))
    assert len(np.load(tmp_path / name if name != "folder" else tmp_path / name / "starts.npy")) > 12


class Failing(Stubborn):
    episodes = 0

    def reset(self, problem, seed):
        super().reset(problem, seed)
        Failing.episodes += 1
        if Failing.episodes > 3:
            raise KeyboardInterrupt


def test_an_interrupted_collection_keeps_its_finished_episodes(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        collect(SEQUENTIAL, Failing(), 10, env_kwargs=TINY, out=tmp_path)
    with pytest.warns(DataWarning, match="3 of the 10 episodes"):
        assert_same(load_dataset(tmp_path).observations, collect(SEQUENTIAL, Stubborn(), 3, 0, TINY).observations)


def test_the_sample_of_format_1_opens_and_a_damaged_or_later_one_is_refused(tmp_path):
    data = load_dataset(shutil.copytree(SAMPLES / "dataset-1", tmp_path / "data"))
    env, rows = gym.make(data.spec), data.episode(1)
    env.reset(seed=int(data.seeds[1]))
    observations, rewards, *_ = zip(*map(env.step, data.actions[rows]), strict=True)
    assert_same(np.array(observations), np.vstack([data.observations[rows][1:], data.final_observations[1]]))
    assert (list(rewards), data.agent, data.explore) == (data.rewards[rows].tolist(), "ibol-ucb", 0.5)
    (tmp_path / "data" / "masks.npy").write_bytes((SAMPLES / "dataset-1" / "masks.npy").read_bytes()[:-5])
    with pytest.raises(ValueError, match="damaged"):
        load_dataset(tmp_path / "data")
    header = tmp_path / "data" / "dataset.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"version": 2}))
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        load_dataset(tmp_path / "data")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"episodes": 10**6, "env_kwargs": {"horizon": 10**6}}, r"would take [\d,.]+ GB.*folder as out"),
        ({"episodes": 10**6, "env_kwargs": {"horizon": 10**6}, "out": "big"}, "the disk of big"),
        ({"out": "data.h5"}, "a folder or a .npz file"),
        ({"explore": 1.5}, "explore"),
        ({"agent": ["random", "ppo"]}, "one agent"),
        ({"minari": "no version!"}, "a Minari id looks like"),
        ({"minari": "ibol/x-v0", "env_kwargs": {"arrivals": lambda rng, horizon: None}}, "a function"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_before_any_work(changes, words, in_scratch_folder, tmp_path):
    with pytest.raises(ValueError, match=words):
        collect(**{"env": MATCHING, "agent": "random"} | changes)
    assert list(tmp_path.iterdir()) == []


def test_minari_loads_the_data_and_its_environment_repeats_it(ibol, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    settings = {"horizon": (20, 40), "rewards": np.arange(1, 6), "max_episode_steps": 30}
    data = collect(MATCHING, "ibol-pooled", 6, 0, settings, 0.2)
    data.to_minari("ibol/matching-v0", author="The tests")
    loaded = minari.load_dataset("ibol/matching-v0")
    env, facts = loaded.recover_environment(), list(loaded.storage.get_episode_metadata(range(6)))
    assert (loaded.total_steps, [one["optimum"] for one in facts]) == (len(data), data.optimum.tolist())
    assert 0 < data.truncated.sum() < 6
    for number, (episode, own) in enumerate(zip(loaded.iterate_episodes(), facts, strict=True)):
        observation, info = env.reset(seed=int(own["seed"]))
        observations, rewards, terminations, truncations, infos = zip(*map(env.step, episode.actions), strict=True)
        assert_same(episode.observations, np.array([observation, *observations]))
        assert_same((episode.rewards, episode.terminations), (np.array(rewards), np.array(terminations)))
        assert_same(episode.truncations, np.array(truncations) & ~episode.terminations)
        for name in ("outcome", "action_mask"):
            assert_same(episode.infos[name], np.array([one[name] for one in (info, *infos)]))
        assert_same(episode.infos["propensity"][1:], data.propensities[data.episode(number)])
    command = "collect", "-a", "ibol-pooled", "--episodes", 2, "--set", "horizon=30", "--minari"
    assert ibol(*command, "ibol/matching-v0")[0] == 2
    status, printed, _ = ibol(*command, "ibol/matching-v1", "--out", tmp_path / "folder")
    assert (status, "60 steps in 2 episodes" in printed) == (0, True)
    assert minari.load_dataset("ibol/matching-v1").total_steps == len(load_dataset(tmp_path / "folder"))


def test_a_table_comes_back_from_minari_with_its_categories(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    customers = pd.DataFrame({"zip": pd.Categorical([30, 10, 200, None] * 5), "tea": [0, 1] * 10, "cake": [1, 0] * 10})
    settings = {"customers": customers, "outcomes": ["tea", "cake"]}
    data = collect(CONTEXTUAL, from_policy(last_allowed_offer), 1, env_kwargs=settings)
    env = data.to_minari("ibol/table-v0").recover_environment()
    env.reset(seed=int(data.seeds[0]))
    assert_same(np.array([env.step(action)[0] for action in data.actions[:-1]]), data.observations[1:])
