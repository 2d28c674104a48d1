"""Neither an agent's seed nor its wrappers lead to the truth."""

import copy
import random

import gymnasium as gym
import numpy as np
import pytest
from support import MIXED, revenue

from ibol_agents import AgentError, BatchAgent, agent_seed, collect, compare, from_policy, guard, make

ENV, SHORT = MIXED[1], {"horizon": 30}
SEEN = []


class Spy:
    def reset(self, problem, seed):
        SEEN.extend([seed, problem.action_space.np_random.bit_generator.seed_seq.entropy])

    def act(self, observation):
        return 0

    def update(self, observation, action, outcome):
        pass


class SpyingWrapper(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        started = self.env.reset(seed=seed, options=options)
        SEEN.extend([seed, self.unwrapped.np_random_seed])
        return started


class BatchSpy(BatchAgent):
    wrappers = (SpyingWrapper,)

    def reset_batch(self, problem, seeds):
        SEEN.extend([*seeds, problem.action_space.np_random.bit_generator.seed_seq.entropy])

    def act_batch(self, observations):
        return np.zeros(len(observations), int)


@pytest.mark.parametrize("agent", [Spy(), BatchSpy(), guard(Spy()), guard(BatchSpy())], ids=range(4))
def test_an_agent_never_gets_an_episodes_seed(agent):
    SEEN.clear()
    rows = compare(ENV, [agent], 3, env_kwargs=SHORT).episodes
    assert set(rows["agent_seed"]) <= set(SEEN)
    collect(ENV, agent, 3, env_kwargs=SHORT)
    assert set(rows["seed"]).isdisjoint(SEEN)


def test_the_global_generators_follow_the_agents_seed():
    class Drawing(Spy):
        def act(self, observation):
            SEEN.append(random.random())
            return 0

    SEEN.clear()
    (own,) = compare(ENV, [Drawing()], 1, env_kwargs=SHORT).episodes["agent_seed"]
    assert random.Random(int(np.random.SeedSequence(own).generate_state(1)[0])).random() in SEEN


def test_a_row_replays_with_its_two_seeds():
    for row in compare(ENV, ["ibol-ts"], 3, env_kwargs={"horizon": 200}).episodes.itertuples():
        assert row.agent_seed == agent_seed(row.seed) < 2**32
        assert revenue(gym.make(ENV, horizon=200), make("ibol-ts"), row.seed, row.agent_seed) == row.revenue


def peeking(look):
    class Peeking(gym.ObservationWrapper):
        def observation(self, observation):
            look(self)
            return observation

    return Peeking


def first_product(observations):
    return np.zeros(len(observations), int)


@pytest.mark.parametrize(
    "look",
    [
        lambda env: env.unwrapped.instance,
        lambda env: env.unwrapped.scenario,
        lambda env: env.unwrapped.episodes.state.truth,
        lambda env: copy.deepcopy(env.env),
    ],
    ids=["instance", "scenario", "episodes", "a copy"],
)
def test_a_wrapper_reads_the_truth_only_if_its_agent_is_marked(look):
    with pytest.raises(AgentError, match="knows_truth=True"):
        compare(ENV, [from_policy(first_product, [peeking(look)])], 1, env_kwargs=SHORT)
    marked = from_policy(first_product, [peeking(look)], knows_truth=True)
    assert compare(ENV, [marked, guard(marked)], 1, env_kwargs=SHORT).summary()["knows_truth"].all()


def test_a_wrapper_has_the_public_facts_and_no_settings():
    def look(env):
        SEEN.append((env.unwrapped.problem.capacities.tolist(), env.spec, env.get_wrapper_attr("action_masks")()))

    SEEN.clear()
    settings = SHORT | {"stream": "secret"}
    (seed,) = compare(ENV, [from_policy(first_product, [peeking(look)])], 1, env_kwargs=settings).episodes["seed"]
    capacities, spec, masks = SEEN[0]
    assert capacities == gym.make(ENV, **settings).unwrapped.scenario.replay(seed).problem.capacities.tolist()
    assert (spec.id, spec.kwargs) == (ENV, {})
    assert masks.all()
