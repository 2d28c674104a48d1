"""State has one owner: copies resume exactly, shared parts stay apart, and an episode owns its stock and prices."""

import copy
import dataclasses
import io
import pickle
import threading

import cloudpickle
import gymnasium as gym
import joblib
import numpy as np
import pytest
from support import (
    ALLOCATION,
    HOTEL,
    IDS,
    MATCHING,
    MIXED,
    RECOMMENDATION,
    SEQUENTIAL,
    assert_same,
    instance_of,
    short_env,
    steps,
)

from ibol_agents import IBOL, UCB, Balancing, DualDescent, IndexOracle, Known, Pooled, Resolving, Thompson, make
from ibol_agents.core.registry import default_agents
from ibol_envs import (
    AllocationProblem,
    Hotel,
    HotelProblem,
    MatchingProblem,
    RecommendationProblem,
    SequentialOffersProblem,
)


def through_joblib(value):
    joblib.dump(value, saved := io.BytesIO())
    return joblib.load(io.BytesIO(saved.getvalue()))


def through_read_only_buffers(value):
    """As Ray and Dask send arrays."""
    buffers = []
    data = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])


COPIES = [
    copy.copy,
    copy.deepcopy,
    lambda value: pickle.loads(pickle.dumps(value)),
    lambda value: pickle.loads(cloudpickle.dumps(value)),
    through_joblib,
    through_read_only_buffers,
]


def linear(used):
    return used


def laplace(successes, trials, step):
    return (successes + 1) / (trials + 2) + 1 / step


class Cycling:
    """A user's oracle, with state of its own."""

    def reset(self, problem, seed):
        self.problem, self.sales = problem, 0

    def choose(self, observation, values):
        return self.problem.best_action(observation, values, np.roll(np.arange(self.problem.n_options), self.sales))

    def update(self, observation, action, outcome):
        self.sales += int(outcome.sum())


class Doubting(UCB):
    def choose(self, observation, values):
        return super().choose(observation, np.sqrt(np.maximum(values, 0)))


class Thrifty(DualDescent):
    def values(self, tracker):
        return super().values(tracker) - 0.1


PARTS = {
    "function": lambda: (linear, IndexOracle(laplace)),
    "own oracle": lambda: (Balancing(), Cycling()),
    "subclasses": lambda: (Thrifty(), Doubting()),
    "duals": lambda: (DualDescent(), Thompson()),
    "plans": lambda: (Resolving(), Pooled()),
    "truth": lambda: (Balancing(), Known()),
}
AGENTS = [
    *((MATCHING, name) for name in PARTS),
    *(
        (env_id, name)
        for env_id in (MATCHING, HOTEL)
        for name in default_agents(short_env(env_id, reveal_horizon=True).unwrapped.problem)
    ),
    (SEQUENTIAL, "ibol-ts"),
]


def actions_of(played):
    return [np.asarray(action).tolist() for _, action, _, _ in played]


