"""Agents whose customers answer late, and agents that learn from history."""

import dataclasses
import pickle
from collections import deque

import gymnasium as gym
import numpy as np
import paper
import pytest
from support import HOTEL, MATCHING, MIXED, NETWORK, RECOMMENDATION, assert_same, revenue, steps

from ibol_agents import IBOL, UCB, BatchAgent, Known, compare, describe, from_policy, make, stress
from ibol_agents.arena.playing.episode import play_compiled, play_stepwise
from ibol_agents.oracles.index import IndexState
from ibol_envs import DataWarning, RecommendationProblem, SequentialOffersProblem, optimum
from ibol_envs.core.scratch import new_scratch
from ibol_envs.core.step import CLOSES, OPENS
from ibol_envs.core.tally import new_tally

LEARNERS = ["ibol-ucb", "ibol-ts", "ibol-pooled", "ibol-learned", "ppo", "dual-descent", "lp-resolve"]
MIXED_MATCHING, MIXED_RECOMMENDATION = MIXED[:2]


@pytest.mark.parametrize(
    ("env_id", "name"),
    [
        *((MATCHING, name) for name in LEARNERS if name not in ("dual-descent", "lp-resolve", "ibol-ts")),
        (HOTEL, "ibol-ts"),
        (NETWORK, "dual-descent"),
        (NETWORK, IBOL(lambda used: used**2, Known())),
    ],
)
def test_the_compiled_loop_equals_the_stepwise_one(env_id, name, monkeypatch):
    monkeypatch.setattr("ibol_agents.potentials.function._AHEAD", 4)
    agent = make(name) if isinstance(name, str) else name
    for seed, delay in enumerate([1, 23, 500]):
        env = gym.make(env_id, horizon=300, reveal_horizon=True, delay=delay)
        instance = env.unwrapped.scenario.replay(seed)
        fast, plain = play_compiled(agent, instance, seed, True), play_stepwise(env, agent, instance, seed, True)
        assert_same((fast.actions, fast.curve), (plain.actions, plain.curve))


def test_ucb_counts_open_offers_as_a_plain_transcription_does():
    problem = RecommendationProblem([10**6] * 3, [1.0, 1.1, 0.9], n_segments=1)
    agent, rng, observation = make("greedy-ucb"), np.random.default_rng(0), problem.observation(0, [10**6] * 3)
    agent.reset(problem, 0)
    successes, trials, unanswered = np.zeros(3), np.zeros(3), []
    for t in range(1, 600):
        rates, counted = successes / np.maximum(trials, 1), trials + np.bincount(unanswered, minlength=3)
        indices = [paper.lazy_ucb(rate * n, n, t, 0) for rate, n in zip(rates, counted, strict=True)]
        unanswered.append(action := agent.act(observation))
        assert action == np.argmax(problem.rewards * indices)
        while unanswered and rng.random() < 0.45:  # In any order.
            product = unanswered.pop(rng.integers(len(unanswered)))
            bought = rng.random() < [0.3, 0.2, 0.5][product]
            agent.update(observation, product, np.eye(3, dtype=int)[product] * bought)
            trials[product], successes[product] = trials[product] + 1, successes[product] + bought


@pytest.mark.parametrize("name", ["ibol-ucb", "ibol-pooled", "ibol-learned"])
def test_offers_without_answers_are_spread_over_equal_products(name):
    problem, agent = RecommendationProblem([50, 50, 50], [1.0] * 3, n_segments=1), make(name)
    agent.reset(problem, 0)
    offers = [agent.act(problem.observation(0, [50, 50, 50])) for _ in range(90)]
    assert np.bincount(offers, minlength=3)[:3].min() >= 20


@pytest.mark.parametrize("name", ["ibol-ucb", "ibol-pooled", "ppo"])
def test_the_order_of_answers_leaves_no_trace_and_an_overruled_offer_closes_too(name):
    env = gym.make(MATCHING, horizon=200, capacity=999)
    agent, (observation, _), answers = make(name), env.reset(seed=0), []
    agent.reset(env.unwrapped.problem, 0)
    for t in range(100):
        action = agent.act(observation)
        action = t % 25 if t % 3 == 0 else action
        following, _, _, _, info = env.step(action)
        answers.append((observation, action, info["outcome"]))
        observation = following
    shuffled = pickle.loads(pickle.dumps(agent))
    for answer, place in zip(answers, np.random.default_rng(0).permutation(100), strict=True):
        agent.update(*answer), shuffled.update(*answers[place])
    assert_same(agent.oracle.state.tally, shuffled.oracle.state.tally)
    assert not agent.oracle.state.pending.any() and not shuffled.oracle.state.pending.any()
    assert agent.act(observation) == shuffled.act(observation)


