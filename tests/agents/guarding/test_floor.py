"""The guard's rule against a plain transcription, its theorem step by step, and attempts to get below the floor."""

import dataclasses
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import paper
import pytest
from scipy import stats
from support import CONTEXTUAL, HOTEL, MATCHING, MIXED, NETWORK, short_env, steps

from ibol_agents import IBOL, Known, compare, guard, multi_price_ratio, stress
from ibol_agents.arena.playing.episode import play_compiled
from ibol_envs import MatchingProblem, optimum

PASSING, GREEDY = IBOL(lambda used: 1.0, Known()), IBOL(lambda used: 0.0, Known())
BAD_ADVICE = {
    "passes": PASSING,
    "is greedy": GREEDY,
    "stops at a third of the stock": IBOL(lambda used: float(used > 0.33), Known()),
    "sells the scarcest first": IBOL(lambda used: 0.99 * (1 - used), Known()),
}
"""All have the same types, so one compiled loop serves them."""
TWO_FARES = pd.DataFrame({"type": ["low", "high"], "resource": "seat", "reward": [1, 4], "probability": [0.9, 0.6]})


class Erratic:
    """Passes or plays at random, in long spells."""

    def reset(self, problem, seed):
        self.problem, self.served = problem, 0
        problem.action_space.seed(seed)

    def act(self, observation):
        self.served += 1
        self.advised = self.problem.pass_action if self.served // 60 % 2 else self.problem.action_space.sample()
        return self.advised

    def update(self, observation, action, outcome):
        pass


class Passing(Erratic):
    def act(self, observation):
        return self.problem.pass_action


@pytest.mark.parametrize(("floor", "slack"), [(0.5, 0), (0.63, 0), (0.6, 1)])
def test_every_decision_is_the_rules(floor, slack):
    r, b = np.array([1, 2.03, 1.57]), np.array([60, 150, 90])
    env = gym.make(MATCHING, n_resources=3, n_arms=2, horizon=900, rewards=r, capacity=b, arrivals="triangular")
    advice, used, seen, earned, gains, due, ways = Erratic(), np.zeros(3), [], 0.0, 0.0, 0, set()

    def stock_term(used):
        return sum(b[i] * r[i] * paper.psi(used[i] / b[i], 0) for i in range(3))

    def covered(slack):
        bound = stock_term(used) + gains
        return earned + slack * math.sqrt(r.max() * (bound + r.max())) >= floor * bound

    agent = guard(advice, floor, "known", slack)
    for t, (observation, action, reward, outcome) in enumerate(steps(env, agent, 0), 1):
        p, x = env.unwrapped.instance.probabilities, observation["context"]
        worth = np.array([r[i] * (1 - paper.psi(used[i] / b[i], 0)) * (used[i] < b[i]) for i in range(3)])[:, None] * p
        seen.append(x)
        gain, (i, arm) = (x[:, None] * worth).max(), divmod(advice.advised, 2)
        gains += gain
        chance = p[i, arm] * x[i] * (used[i] < b[i]) if i < 3 else 0.0
        rise = stock_term(used + np.eye(3)[i % 3]) - stock_term(used)
        pays, own_slack = chance * r[i % 3] >= floor * (gain + chance * rise), slack * (chance > 0)
        if not (covered(own_slack) or pays) and t >= due:
            gains = min(gains, (np.array(seen) * worth.max(axis=1)).max(axis=1).sum())
            due = t + max(t // 16, len(np.unique(seen, axis=0)), 8)
        way = "covered" if covered(own_slack) else "pays" if pays else "balances"
        balancing = (x[:, None] * worth).argmax() if gain > 0 else 6
        assert action == (balancing if way == "balances" else advice.advised)
        ways.add(way)
        earned, used = earned + reward, np.minimum(used + outcome, b)
    assert ways >= ({"covered", "balances"} if slack else {"covered", "pays", "balances"})


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (MATCHING, {"n_resources": 14, "arrivals": "triangular"}),
        (HOTEL, {}),
        (CONTEXTUAL, {}),
        (NETWORK, {"offers": TWO_FARES, "capacity": 90}),
    ],
)
def test_given_the_truth_the_running_bound_covers_opt_and_the_certificate_equals_it(env_id, settings):
    env, agent, earned = gym.make(env_id, horizon=400, **settings), guard(Erratic(), oracle="known", slack=0), 0.0
    for t, (_, _, reward, _) in enumerate(steps(env, agent, 0)):
        if t % 57 == 0:
            instance, certificate = env.unwrapped.instance, agent.certificate
            best = optimum(dataclasses.replace(instance, words=instance.words[: t + 1])).value
            totals = agent._episode.tracker.ledger.totals[0]
            assert totals["stock_term"] + totals["gains"] >= best * (1 - 1e-9)
            assert certificate.bound == pytest.approx(best, rel=1e-6)
            assert certificate.revenue == pytest.approx(earned)  # This customer has yet to answer.
        earned += reward
    assert certificate.unproved is None
    assert 0 < certificate.followed < 1


