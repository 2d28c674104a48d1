"""A user's own policy, from any framework."""

import random
import threading

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, TransformAction, TransformReward
from support import HOTEL, IDS, MATCHING, SHORT, instance_of, revenue

from ibol_agents import AgentError, BatchAgent, compare, from_policy, stress
from ibol_envs import optimum

TINY = {"horizon": 40, "capacity": 6}
WEIGHTS = np.random.default_rng(0).normal(size=(280, 26))


def linear(observations, masks):
    rows = observations.reshape(len(observations), -1)
    return np.where(masks[:, :-1], rows @ WEIGHTS[: rows.shape[1], :-1], -1e9).argmax(axis=1)


def network(dtype=torch.float32):
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Linear(70, 16), torch.nn.Tanh(), torch.nn.Linear(16, 25)).to(dtype)


def revenues(agent, episodes=5, env=MATCHING, settings=TINY, **options):
    return compare(env, [agent], episodes, env_kwargs=settings, **options).episodes["revenue"].tolist()


def by_hand(function, wrappers, seed, settings=TINY):
    env = inner = gym.wrappers.RecordEpisodeStatistics(gym.make(MATCHING, flatten=True, **settings))
    for wrapper in wrappers:
        env = wrapper(env)
    observation, ended = env.reset(seed=seed)[0], False
    while not ended:
        observation, _, *ends, _ = env.step(function(observation[None], env.unwrapped.action_masks()[None])[0])
        ended = any(ends)
    return inner.episode_returns


@pytest.mark.parametrize(
    "settings", [TINY, {"horizon": (5, 40)}, TINY | {"max_episode_steps": 9, "masks": "observation"}]
)
@pytest.mark.parametrize(
    "wrappers",
    [
        [],
        [
            NormalizeObservation,
            lambda env: FrameStackObservation(env, 4),
            lambda env: TransformReward(env, lambda r: -9),
        ],
        [lambda env: TransformAction(env, lambda action: (action + 5) % 25, env.action_space)],
    ],
)
def test_a_policy_earns_in_batches_what_it_earns_by_hand(wrappers, settings):
    sizes = []

    def counted(observations, masks):
        sizes.append(len(observations))
        return linear(observations, masks)

    episodes = compare(MATCHING, [from_policy(counted, wrappers)], 6, env_kwargs=settings).episodes
    plain = {key: value for key, value in settings.items() if key != "masks"}
    assert episodes["revenue"].tolist() == [by_hand(linear, wrappers, seed, plain) for seed in episodes["seed"]]
    assert (set(episodes["agent"]), len(sizes) <= 40, min(sizes) >= 6, episodes["revenue"].any()) == (
        {"counted"},
        True,
        True,
        True,
    )


def test_a_policy_is_an_agent_in_a_loop_of_ones_own():
    env, wrappers = gym.make(MATCHING, **TINY), [NormalizeObservation, lambda env: FrameStackObservation(env, 3)]
    agent = from_policy(linear, wrappers)
    assert [revenue(env, agent, seed) for seed in range(4)] == [by_hand(linear, wrappers, seed) for seed in range(4)]
    with pytest.raises(ValueError, match="change actions"):
        revenue(env, from_policy(linear, [lambda env: TransformAction(env, lambda a: a + 1, env.action_space)]), 0)


@pytest.mark.parametrize("env_id", IDS)
def test_a_policy_plays_every_environment_and_can_be_stressed(env_id):
    space = gym.make(env_id, **SHORT[env_id]).action_space

    def first_useful(observations, masks):
        rows = masks.reshape(len(masks), *space.shape, -1)
        return torch.as_tensor(rows[..., 1] if env_id == HOTEL else rows.argmax(axis=-1)).float()

    episodes = compare(env_id, [agent := from_policy(first_useful)], 2, env_kwargs=SHORT[env_id]).episodes
    assert episodes["revenue"][1] == revenue(gym.make(env_id, **SHORT[env_id]), agent, episodes["seed"][1]) > 0
    if env_id == HOTEL:
        assert stress(env_id, agent, SHORT[env_id], budget=5, search_episodes=2, episodes=2).ratio > 0


SAMPLERS = {
    "rng": lambda observations, masks, rng: [rng.choice(np.flatnonzero(row)) for row in masks],
    "torch": lambda observations, masks: torch.multinomial(torch.as_tensor(masks).float(), 1),
    "numpy": lambda observations, masks: [np.random.choice(np.flatnonzero(row)) for row in masks],  # noqa: NPY002
    "python": lambda observations, masks: [random.choice(np.flatnonzero(row).tolist()) for row in masks],
}