@pytest.mark.parametrize(("env_id", "name"), AGENTS)
def test_any_copy_of_an_agent_resumes_at_any_step_and_apart(env_id, name):
    env, agent = short_env(env_id, reveal_horizon=True), IBOL(*PARTS[name]()) if name in PARTS else make(name)
    expected = actions_of(steps(env, agent, 4))
    observation, _ = env.reset(seed=4)
    agent.reset(env.unwrapped.problem, 4)
    if hasattr(agent, "reveal"):
        agent.reveal(env.unwrapped.instance)
    for t, action in enumerate(expected):
        left, agent = agent, COPIES[t % 6](agent)
        left.update(observation, left.act(observation), np.zeros(env.unwrapped.problem.n_products, int))
        assert np.asarray(agent.act(observation)).tolist() == action
        following, _, _, _, info = env.step(action)
        agent = COPIES[t // 6 % 6](agent)
        agent.update(observation, action, info["outcome"])
        observation = following


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("rows", [None, 2])
def test_any_copy_of_an_environment_resumes_at_any_step_and_apart(env_id, rows):
    spec = short_env(env_id).spec
    env, unbroken = (gym.make_vec(spec, rows) if rows else gym.make(spec).unwrapped for _ in range(2))
    env = through_joblib(env)
    assert_same(env.reset(seed=1), unbroken.reset(seed=1))
    unbroken.action_space.seed(0)
    for t in range(60):
        left, env, action = env, COPIES[t % 6](env), unbroken.action_space.sample()
        left.step(unbroken.action_space.sample())
        assert_same(env.step(action), unbroken.step(action))
        assert_same(env.action_masks(), unbroken.action_masks())
    assert_same(env.reset(), unbroken.reset())


def test_an_agent_mapped_from_a_file_resumes(tmp_path):
    env, agent = short_env(MATCHING), make("ibol-ucb")
    history = list(steps(env, agent, 0))
    joblib.dump(agent, tmp_path / "agent")
    mapped = joblib.load(tmp_path / "agent", mmap_mode="r")
    for observation, action, _, outcome in history:
        assert mapped.act(observation) == agent.act(observation)
        mapped.update(observation, action, outcome), agent.update(observation, action, outcome)


@pytest.mark.parametrize("name", PARTS)
def test_agents_that_share_their_parts_play_as_they_do_alone(name):
    envs = [gym.make(MATCHING, horizon=80, capacity=units, reveal_horizon=True) for units in (3, 5, 9)]
    alone = [actions_of(steps(env, IBOL(*PARTS[name]()), seed)) for seed, env in enumerate(envs)]
    first = IBOL(*PARTS[name]())
    agents = [first, IBOL(first.potential, first.oracle), IBOL(first.potential, first.oracle)]
    for _ in range(2):
        games = [steps(env, agent, seed) for seed, (env, agent) in enumerate(zip(envs, agents, strict=True))]
        head_start = [next(games[0]) for _ in range(20)]
        turns = [[next(game, None) for game in games] for _ in range(80)]
        played = [[turn[k] for turn in turns if turn[k]] for k in range(3)]
        assert [actions_of(game) for game in (head_start + played[0], *played[1:])] == alone


def test_a_user_can_read_the_oracle_that_they_handed_over():
    oracle, env = Cycling(), short_env(MATCHING)
    agents = [IBOL(oracle=oracle), IBOL(linear, oracle)]
    for seed, agent in enumerate(agents * 2):
        assert sum(outcome.sum() for *_, outcome in list(steps(env, agent, seed))) == oracle.sales > 0
        assert agent.oracle is oracle


def test_a_shared_oracle_that_cannot_be_copied_is_no_silent_mistake():
    oracle, problem = Cycling(), MatchingProblem([5, 5])
    oracle.lock = threading.Lock()
    first, second = IBOL(oracle=oracle), IBOL(oracle=oracle)
    first.reset(problem, 0), second.reset(problem, 0)
    assert second.act(problem.observation([1, 1], 5)) == 1
    with pytest.raises(RuntimeError, match="take turns"):
        first.act(problem.observation([1, 1], 5))


def test_a_built_in_part_is_a_recipe_that_reads_as_the_latest_episode():
    oracle, env = UCB(), short_env(MATCHING)
    first, second = IBOL(oracle=oracle), IBOL(oracle=oracle)
    played = list(steps(env, first, 0))
    assert oracle.state.tally.successes.sum() == sum(outcome.sum() for *_, outcome in played) > 0
    second.reset(env.unwrapped.problem, 0)
    first.update(*played[0][:2], played[0][3])
    assert not oracle.state.tally.trials.any()


@pytest.mark.parametrize(
    ("env_id", "other", "fact"),
    [
        (MATCHING, {"n_arms": 1}, "option_shape"),
        (MATCHING, {"capacity": 7}, "capacities"),
        (MATCHING, {"rewards": 2}, "rewards"),
        (HOTEL, {"no_purchase_weight": 400}, "no_purchase_weight"),
        (HOTEL, {"uncertainty": 3}, "uncertainty"),
        (HOTEL, {"max_offers": 2}, "max_offers"),
        (HOTEL, {"one_fare_per_room": True}, "one_fare_per_room"),
        (SEQUENTIAL, {"patience": [2, 1, 2, 2]}, "patience"),
        (ALLOCATION, {"outcomes": [[[(0.5, [3])]] * 6] * 3, "rewards": [1, 0.8, 0.5, 0.4]}, "uses"),
    ],
)
def test_an_instance_with_other_rules_is_refused(env_id, other, fact):
    with pytest.raises(ValueError, match=f"same settings.*{fact}"):
        gym.make(env_id).reset(options={"instance": instance_of(env_id, **other)})


@pytest.mark.parametrize("revealed", [False, True])
def test_an_instance_that_differs_only_in_what_is_hidden_replays(revealed):
    short, long = [[[(0.5, [0])]]], [[[(0.2, [0]), (0.1, []), (0.7, [0])]]]
    env = gym.make(ALLOCATION, outcomes=short, horizon=50, capacity=99, reveal_horizon=revealed)
    for outcomes in (short, long, short):
        source = gym.make(ALLOCATION, outcomes=outcomes, horizon=50, capacity=99, reveal_horizon=not revealed)
        source.reset(seed=3)
        env.reset(options={"instance": pickle.loads(pickle.dumps(source.unwrapped.instance))})
        assert env.unwrapped.problem.horizon == (50 if revealed else None)
        assert [env.step(0)[1] for _ in range(50)] == [source.step(0)[1] for _ in range(50)]


@pytest.mark.parametrize(
    "change", [{"words": np.full((9, 1), 4, np.uint64)}, {"words": np.zeros(9, int)}, {"truth": np.zeros(19)}]
)
def test_an_instance_that_a_kernel_would_misread_cannot_be_made(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        dataclasses.replace(instance_of(RECOMMENDATION), **change)


def test_rows_differ_in_capacities_rewards_and_horizon():
    markets = [
        {"capacity": [2, 0, 9, 1, 3], "rewards": [5, 4, 0, 2, 1], "horizon": 40},
        {"capacity": 6, "rewards": [1, 2, 3, 4, 50], "horizon": 60},
    ]
    singles = [gym.make(MATCHING, flatten=True, render_mode="ansi", **market).unwrapped for market in markets]
    envs = gym.make_vec(MATCHING, 2, flatten=True, render_mode="ansi", horizon=60)
    envs.reset(seed=0)
    for row, single in enumerate(singles):
        single.reset(seed=row)
        envs.episodes.start(row, single.instance)
    for t in range(40):
        observations, rewards, terminated, _, _ = envs.step([7 * t % 25] * 2)
        for row, single in enumerate(singles):
            assert_same((observations[row], rewards[row], terminated[row]), single.step(7 * t % 25)[:3])
            assert_same(envs.action_masks()[row], single.problem.action_mask(observations[row]))
            assert envs.render()[row] == single.render()


@pytest.mark.parametrize(
    ("problem", "context", "action", "outcome"),
    [
        (RecommendationProblem([9, 9], 1.0, 1), 0, 0, [0, 1]),
        (RecommendationProblem([9, 9], 1.0, 1), 0, 2, [1, 0]),
        (MatchingProblem([9, 9], 1.0, 1), [0, 1], 0, [1, 0]),
        (SequentialOffersProblem([9, 9], 1.0, 2, patience=[1, 2]), 0, [0, 1], [0, 1]),
        (SequentialOffersProblem([9, 9], 1.0, 2, patience=[1, 2]), 1, [0, 1], [1, 1]),
        (AllocationProblem([9, 9], 1.0, [[[1, 0], [1, 1]]]), 0, 0, [1, 1]),
        (HotelProblem(Hotel(["a", "b"], [1, 1], [[1], [1]], [[1, 1]]), [9, 9]), 0, [1, 0], [0, 1]),
    ],
    ids=["another", "after a pass", "incompatible", "past patience", "two at once", "outside a bundle", "not shown"],
)
def test_a_purchase_of_what_was_not_offered_is_refused_and_teaches_nothing(problem, context, action, outcome):
    agent, observation = make("ibol-ts"), problem.observation(context, [9, 9])
    agent.reset(problem, 0)
    before = agent.oracle.estimates()
    with pytest.raises(ValueError, match=r"was not offered|at most one product"):
        agent.update(observation, action, outcome)
    assert_same(agent.oracle.estimates(), before)
    assert agent._episode.tracker.served == 0
    agent.update(observation, action, [0, 0])


@pytest.mark.parametrize("flatten", [False, True])
@pytest.mark.parametrize("env_id", MIXED)
def test_an_observation_of_another_market_is_refused(env_id, flatten):
    env, agent = gym.make(env_id, horizon=60, stock=2, equal_rewards=0, flatten=flatten), make("ibol-ts")
    own = env.reset(seed=0)[0]
    agent.reset(env.unwrapped.problem, 0)
    agent.act(own)
    with pytest.raises(ValueError, match=r"other prices.*agent\.reset"):
        agent.act(env.reset(seed=1)[0])


def test_other_capacities_are_refused_and_an_observation_without_either_is_played():
    problem, agent = RecommendationProblem([99, 99], [1.0, 9.0], 1), make("ibol-ucb")
    agent.reset(problem, 0)
    with pytest.raises(ValueError, match="other capacities"):
        agent.act(problem.restocked([99, 100], [1.0, 9.0]).observation(0, [99, 99]))
    assert agent.act({"context": [1], "inventory": [1, 1]}) == 1