@pytest.mark.parametrize("prices", [[3], [1, 2], [1, 100], [2, 3, 7]])
@pytest.mark.parametrize("capacity", [1, 2, 7, 300])
def test_sales_by_balancing_add_at_most_their_revenue_over_f_and_one_top_price(prices, capacity):
    """Each unit goes at the price that is worst for the proof."""
    ratio, excess = multi_price_ratio(prices), 0.0
    for sold in range(capacity):
        cost, rise = (phi := paper.phi(prices, sold / capacity)), paper.phi(prices, (sold + 1) / capacity) - phi
        excess += max(ratio * (price - cost + capacity * rise) - price for price in prices if price > cost)
        assert excess <= max(prices)


@pytest.mark.parametrize("advice", BAD_ADVICE)
@pytest.mark.parametrize("floor", [0.5, 0.63])
def test_no_advice_gets_it_below_its_floor_given_the_truth(advice, floor):
    agent = guard(BAD_ADVICE[advice], floor, "known", slack=0)
    trap = {"n_resources": 2, "n_arms": 1, "probabilities": 1, "rewards": [1, 0.99], "capacity": 1000}
    named = {"horizon": 20_000, "capacity": 1000}
    for settings in [trap | {"arrivals": [[1, 1]] * 1000 + [[1, 0]] * 1000}, named, named | {"arrivals": "triangular"}]:
        assert compare(MATCHING, [agent], 4, env_kwargs=settings).summary()["ratio"].item() > floor - 0.02


def test_an_adversary_finds_the_floor_and_nothing_below_it():
    trap = {"n_resources": 2, "n_arms": 1, "probabilities": 1, "rewards": [1, 0.99], "capacity": 1000, "horizon": 2000}
    effort = {"budget": 300, "search_episodes": 1, "episodes": 2}
    assert stress(MATCHING, GREEDY, trap, **effort).ratio < 0.52
    assert 0.58 < stress(MATCHING, guard(GREEDY, 0.6, "known", slack=0), trap, **effort).ratio < 0.7


@pytest.mark.parametrize("advice", BAD_ADVICE)
def test_nor_while_it_learns(advice):
    for arrivals in ("iid", "triangular"):
        results = compare(
            MATCHING, [guard(BAD_ADVICE[advice])], 2, env_kwargs={"horizon": 100_000, "arrivals": arrivals}
        )
        assert results.summary()["ratio"].item() > 0.46


def test_good_advice_is_nearly_free_and_passing_still_earns():
    good = IBOL(lambda used: paper.psi(used, 0), Known())
    rows = compare(MIXED[0], {"bare": good, "guarded": guard(good), "passing": guard(PASSING)}, 150).episodes
    ratios = (rows["revenue"] / rows["optimum"]).groupby(rows["agent"]).mean()
    assert ratios["guarded"] > ratios["bare"] - 0.035
    assert ratios["passing"] > 0.65