@pytest.mark.parametrize(
    ("source", "wrappers"), [*((name, []) for name in SAMPLERS), *((name, [gym.Wrapper]) for name in ("rng", "numpy"))]
)
def test_a_sampling_policy_repeats_whatever_is_asked_for_or_already_stored(source, wrappers, tmp_path, capsys):
    agent, settings, before = (
        from_policy(SAMPLERS[source], wrappers),
        {"horizon": 10, "capacity": 9},
        torch.get_rng_state(),
    )
    whole = revenues(agent, 131, settings=settings)
    assert len(set(whole)) > 4
    assert revenues(agent, 3, settings=settings, out=tmp_path) == whole[:3]
    assert revenues(agent, 131, settings=settings, out=tmp_path) == whole
    assert (capsys.readouterr().err, torch.equal(before, torch.get_rng_state())) == ("", True)


class Memory(BatchAgent):
    """Stays with an arm for as long as it sells."""

    def reset_batch(self, problem, seeds):
        self.arms = np.array(seeds) % 25

    def act_batch(self, observations):
        return self.arms

    def update_batch(self, observations, actions, outcomes):
        self.arms = (actions + ~outcomes.any(axis=1)) % 25


def test_a_batch_agent_keeps_a_memory_for_each_episode():
    episodes, env = compare(MATCHING, [Memory()], 4, env_kwargs=TINY).episodes, gym.make(MATCHING, **TINY)
    for row in episodes.itertuples():
        env.reset(seed=row.seed)
        arm, total = row.agent_seed % 25, 0
        for _ in range(40):
            _, reward, _, _, info = env.step(arm)
            arm, total = (arm + (not info["outcome"].any())) % 25, total + reward
        assert row.revenue == total == revenue(env, Memory(), row.seed, row.agent_seed)


class Holding:
    """A step-by-step agent that samples from PyTorch's generator, and holds what training left behind."""

    def __init__(self, module, dtype=torch.float32):
        self.module, self.dtype = module, dtype
        self.hidden = {"state": module(torch.zeros(70, dtype=dtype))}

    def reset(self, problem, seed):
        self.layout = problem.layout

    def act(self, observation):
        scores = self.module(torch.as_tensor(self.layout.join(observation)).to(self.dtype))
        self.hidden["state"] = 0.5 * self.hidden["state"] + scores
        return int((self.hidden["state"] + torch.rand(25)).argmax())

    def update(self, observation, action, outcome):
        pass


class Best(torch.nn.Module):
    def __init__(self, scorer):
        super().__init__()
        self.scorer = scorer

    def forward(self, observations, masks):
        return self.scorer(observations).masked_fill(~masks[:, :-1], -1e4).argmax(-1)


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_pytorchs_objects_give_the_same_results_with_any_jobs_and_are_reused(tmp_path, capsys):
    agents = {
        "history": Holding(network()),
        "scripted": Holding(torch.jit.script(network())),
        "traced": Holding(torch.jit.trace(network(), torch.zeros(70))),
        "bfloat16": Holding(network(torch.bfloat16), torch.bfloat16),
        "module": from_policy(Best(network())),
        "scripted module": from_policy(torch.jit.script(Best(network()))),
        "bfloat16 module": from_policy(Best(network(torch.bfloat16))),
        "sampler": from_policy(SAMPLERS["torch"]),
        "stacked sampler": from_policy(SAMPLERS["rng"], [lambda env: FrameStackObservation(env, 2)]),
    }
    here, there, stored = (
        compare(MATCHING, agents, 4, env_kwargs=TINY, **options).episodes
        for options in ({}, {"jobs": 2, "out": tmp_path}, {"out": tmp_path})
    )
    pd.testing.assert_frame_equal(there, here)
    pd.testing.assert_frame_equal(stored, here)
    earned = here.groupby("agent")["revenue"].agg(list)
    assert earned["history"] == earned["scripted"] == earned["traced"] != earned["module"] == earned["scripted module"]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: from_policy(3), ValueError, "function"),
        (lambda: from_policy(lambda observations, mask: 0), ValueError, "masks and rng"),
        (lambda: from_policy(linear, [gym.make(MATCHING)]), ValueError, "lambda env"),
        (lambda: from_policy(linear, [lambda env: None]), AgentError, "must return the environment"),
        (lambda: from_policy(network()), AgentError, r"shape \(128, 25\).*argmax"),
        (lambda: from_policy(lambda rows: rows[:, 0]), AgentError, "not whole"),
        (lambda: from_policy(lambda rows: np.full(len(rows), 26)), AgentError, "outside the action space"),
    ],
)
def test_a_mistake_is_named(build, error, message):
    with pytest.raises(error, match=message):
        revenues(build(), 2)