def test_a_sale_that_ends_an_offer_early_leaves_no_trial_pending():
    class BothInTurn:
        """A user's model with one action, which tries option 0 and, after a refusal, option 1."""

        def evidence(self, context, action, sold, count, options, hits):
            options[:2], hits[:2] = [0, 1], [count > 0, False]
            return 1 if count else 2

    state, rules, scratch = (
        IndexState(new_tally(2), np.zeros(2), new_tally(2), np.zeros(2)),
        BothInTurn(),
        new_scratch(1, 2, 2),
    )
    for change in (OPENS, CLOSES):
        state.count_open(rules, None, scratch.action, change, scratch)
    state.learn(rules, None, 1, scratch)
    assert state.shown.trials.tolist() == [1, 0]


def test_stock_is_held_for_open_offers_and_freed_by_refusals():
    env = gym.make(RECOMMENDATION, probabilities=[[1, 1]], rewards=[1, 0.01], capacity=[5, 99], delay=50)
    agent, (observation, _) = make("ib-known"), env.reset(seed=0)
    agent.reset(env.unwrapped.problem, 0), agent.reveal(env.unwrapped.instance)
    offers = [agent.act(observation) for _ in range(30)]
    assert offers[:5] == [0] * 5 and offers[-15:] == [1] * 15
    for _ in range(offers.count(0)):
        agent.update(observation, 0, [0, 0])
    assert agent.act(observation) == 0


def test_answers_that_had_no_offer_count_for_holds_as_any_others():
    problem = RecommendationProblem([10**4], [1.0], n_segments=1).with_delay(50)
    observation, agent = problem.observation(0, [10**4]), make("ibol-ucb")
    agent.reset(problem, 0)
    for customer in range(1000):
        agent.update(observation, 0, [customer % 10 == 0])
    for _ in range(500):
        agent.act(observation)
    assert agent._episode.tracker.stock.used[0] == pytest.approx(50, abs=15)


@pytest.mark.parametrize(("chance", "capacity"), [(1.0, 20), (0.05, 10)])
def test_history_tells_how_much_stock_an_open_offer_will_take(chance, capacity):
    problem = RecommendationProblem([capacity, 10**4], [1.0, 0.1], n_segments=1).with_delay(10**3)
    observation, agent = problem.observation(0, problem.capacities), make("ibol-pooled")
    agent.reset(problem, 0)
    for row in range(4000):
        agent.observe(observation, row % 2, np.eye(2, dtype=int)[row % 2] * (row % 40 < 40 * chance))
    offers = [agent.act(observation) for _ in range(600)]
    assert offers.count(0) * chance == pytest.approx(capacity, rel=0.25)


def ratios(env_id, agents, delay):
    settings = {"delay": delay, "reveal_horizon": True}
    rows = compare(env_id, agents, 100, seed=7, env_kwargs=settings).episodes
    return (rows["revenue"] / rows["optimum"]).groupby(rows["agent"]).mean()


def test_a_delay_costs_little_on_mixed_markets():
    robust = ["ibol-pooled", "ibol-learned", "dual-descent"]
    instant, longest = ratios(MIXED_MATCHING, [*robust, "ib-known"], 0), ratios(MIXED_MATCHING, ["ib-known"], 500)
    assert longest["ib-known"] > instant["ib-known"] - 0.01
    assert (ratios(MIXED_MATCHING, robust, 200)[robust] > instant[robust] - 0.04).all()


@pytest.mark.parametrize("name", ["dual-descent", "lp-resolve"])
def test_pacing_follows_the_stock_while_updates_lag(name):
    def ratio(lag, seed):
        env, agent, unanswered = gym.make(HOTEL, horizon=600, reveal_horizon=True), make(name), deque()
        (observation, _), earned = env.reset(seed=seed), 0.0
        agent.reset(env.unwrapped.problem, seed)
        for _ in range(600):
            following, reward, _, _, info = env.step(action := agent.act(observation))
            unanswered.append((observation, action, info["outcome"]))
            if len(unanswered) > lag:
                agent.update(*unanswered.popleft())
            observation, earned = following, earned + reward
        return earned / optimum(env.unwrapped.instance).value

    assert np.mean([ratio(200, seed) - ratio(0, seed) for seed in range(20, 26)]) > -0.03