def test_the_certificates_bound_fails_no_more_often_than_it_says():
    """One option and ample stock leave the bound no room but its confidence. It is read at 20 moments."""
    settings = {"n_resources": 1, "n_arms": 1, "probabilities": 0.3, "capacity": 1000, "arrivals": [[1]] * 400}
    scenario, episodes, failed, bounds = gym.make(MATCHING, **settings).unwrapped.scenario, 150, 0, []
    for seed in range(episodes):
        instance, agent = scenario.replay(seed), guard(GREEDY, confidence=0.5)
        bounds.append([play_compiled(agent, instance, 0, customers=t).certificate[0] / t for t in range(20, 401, 20)])
        failed += min(bounds[-1]) < 0.3 * instance.problem.rewards[0]
    assert 0 < failed <= stats.binom.ppf(0.999, episodes, 0.5)
    assert np.mean(bounds, axis=0)[-1] < 0.38 * instance.problem.rewards[0]


def test_the_certificates_bound_is_where_the_mixture_rules_a_chance_out():
    problem, agent = MatchingProblem([10**6, 10**6]), guard(Erratic(), confidence=0.9)
    agent.reset(problem, 0)
    for t in range(50):
        agent.update(problem.observation([1, 0], problem.capacities), 0, [t < 10, 0])
    q = agent.certificate.bound / 50
    assert stats.betabinom.pmf(10, 50, 0.5, 0.5) / stats.binom.pmf(10, 50, q) == pytest.approx(2 / 0.1, rel=0.05)
    assert (agent.certificate.revenue, agent.certificate.customers, agent.certificate.followed) == (10, 50, 0)


def test_the_certificate_holds_when_buyers_answer_later_than_the_others():
    problem, agent = MatchingProblem([5000]).with_delay(200), guard(Passing(), floor=0.6)
    agent.reset(problem, 0)
    observation, offers = problem.observation([1], [5000]), 0
    for _ in range(400):
        offers += (action := agent.act(observation)) == 0
        if action == 1 or offers % 2:  # Every second offer will sell, but those answers have yet to come.
            agent.update(observation, action, [0])
    assert offers > 100
    assert 200 < agent.certificate.bound < 270


def test_stock_that_comes_back_adds_to_the_certificates_bound():
    problem, agent, left = MatchingProblem([100]), guard(Passing()), 100
    agent.reset(problem, 0)
    for t in range(1, 1001):
        action = agent.act(observation := problem.observation([1], [left]))
        agent.update(observation, action, [action == 0])
        left -= action == 0
        assert t != 99 or agent.certificate.unproved is None
        left = 100 if t % 100 == 0 < 1000 - t else left
    assert agent.certificate.revenue > 300
    assert agent.certificate.bound == pytest.approx(agent.certificate.revenue + left)
    assert "come back" in agent.certificate.unproved


def test_a_floor_above_what_is_proved_is_refused_with_the_highest():
    with pytest.raises(ValueError, match=r"above 0\.6321"):
        guard("random", floor=0.64)
    problem = gym.make(NETWORK, offers=TWO_FARES, capacity=90).unwrapped.problem
    highest, usual = multi_price_ratio([1, 4]), guard(Erratic(), oracle="known")
    with pytest.raises(ValueError, match=f"above {str(highest)[:6]}"):
        guard(Erratic(), floor=0.5).reset(problem, 0)
    guard(Erratic(), floor=float(str(highest)[:6])).reset(problem, 0)
    usual.reset(problem, 0)
    assert usual._episode.tracker.ledger.floor == pytest.approx(highest)


@pytest.mark.parametrize(
    ("env_id", "settings", "oracle", "reason"),
    [
        (MATCHING, {}, None, None),
        (NETWORK, {"offers": TWO_FARES, "capacity": 9}, None, None),
        (MATCHING, {}, "ts", "oracle ts"),
        (MATCHING, {"delay": 3}, "known", "late"),
        (HOTEL, {}, None, "hotel"),
        (NETWORK, {}, "known", "several resources"),
        (CONTEXTUAL, {}, None, "features"),
        (CONTEXTUAL, {"charge": "offer"}, "known", "refused"),
    ],
)
def test_a_case_outside_the_theorem_is_marked(env_id, settings, oracle, reason):
    found = guard(oracle=oracle).terms.described(short_env(env_id, **settings).unwrapped.problem)["unproved"]
    assert found is None if reason is None else reason in found