class Counting(gym.ObservationWrapper):
    """Cannot be copied, and counts in a closure."""

    def __init__(self, env):
        super().__init__(env)
        self.lock, self.count = threading.Lock(), iter(range(10**9)).__next__

    def observation(self, observation):
        return np.roll(observation, self.count())


class Flat:
    def reset(self, problem, seed):
        pass

    def act(self, observation):
        return linear(observation[None], np.ones((1, 26), bool))[0]

    def update(self, observation, action, outcome):
        pass


@pytest.mark.parametrize(("wrapper", "jobs"), [(NormalizeObservation, 2), (Counting, 1)])
def test_the_environments_wrappers_start_afresh_for_each_agent_and_episode(wrapper, jobs, monkeypatch):
    spec = gym.envs.registration.EnvSpec("Wrapped-v0", lambda **more: wrapper(gym.make(MATCHING, flatten=True, **more)))
    monkeypatch.setitem(gym.registry, spec.id, spec)

    def unmasked(observations, _=None):
        return linear(observations, np.ones((1, 26), bool))

    episodes = compare(spec.id, [Flat(), Flat(), from_policy(unmasked)], 4, env_kwargs=TINY, jobs=jobs).episodes
    assert episodes["revenue"].tolist() == [by_hand(unmasked, [wrapper], seed) for seed in episodes["seed"]]


@pytest.mark.parametrize("flatten", [False, True])
def test_a_policy_sees_no_mask_in_its_observations_behind_the_environments_wrappers(flatten, monkeypatch):
    spec = gym.envs.registration.EnvSpec("Own-v0", lambda **more: TransformReward(gym.make(MATCHING, **more), abs))
    monkeypatch.setitem(gym.registry, spec.id, spec)
    agent, settings = from_policy(linear), TINY | {"masks": "observation", "flatten": flatten}
    assert revenues(agent, env=spec.id, settings=settings) == revenues(agent)


@pytest.fixture(params=["by a setting", "inside a wrapper"])
def cut_env(request, monkeypatch):
    """The id and settings of a matching environment whose episodes are cut after 15 customers."""
    cut = {"max_episode_steps": 15, "flatten": True}
    if request.param == "by a setting":
        return MATCHING, cut

    def make(**settings):
        return TransformReward(gym.make(MATCHING, **cut, **settings), abs)

    monkeypatch.setitem(gym.registry, "Cut-v0", gym.envs.registration.EnvSpec("Cut-v0", make))
    return "Cut-v0", {}


def test_a_cut_episode_is_scored_against_the_customers_it_met(cut_env):
    env, settings = cut_env
    results = compare(env, ["ibol-ucb", Flat(), from_policy(linear)], 3, env_kwargs=TINY | settings, regret=True)
    assert len(results.episodes) == 4 * 3  # With regret, ib-known plays too.
    for row in results.episodes.itertuples():
        whole = instance_of(MATCHING, row.seed, **TINY)
        met = instance_of(MATCHING, arrivals=whole.contexts[:15], probabilities=whole.probabilities, capacity=6)
        assert row.optimum == pytest.approx(optimum(met).value)
        assert row.optimum < optimum(whole).value


def test_a_search_scores_a_cut_episode_against_the_customers_it_met(cut_env):
    env, settings = cut_env
    worst = stress(env, "ib-known", {"horizon": 300} | settings, budget=5, episodes=2)
    assert worst.search_ratio > 0.9  # Against all 300 customers, 15 could earn only a small share.


def test_results_show_themselves(tmp_path, ibol):
    results = compare(MATCHING, {"<b>": "random", "paper": "ibol-ucb"}, 3, env_kwargs=TINY, out=tmp_path / "stored")
    table, ratios = results._repr_html_(), results.summary()["ratio"]
    assert ("<b>" in table, all(f"<td>{ratio:.4f}</td>" in table for ratio in ratios)) == (False, True)
    figure = results.plot()
    assert sorted(line.get_xdata()[0] for line in figure.axes[0].lines[1::2]) == sorted(ratios)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert results.report(tmp_path / "new") == tmp_path / "new" / "report.html"
    ibol("report", tmp_path / "stored")
    for path in (tmp_path / "stored").iterdir():
        assert path.suffix == ".sqlite" or path.read_bytes() == (tmp_path / "new" / path.name).read_bytes()