class Listening:
    """A user's oracle, or a whole agent, that keeps what it is told."""

    def reset(self, problem, seed):
        self.offered, self.told = [], []

    def choose(self, observation, values=None):
        self.offered.append((observation["context"].tolist(), len(self.offered) % 25))
        return self.offered[-1][1]

    act = choose

    def update(self, observation, action, outcome):
        self.told.append((observation["context"].tolist(), action))
        assert self.told == self.offered[: len(self.told)] or not self.offered
        assert len(self.offered) - len(self.told) == 6 or not self.offered


class Counting(BatchAgent):
    """Plays by what it has been told, so a row of answers that is out of place changes its revenue."""

    def reset_batch(self, problem, seeds):
        self.sales = np.zeros(len(seeds), int)

    def act_batch(self, observations):
        return (self.sales + observations[:, 5:10].argmax(axis=1) * 5) % 25

    def update_batch(self, observations, actions, outcomes):
        self.sales += (outcomes.sum(axis=1) * (actions + observations[:, 5:10].sum(axis=1))).astype(int)


def test_users_agents_hear_each_answer_with_the_offer_that_it_answers():
    def stacked(observations):
        return (observations.sum(axis=(1, 2)) * 1000).astype(int) % 25

    settings = {"horizon": 60, "capacity": 3, "delay": 6}
    wrapped = from_policy(stacked, wrappers=[lambda env: gym.wrappers.FrameStackObservation(env, 3)])
    agents = {"agent": Listening(), "oracle": IBOL(oracle=Listening()), "batch": Counting(), "wrapped": wrapped}
    for row in compare(MATCHING, agents, 3, env_kwargs=settings).episodes.itertuples():
        assert row.revenue == revenue(gym.make(MATCHING, **settings), agents[row.agent], row.seed) > 0


def test_stress_takes_a_delay_and_regret_refuses_one():
    settings = {"horizon": 200, "delay": 150}
    worst = stress(MATCHING, "greedy-known", settings, budget=8, search_episodes=1, episodes=2)
    assert 0 < worst.ratio < 0.9
    assert "answers 150 customers later" in worst.describe()
    with pytest.raises(ValueError, match="answer late"):
        compare(MATCHING, ["ibol-ucb"], 1, env_kwargs=settings, regret=True)


def test_a_time_limit_that_leaves_answers_unpaid_gets_a_warning():
    with pytest.warns(DataWarning, match="last 6 customers answer.*horizon"):
        compare(MATCHING, [Listening()], 1, env_kwargs={"horizon": 60, "delay": 6, "max_episode_steps": 20})
    whole = describe(MATCHING, {"horizon": 60, "delay": 6, "max_episode_steps": 60}).assumptions
    assert [line for line in whole if "answer" in line] == [whole[-1]] and "6 customers later" in whole[-1]


def history(env, seed, rows):
    """Random offers to the customers of this seed's market, with other luck."""
    instance, found = env.unwrapped.scenario.replay(seed), []
    while len(found) < rows:
        replayed = dataclasses.replace(instance, key=np.uint64(len(found) + 1))
        observation, ended = env.reset(options={"instance": replayed})[0], False
        env.action_space.seed(len(found))
        while not ended:
            following, _, ended, _, info = env.step(action := env.action_space.sample())
            found.append((observation, action, info["outcome"]))
            observation = following
    return found[:rows]


class Informed:
    def __init__(self, agent, rows):
        self.agent, self.rows, self.act, self.update = agent, rows, agent.act, agent.update

    def reset(self, problem, seed):
        self.agent.reset(problem, seed)
        for row in self.rows:
            self.agent.observe(*row)


def test_every_learner_gains_from_history():
    env, gains = gym.make(MIXED_RECOMMENDATION, horizon=500, reveal_horizon=True), {name: [] for name in LEARNERS}
    for seed in range(8):
        rows, best = history(env, seed, 3000), optimum(env.unwrapped.instance).value
        for name in LEARNERS:
            gains[name] += [(revenue(env, Informed(make(name), rows), seed) - revenue(env, make(name), seed)) / best]
    assert [name for name in LEARNERS if np.mean(gains[name]) < 0.02] == []


