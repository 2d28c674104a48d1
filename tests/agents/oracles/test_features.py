"""The oracles for customers with features."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import paper
import pytest
from sklearn.base import BaseEstimator
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.feature_selection import SelectKBest, chi2
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from support import CONTEXTUAL, CONTEXTUAL_MIXED, MATCHING, instance_of, real_data, revenue, steps

from ibol_agents import IBOL, AgentError, Greedy, LinUCB, Logistic, Regression, Resolving, compare, make
from ibol_agents.arena.playing.audit import expected_revenue
from ibol_agents.arena.playing.episode import play_compiled
from ibol_envs import ContextualProblem, optimum


def ratios(env_id, agents, episodes, **settings):
    return compare(env_id, agents, episodes, 11, settings).summary()["ratio"]


@pytest.mark.parametrize(("charge", "delay"), [("sale", 0), ("offer", 0), ("offer", 9)])
def test_every_decision_of_linucb_is_a_plain_transcriptions(charge, delay):
    env = gym.make(CONTEXTUAL, n_resources=3, n_features=4, horizon=400, capacity=60, charge=charge, delay=delay)
    rewards, offers = env.unwrapped.problem.rewards, []
    offered, answered, sums = np.tile(np.eye(5), (3, 1, 1)), np.tile(np.eye(5), (3, 1, 1)), np.zeros((3, 5, 1))
    for t, (observation, action, _, outcome) in enumerate(steps(env, make("ibol-linucb"), 2)):
        x, used = np.r_[1, observation["features"]], np.rint(60 - 60 * observation["inventory"].astype(float)) / 60
        indices = np.linalg.solve(answered, sums)[..., 0] @ x + 0.5 * np.sqrt(np.linalg.inv(offered) @ x @ x)
        prices = rewards * np.array([paper.psi(w, 0) for w in used])
        scores = (indices * (rewards - prices) if charge == "sale" else indices * rewards - prices) * (used < 1)
        assert action == (scores.argmax() if scores.max() > 0 else 3)
        offers.append((x, action))
        if action < 3:
            offered[action] += np.outer(x, x)
        if t >= delay and offers[t - delay][1] < 3:
            x, product = offers[t - delay]
            answered[product] += np.outer(x, x)
            sums[product, :, 0] += x * outcome[product]


def test_an_offer_that_the_user_overruled_leaves_no_trace_in_linucb():
    problem, rng = ContextualProblem([50, 50], 1, 2), np.random.default_rng(0)
    overruled, told = make("ibol-linucb"), make("ibol-linucb")
    overruled.reset(problem, 0), told.reset(problem, 0)
    for t in range(40):
        observation, outcome = problem.observation(rng.normal(size=2), [50, 50]), [0, t % 3 == 0 and t % 2]
        overruled.act(observation)
        overruled.update(observation, t % 2, outcome), told.observe(observation, t % 2, outcome)
    np.testing.assert_allclose(overruled.oracle.state.offered[:14], told.oracle.state.offered[:14], atol=1e-9)
    assert overruled.oracle.predict([[1, 2]]).tolist() == told.oracle.predict([[1, 2]]).tolist()


def test_the_logistic_posterior_takes_one_newton_step_a_customer():
    env, agent = gym.make(CONTEXTUAL, n_resources=2, n_features=4, horizon=300), make("ibol-logistic")
    precisions, means = np.tile(np.diag([1 / 4, 2, 2, 2, 2]), (2, 1, 1)), np.zeros((2, 5))
    for observation, action, _, outcome in steps(env, agent, 0):
        if action < 2:
            x = np.r_[1, observation["features"]]
            chance = 1 / (1 + np.exp(-means[action] @ x))
            precisions[action] += chance * (1 - chance) * np.outer(x, x)
            means[action] += np.linalg.solve(precisions[action], x * (outcome[action] - chance))
    np.testing.assert_allclose(agent.oracle.predict(np.eye(4)), 1 / (1 + np.exp(-means[:, 0] - means[:, 1:].T)))


def test_the_logistic_oracle_draws_at_half_the_posterior_deviation():
    """With the prior, each logit is normal with variance (4 + 2 x²) / 4, and product 0 needs to double the chance."""
    problem, agent = ContextualProblem([9, 9], [1, 2], 1), IBOL(Greedy(), Logistic())
    agent.reset(problem, 0)
    observation = problem.observation([2.0], [9, 9])
    chances = 1 / (1 + np.exp(-np.sqrt(3) * np.random.default_rng(0).normal(size=(2, 10**6))))
    share = np.mean([agent.act(observation) == 0 for _ in range(20_000)])
    assert share == pytest.approx(np.mean(chances[0] > 2 * chances[1]), abs=0.012)


@pytest.mark.parametrize("oracle", [LinUCB, Logistic])
def test_a_million_nearly_collinear_customers_leave_the_fit_accurate(oracle):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(10**6, 1)) + rng.normal(size=(10**6, 4)) * [0, 0, 1e-6, 1e-3]
    instance = instance_of(CONTEXTUAL, customers=table, truth=lambda x: 1 / (1 + np.exp(-x[:, 0])))
    agent, x = IBOL(oracle=oracle(width=1e3 if oracle is LinUCB else 0.5)), instance.contexts
    trace = play_compiled(agent, instance, 0, keep_actions=True)
    terms, chances = np.c_[np.ones(10**6), x], instance.probabilities
    assert not trace.actions.any()
    linear = (terms[:500] @ np.linalg.solve(terms.T @ terms + np.eye(5), terms.T @ chances)).clip(0, 1)
    np.testing.assert_allclose(agent.oracle.predict(x[:500]), linear if oracle is LinUCB else chances[:500], atol=0.005)


def test_on_linear_markets_the_features_pay():
    agents, found = ["ibol-linucb", "ibol-logistic", "ibol-ts"], np.zeros((30, 4))
    for seed, row in enumerate(found):
        market = paper.linear_market(seed)
        instance = instance_of(CONTEXTUAL, seed, **market)
        row[:3] = [play_compiled(make(name), instance, seed).revenue / optimum(instance).value for name in agents]
        instance = instance_of(CONTEXTUAL, seed, **market | {"capacity": 120}, charge="offer", reveal_horizon=True)
        row[3] = play_compiled(make("dual-descent:oracle=known"), instance, seed).revenue / optimum(instance).value
    linucb, logistic, blind, budgeted = found.mean(axis=0)
    assert min(linucb, logistic) > 0.90
    assert blind < 0.75
    assert budgeted > 0.94


@pytest.mark.parametrize("rate", [1, 0.02, 0.002])
def test_a_budget_of_offers_is_paced_at_any_rate_of_response(rate):
    chances = rate * np.random.default_rng(0).random((20_000, 2))
    market = {"customers": chances[:, :1], "truth": lambda _: chances, "capacity": 2000, "reveal_horizon": True}
    instance = instance_of(CONTEXTUAL, charge="offer", **market)
    for name in ("dual-descent:oracle=known", "lp-resolve:oracle=known"):
        actions = play_compiled(make(name), instance, 0, keep_actions=True).actions
        assert expected_revenue(instance, actions) > 0.95 * optimum(instance).value


def test_a_flexible_learner_beats_the_linear_ones_where_the_truth_is_folded():
    squares = IBOL(oracle=Regression(make_pipeline(PolynomialFeatures(), Ridge(30))), name="squares")
    found = ratios(CONTEXTUAL_MIXED, [squares, "ibol-linucb", "ibol-logistic"], 4, nonlinear=1, horizon=3000, stock=2)
    assert found["squares"] > max(found["ibol-linucb"], found["ibol-logistic"]) + 0.05


def test_extra_trees_make_at_most_200_mistakes_on_shuttle():
    market = {"customers": real_data("shuttle.csv.gz"), "label": "Class", "order": "shuffled", "horizon": 10_000}
    assert ratios(CONTEXTUAL, [IBOL(oracle=Regression(ExtraTreesRegressor(10)))], 1, **market).item() >= 0.98


class Spy(BaseEstimator):
    calls = []  # noqa: RUF012

    def __init__(self, result=0.5):
        self.result = result

    def fit(self, features, sales):
        self.calls.append(("fit", len(features)))

    def predict(self, features):
        self.calls.append(("predict", len(features)))
        return np.full(len(features), self.result)


def test_regression_fits_as_the_customers_grow_by_a_tenth_and_predicts_in_batches():
    Spy.calls.clear()
    ratios(CONTEXTUAL, [IBOL(oracle=Regression(Spy()))], 1, n_resources=1, horizon=10_000, capacity=10**6)
    fits = np.array([rows for call, rows in Spy.calls if call == "fit" and rows > 100])
    np.testing.assert_allclose(fits[1:] / fits[:-1], 1.1, atol=0.01)
    assert fits[-1] > 9000
    assert len(Spy.calls) < 250


@pytest.mark.parametrize("charge", ["sale", "offer"])
def test_regression_explores_by_inverse_gap_weighting(charge):
    problem = ContextualProblem([9, 9, 9, 9], [2, 2, 1, 2], 1, charge=charge)
    agent = IBOL(Greedy(), Regression(Spy(), gamma=0.01, growth=100))
    agent.reset(problem, 0)
    observation = problem.observation([0], [9, 9, 9, 0])
    for product, sold in [(0, 1), (1, 0), (2, 1)] * 200:
        agent.observe(observation, product, np.eye(4)[product] * sold)
    k = 5 if charge == "offer" else 4
    rates = 0.01 * np.sqrt(k * np.arange(601, 6601))
    expected = [0, np.mean(1 / (k + rates)), np.mean(1 / (k + rates / 2)), 0, np.mean(1 / (k + rates)) * (k - 4)]
    expected[0] = 1 - sum(expected)
    assert np.bincount([agent.act(observation) for _ in rates], minlength=5) / 6000 == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("agent", "market"),
    [
        (IBOL(oracle=Regression(KNeighborsRegressor(), growth=0.5)), {"delay": 5}),
        (IBOL(Resolving(3), Regression(ExtraTreesRegressor(2), growth=0.5)), {}),
        (IBOL(oracle=Regression(LogisticRegression(), growth=0.5)), {}),
        ("lp-resolve:oracle=linucb", {"delay": 5}),
        ("dual-descent:oracle=known", {"charge": "offer", "delay": 5}),
        (
            "lp-resolve:oracle=known",
            {"customers": np.zeros((80, 1)), "truth": lambda x: np.eye(2)[np.arange(80) // 50]},
        ),
    ],
)
def test_compare_equals_a_loop_of_ones_own(agent, market):
    market = market | {"horizon": 80, "capacity": 15, "n_resources": 2, "reveal_horizon": True}
    (row,) = compare(CONTEXTUAL, [agent], 1, env_kwargs=market).episodes.itertuples()
    own = make(agent) if isinstance(agent, str) else agent
    assert revenue(gym.make(CONTEXTUAL, **market), own, row.seed, row.agent_seed) == row.revenue


def test_regression_resumes_from_a_pickle_and_leaves_its_estimator_unfitted():
    env, estimator = gym.make(CONTEXTUAL, horizon=60, n_resources=2), Ridge()
    played = steps(env, agent := IBOL(oracle=Regression(estimator)), 0)
    observations = [step[0] for step in played][:20]
    twins = [agent, copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))]
    assert len({tuple(map(twin.act, observations)) for twin in twins}) == 1
    assert not hasattr(estimator, "coef_")


@pytest.mark.parametrize(("estimator", "message"), [(Spy(np.nan), "finite number"), (Ridge(alpha=-1), "alpha")])
def test_an_estimator_at_fault_stops_the_episode(estimator, message):
    with pytest.raises(AgentError, match=message):
        ratios(CONTEXTUAL, [IBOL(oracle=Regression(estimator))], 1, horizon=100)


def test_a_fit_that_fails_for_want_of_rows_waits_for_more_and_history_counts_at_once():
    problem = ContextualProblem([9], 1, 2)
    agent = IBOL(oracle=Regression(make_pipeline(SelectKBest(chi2, k=1), KNeighborsRegressor())))
    for rows, chances in [(4, [0.5, 0.5]), (40, [0, 1])]:
        agent.reset(problem, 0)
        for row in range(rows):
            agent.observe(problem.observation([row % 2, 1], 9), 0, [row % 2])
        assert agent.oracle.predict([[0, 1], [1, 1]]).ravel().tolist() == chances


def test_misuse_is_named_and_teaches_nothing():
    with pytest.raises(ValueError, match="fit and predict"):
        Regression(Ridge)
    with pytest.raises(ValueError, match="needs customers with features"):
        compare(MATCHING, ["ibol-linucb"])
    env, agent, known = gym.make(CONTEXTUAL), make("ibol-linucb"), make("ib-known")
    observation, _ = env.reset(seed=0)
    agent.reset(env.unwrapped.problem, 0), known.reset(env.unwrapped.problem, 0), known.reveal(env.unwrapped.instance)
    spoiled = observation | {"features": np.full(8, np.nan, np.float32)}
    for call in (agent.act, lambda seen: agent.update(seen, 0, np.eye(5)[0])):
        with pytest.raises(ValueError, match="A feature must be a number"):
            call(spoiled)
    assert not agent.oracle.predict(np.ones((1, 8))).any()
    with pytest.raises(ValueError, match="this is none of them"):
        known.act(env.reset(seed=1)[0])
