"""What releases 0.1.0 (fe9af16) and 678fbe7 did, recorded there by `released.py`, holds in every later one."""

import pickle

import gymnasium as gym
import pytest
import released
from gymnasium.envs.registration import EnvSpec
from support import MATCHING, SAMPLES

FOLDER = SAMPLES / "release-0.1.0"
RECORD = released.read_records([FOLDER, SAMPLES / "release-678fbe7"])


def assert_as_recorded(found, recorded):
    assert found[0] == recorded[0]
    assert found[1] == pytest.approx(recorded[1], rel=1e-9)


@pytest.mark.parametrize("case", RECORD["episodes"])
def test_a_seed_gives_the_same_episode_and_optimum(case):
    for found, recorded in zip(released.episodes(*case.split(" ")), RECORD["episodes"][case], strict=True):
        assert_as_recorded(found, recorded)


@pytest.mark.parametrize("case", RECORD["agents"])
def test_a_deterministic_agent_plays_the_same(case):
    env_id, agent = case.split(" ")
    if "Network" in env_id and agent.startswith(("ibol-", "ib-")):  # The changelog's way to the old numbers.
        agent += ",ladder=false" if ":" in agent else ":ladder=false"
    assert_as_recorded(released.play(env_id, agent), RECORD["agents"][case])


def test_every_public_name_takes_the_same_calls():
    now = released.interface()
    assert set(RECORD["interface"]) <= set(now)
    for name, before in RECORD["interface"].items():
        positional = [parameter for parameter in before if parameter.startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        assert set(before) <= set(now[name]), name
        assert all("=" in added or added.startswith("VAR") for added in set(now[name]) - set(before)), name


@pytest.mark.parametrize("env_id", RECORD["specs"])
def test_a_saved_spec_makes_the_same_environment(env_id):
    text, recorded = RECORD["specs"][env_id]
    assert_as_recorded(released.episode(gym.make(EnvSpec.from_json(text)), 0), recorded)
    assert gym.make_vec(EnvSpec.from_json(text), 2).reset(seed=0)[0]["inventory"].all()


def test_a_pickled_spec_does_too():
    env = gym.make(pickle.loads((FOLDER / "spec.pickle").read_bytes()))
    assert_as_recorded(released.episode(env, 0), RECORD["specs"][MATCHING][1])


@pytest.mark.parametrize(("name", "env_id"), released.SHARED_MODELS.items())
def test_a_saved_shared_policy_plays_the_same_and_trains_on(name, env_id):
    from sb3_contrib import MaskablePPO

    from ibol_agents import compare, make
    from ibol_agents.rl import SB3VecEnv

    path = FOLDER / f"shared-{name}.zip"
    assert released.model_revenues(env_id, path) == pytest.approx(RECORD["models"][name])
    model = MaskablePPO.load(path, SB3VecEnv(env_id, 2, horizon=60))
    assert model.learn(16).num_timesteps == 16
    # The problem inside the file is whole, too.
    env, agent = gym.make(env_id, horizon=60), make("ibol-ts")
    agent.reset(model.policy.problem, 0)
    assert env.action_space.contains(agent.act(env.reset(seed=0)[0]))
    assert len(compare(env_id, [f"sb3:path={path}"], 1, env_kwargs={"horizon": 60}).episodes) == 1