def test_the_hotels_chain_has_reached_the_posterior_when_history_ends():
    env, agent = gym.make(HOTEL, capacity=10**6, uncertainty=3, no_purchase_weight=5), make("ibol-ts")
    informed, instance = Informed(agent, history(env, 0, 5000)), env.unwrapped.instance

    def error():
        chances = (one.reshape(8, 8) / (5 + one.reshape(8, 8)) for one in (agent.oracle.estimates(), instance.truth))
        return np.abs(np.subtract(*chances)).mean()

    agent.reset(instance.problem, 0)
    before = error()
    informed.reset(instance.problem, 0)
    assert error() < before / 2


@pytest.mark.parametrize("name", ["dual-descent:oracle=known", "lp-resolve:oracle=known", "ib-known", "random"])
def test_history_moves_neither_the_stock_nor_the_clock(name):
    env = gym.make(MATCHING, horizon=300, reveal_horizon=True)
    informed = Informed(make(name), history(env, 1, 1000))
    if hasattr(informed.agent, "reveal"):
        informed.reveal = informed.agent.reveal
    assert [step[1] for step in steps(env, informed, 1)] == [step[1] for step in steps(env, make(name), 1)]


def test_history_reaches_a_users_oracle_by_observe_or_else_by_update():
    class WithObserve(Listening):
        def observe(self, observation, action, outcome):
            self.told.append("history")

    class Subclass(UCB):
        def update(self, observation, action, outcome):
            super().update(observation, action, outcome)
            self.heard = True

    env = gym.make(MATCHING, horizon=30)
    rows, oracles = history(env, 0, 30), (Listening(), WithObserve(), Subclass())
    for oracle in oracles:
        Informed(IBOL(oracle=oracle), rows).reset(env.unwrapped.problem, 0)
    assert oracles[0].told == [(observation["context"].tolist(), action) for observation, action, _ in rows]
    assert oracles[1].told == ["history"] * 30
    assert oracles[2].heard and oracles[2].state.tally.successes.sum() == sum(row[2].sum() for row in rows)


def test_a_batch_agent_takes_history_from_a_time_without_delays_and_only_after_reset():
    rows, agent = history(gym.make(MATCHING, horizon=30), 0, 30), Counting()
    with pytest.raises(RuntimeError, match=r"call agent\.reset"):
        agent.observe(*rows[0])
    Informed(agent, rows).reset(gym.make(MATCHING, horizon=30, delay=3).unwrapped.problem, 0)
    expected = sum(outcome.sum() * (action + seen["context"].sum()) for seen, action, outcome in rows)
    assert agent.sales[0] == expected > 0


@pytest.mark.parametrize("agent", [make("ibol-ts"), Counting()], ids=["built in", "batch"])
@pytest.mark.parametrize(
    ("context", "action", "outcome", "cause"),
    [
        ([1, 0], 9, [0, 0], "outside the action space"),
        ([1, 0], 0, [np.nan, 0], "outcome must be 0 or 1"),
        ([1, 0], 0, np.int8([2, 0]), "outcome must be 0 or 1"),
        ([1, 0], 0, [1], "outcome must be 0 or 1"),
        ([1, 0], 0, [0, 1], "was not offered"),
        *((context, 0, [1, 0], "stands for no customer") for context in ([0, 0], [1, 1], [np.nan, 1])),
    ],
)
def test_a_bad_row_of_history_is_refused(agent, context, action, outcome, cause):
    problem = RecommendationProblem([9, 9], 1.0, n_segments=2)
    agent.reset(problem, 0)
    with pytest.raises(ValueError, match=cause):
        agent.observe(problem.observation(0, [9, 9]) | {"context": np.float32(context)}, action, outcome)


def test_an_answer_closes_its_own_offer_even_if_the_customer_was_shown_less():
    problem, oracle = SequentialOffersProblem([9, 9, 9], 1.0, 2, patience=[1, 2]).with_delay(5), Listening()
    lists, agent, observation = [[0, 1], [2, 1]], IBOL(oracle=oracle), problem.observation(0, [9, 9, 9])
    oracle.choose, oracle.update = lambda *_: lists.pop(0), lambda *_: None
    agent.reset(problem, 0)
    _, second = agent.act(observation), agent.act(observation)
    agent.update(observation, second, [0, 0, 0])
    assert agent._episode.tracker.holds.resources["open_ticks"].nonzero()[0].tolist() == [0]
