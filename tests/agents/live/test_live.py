"""`Live`, against books that are kept by hand and against an agent in its own loop."""

import math
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support import CONTEXTUAL, HOTEL, MATCHING, NETWORK, RECOMMENDATION, ROOT, SEQUENTIAL, assert_same, instance_of

from ibol_agents import AGENTS, IBOL, Live, Receipt, from_policy, make, replay, warm
from ibol_envs import DataWarning, RecommendationProblem, read_log

pytestmark = [pytest.mark.usefixtures("in_scratch_folder"), pytest.mark.filterwarnings("error::ibol_envs.DataWarning")]

AGENT = "ibol-klucb"
"""It plays every model, and draws nothing."""


def cafe(tea=3, cake=2):
    return RecommendationProblem([tea, cake], [3.0, 5.0], 2).named(["tea", "cake"], ["students", "teachers"])


def offers_of(shop, offer, count):
    decisions = (shop.decide("students") for _ in range(200))
    return [decision for decision, _ in zip((d for d in decisions if d.offer == offer), range(count), strict=False)]


def outcome_of(instance, t, action, luck):
    problem, scratch = instance.problem, instance.problem.new_scratch()
    problem.encode(action, scratch.action)
    count = problem.rules.draw(instance.truth, instance.words[t], scratch.action, luck, scratch.sold)
    return np.isin(np.arange(problem.n_products), scratch.sold[:count]) * 1


def busy_day(path, instance, agent, restarts):
    """Answers come late and out of order, between restocks and new prices. Checks the stock, and returns the offers."""
    problem, rng, waiting, offers = instance.problem, np.random.default_rng(0), [], []
    shop, left, n_late = Live(path, problem, agent, explore=0.2, seed=1), problem.capacities.astype(float), 0
    item, resource, amount = problem.usage
    for t in range(instance.horizon):
        waiting.append((t, decision := shop.decide(instance.contexts[t])))
        offers.append((np.ravel(decision.action).tolist(), decision.propensity))
        if problem.charge == "offer" and decision.action != problem.pass_action:
            left[decision.action] -= 1
        while waiting and rng.random() < 0.48:
            then, decision = waiting.pop(rng.integers(len(waiting)))
            outcome = outcome_of(instance, then, decision.action, rng.random() / 2)
            first = 0 if problem.sells_units else problem.first_offer[instance.contexts[then]]
            uses = (item == first + outcome.argmax()) * outcome.any() * (problem.charge == "sale")
            fits = bool((left[resource[uses]] >= amount[uses]).all())
            assert shop.record(decision.id, outcome) == Receipt(outcome.any() and fits, not fits)
            left[resource[uses]] -= amount[uses] * fits
            n_late += not fits
        if t % 45 == 44:
            shop.restock({0: (units := int(rng.integers(9)))})
            left[0] += units
        if t == 70:
            shop.reprice(problem.rewards * rng.uniform(0.5, 2, len(problem.rewards)))
        if restarts and t % 31 == 0:
            shop = Live(path)
        assert list(shop.remaining.values()) == left.tolist()
        assert left.min() >= 0
    assert shop.pending == sorted(decision.id for _, decision in waiting)
    assert n_late > 0 or problem.charge == "offer"
    return offers


@pytest.mark.parametrize(
    ("env_id", "settings", "agent"),
    [
        (MATCHING, {"capacity": 4}, AGENT),
        (NETWORK, {"capacity": 3}, AGENT),
        (CONTEXTUAL, {"capacity": 15, "charge": "offer"}, AGENT),
        (HOTEL, {"capacity": 3, "max_offers": 3}, "ibol-ts"),
        (RECOMMENDATION, {"capacity": 4}, "guard:agent=lp-resolve"),
    ],
)
def test_the_stock_is_right_and_a_restart_changes_no_later_decision(env_id, settings, agent):
    instance = instance_of(env_id, horizon=150, reveal_horizon=True, **settings)
    assert busy_day("restarted.db", instance, agent, True) == busy_day("steady.db", instance, agent, False)


@pytest.mark.parametrize("env_id", [RECOMMENDATION, HOTEL])
def test_with_answers_at_once_it_plays_as_the_agent_does_in_its_own_loop(env_id):
    env, agent = gym.make(env_id, horizon=150, capacity=6), make(AGENT)
    observation, _ = env.reset(seed=0)
    shop = Live("shop.db", env.unwrapped.problem, AGENT)
    agent.reset(env.unwrapped.problem, 0)
    for customer in env.unwrapped.instance.contexts:
        decision, action = shop.decide(customer), agent.act(observation)
        assert_same(decision.action, action)
        following, _, _, _, info = env.step(action)
        shop.record(decision.id, info["outcome"])
        agent.update(observation, action, info["outcome"])
        observation = following


def test_a_registered_policy_sees_the_estimates_and_the_stock_also_after_a_restart(monkeypatch):
    seen = []
    monkeypatch.setitem(AGENTS, "mine", lambda: from_policy(lambda rows: seen.append(rows[0]) or [0]))
    shop = Live("shop.db", cafe(4, 2), "mine")
    for outcome in (True, False, True, True):
        shop.record(shop.decide("teachers").id, outcome)
    shop.restock({"tea": 1})
    shop.decide("students")
    Live("shop.db").decide("students")
    fields = cafe().with_delay(1).layout.split(seen[-1])
    assert fields["estimates"].tolist() == [0, 0, 0.75, 0]
    assert fields["inventory"].tolist() == [0.5, 1]
    assert fields["pending"].tolist() == [0.25, 0]


def test_an_answer_counts_once_and_one_that_is_wrong_changes_nothing():
    shop = Live("shop.db", cafe(cake=1), AGENT, explore=1)
    (first, second), (passed,) = offers_of(shop, "cake", 2), offers_of(shop, "pass", 1)
    assert shop.record(second.id, True)
    assert shop.record(second.id, [0, 1]) == Receipt(sold=True, too_late=False)
    assert shop.record(first.id, True) == Receipt(sold=False, too_late=True)
    shop.restock({"cake": 1})
    assert shop.record(first.id, True).too_late
    before = shop.path.read_bytes(), shop.remaining, shop.pending
    mistakes = {
        "another answer already": lambda: shop.record(second.id, False),
        "no decision with the id 9999": lambda: shop.record(9999, True),
        "no decision with the id True": lambda: shop.record(True, True),
        "nothing can have been accepted": lambda: shop.record(passed.id, True),
        "product 0 cannot": lambda: shop.record(first.id, [1, 0]),
        "at most one": lambda: shop.record(first.id, [1, 1]),
        "True or False": lambda: shop.record(passed.id, "no"),
        "Did you mean 'students'": lambda: shop.decide("student"),
        "needs the customer's segment": shop.decide,
        "nearest is 'cake'": lambda: shop.restock({"tea": 5, "cakes": 1}),
        "a dict by name, or a list of 2": lambda: shop.restock(5),
        "whole number from 0": lambda: shop.restock({"tea": -1}),
        "number from 0": lambda: shop.reprice({"tea": math.nan}),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(ValueError, match=message):
            mistake()
    assert (shop.path.read_bytes(), shop.remaining, shop.pending) == before


def test_new_stock_and_new_prices_change_the_offers_and_keep_what_was_learned():
    shop = Live("shop.db", cafe(0, 500), AGENT)
    for _ in range(40):
        decision = shop.decide("students")
        assert decision.offer == "cake"
        shop.record(decision.id, False)
    shop.restock({"tea": 100})
    assert shop.decide("students").offer == "tea"  # Students are known to refuse cake.
    assert shop.decide("teachers").offer == "cake"
    shop.reprice({"tea": 6})
    assert shop.decide("teachers").offer == "tea"
    assert shop.problem.rewards.tolist() == [6, 5]
    assert shop.problem.capacities.tolist() == [100, 500]


def test_open_offers_hold_stock_back():
    shop = Live("shop.db", cafe(40, 4), "ib-known", truth=1.0)
    assert sum(shop.decide("students").offer == "cake" for _ in range(25)) <= 4


def test_a_network_counts_fractions_exactly_and_its_offers_are_repriced_by_name():
    offers = [("query", "ad", 2.0, 0.1), ("other", "ad", 90.0, 5 / 6)]
    table = pd.DataFrame(offers, columns=["type", "resource", "reward", "amount"])
    with pytest.warns(DataWarning, match="can never fit"):
        shop = Live("shop.db", instance_of(NETWORK, offers=table, capacity=0.3).problem, AGENT)
    decisions = [shop.decide("query") for _ in range(4)]
    assert [shop.record(decision.id, True).sold for decision in decisions] == [True, True, True, False]
    shop.restock({"ad": 5})
    assert all(shop.record(shop.decide("other").id, True) for _ in range(6))
    assert shop.remaining == {"ad": 0}
    shop.reprice({("other", "ad"): 1.5})
    assert shop.problem.rewards.tolist() == [2, 1.5]
    with pytest.raises(ValueError, match="Name the type too"):
        shop.reprice({"ad": 1})


def test_threads_and_a_second_opening_never_share_an_id_or_oversell():
    shops = [Live("shop.db", cafe(30, 20), AGENT), Live("shop.db")]

    def serve(number):
        shop = shops[number % 2]
        decision = shop.decide(number % 2)
        return decision.id, shop.record(decision.id, decision.offer != "pass").sold

    with ThreadPoolExecutor(6) as pool:
        ids, sales = zip(*pool.map(serve, range(200)), strict=True)
    assert sorted(ids) == list(range(1, 201))
    assert sum(sales) == 50
    assert [shop.remaining for shop in shops] == [{"tea": 0, "cake": 0}] * 2


def test_its_log_replays_to_the_truth_without_the_rows_in_which_stock_was_out():
    chances, rng = {"tea": 0.2, "cake": 0.6, "pass": 0}, np.random.default_rng(0)
    shop, decisions = Live("shop.db", cafe(10_000, 100), AGENT, explore=0.75), []
    for t in range(1_600):
        decisions.append(decision := shop.decide("students"))
        shop.record(decision.id, rng.random() < chances[decision.offer])
        if t == 700:
            sold_out = shop.remaining["cake"] == 0
            shop.restock({"cake": 10_000})
    log = shop.log()
    assert sold_out
    assert log.to_frame()["action"].tolist() == [decision.offer for decision in decisions]
    assert np.bincount(log.actions[701:], 1 / log.propensities[701:]) == pytest.approx([899] * 3, rel=0.15)
    always_cake = from_policy(lambda rows: [1])
    with pytest.warns(DataWarning, match="'cake' was sold out"):
        results = replay(log, [always_cake], horizon=10, capacity=10, rewards=1)
    last_sale = np.flatnonzero(log.taken == 1)[99]
    assert results.log.row_ids.tolist() == [*range(1, last_sale + 2), *range(702, 1_601)]
    assert results.summary()["low"].item() < 6 < results.summary()["high"].item()
    assert len(replay(log, [AGENT], horizon=10, capacity=[10, 0]).log) == 1_600


def test_a_withdrawn_fare_spoils_no_rows_of_a_replay_without_it():
    shop = Live("shop.db", instance_of(HOTEL).problem, AGENT, explore=1)
    shop.reprice({1: [0, 300]})
    for _ in range(5):
        shop.record(shop.decide(0), False)
    with pytest.raises(ValueError, match="log has 5:"):
        replay(shop.log(), [AGENT], 1)
    with pytest.raises(ValueError, match="in 5 of the log's 5 rows"):
        replay(shop.log(), [AGENT], 1, rewards={1: [150, 300]})


def test_an_agent_that_fails_keeps_nobody_from_the_books(monkeypatch):
    def fail(rows):
        raise sqlite3.OperationalError("no such table: customers")

    with monkeypatch.context() as patch:
        patch.setitem(AGENTS, "mine", lambda: from_policy(lambda rows: [0]))
        decision = Live("shop.db", cafe(), "mine").decide(0)
        patch.setitem(AGENTS, "mine", lambda: from_policy(fail))
        with pytest.raises(sqlite3.OperationalError, match=r"^no such table"):
            Live("shop.db").decide(0)
    with pytest.warns(DataWarning, match=r"cannot decide.*unknown agent 'mine'"):
        shop = Live("shop.db")
    assert shop.record(decision.id, True)
    assert shop.remaining == {"tea": 2, "cake": 2}


def test_a_call_within_a_call_is_refused_and_closing_there_loses_nothing(monkeypatch):
    """As from a signal handler."""
    calls = []
    monkeypatch.setitem(AGENTS, "mine", lambda: from_policy(lambda rows: [0 * len([call() for call in calls])]))
    shop = Live("shop.db", cafe(), "mine")
    shop.decide(0)
    for call, error, message in ((shop.log, RuntimeError, "during its own call"), (shop.close, ValueError, "closed")):
        calls[:] = [call]
        with pytest.raises(error, match=message):
            shop.decide(0)
    assert Live("shop.db").pending == [1]


def test_a_log_without_exploring_or_with_many_open_decisions_says_so():
    steady, slow = Live("steady.db", cafe(), AGENT), Live("slow.db", cafe(), AGENT, explore=1)
    for number in range(60):
        steady.record(steady.decide(0).id, False)
        if (decision := slow.decide(0)) and number % 2:
            slow.record(decision.id, False)
    with pytest.raises(ValueError, match="explore above 0"):
        replay(steady.log(), [AGENT], 2)
    with pytest.warns(DataWarning, match="29 decisions .* have no answer"):
        replay(slow.log(), [AGENT], 2)


def test_it_starts_from_a_tables_log_and_takes_rows_of_that_table():
    log = read_log(ROOT / "examples" / "data" / "log.csv", "offer", "bought", 1 / 3, ["age", "city"])[:2_000]
    problem = log.make_problem({"cake": 50, "coffee": math.inf, "tea": 50}, charge="offer")
    Live("shop.db", problem, warm(AGENT, log)).close()
    shop, agent = Live("shop.db", problem, warm(AGENT, log)), warm(AGENT, log)
    agent.reset(problem, 0)
    customer = {"age": 30, "city": "Oslo"}
    assert shop.decide(customer).action == agent.act(problem.observation(customer, problem.capacities)) == 2
    assert Live("cold.db", problem, AGENT).decide(customer).action == 0
    assert shop.remaining == {"cake": 50, "coffee": math.inf, "tea": 49}
    with pytest.raises(ValueError, match="warmed otherwise"):
        Live("shop.db", problem, AGENT)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"problem": None}, "give a problem"),
        ({"problem": instance_of(SEQUENTIAL, horizon=5).problem}, "must be of matching"),
        ({"agent": IBOL(lambda used: used, name="ibol-ucb")}, "never the agent"),
        ({"agent": "guard:agent=os.getcwd"}, "register"),
        ({"agent": "ib-known"}, "truth="),
        ({"agent": "dual-descent"}, "with_horizon"),
        ({"explore": 2}, "from 0 to 1"),
    ],
)
def test_a_mistake_at_the_start_leaves_no_file(settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        Live("shop.db", **{"problem": cafe(), "agent": AGENT} | settings)
    assert list(tmp_path.iterdir()) == []


def test_the_same_arguments_open_the_file_and_others_are_refused():
    Live("shop.db", cafe(), make(AGENT), 0.1, 5).decide(0)
    assert Live("shop.db", cafe(), AGENT, 0.1, 5).pending == [1]
    for settings, message in (({"problem": cafe(9)}, "other capacities"), ({"agent": "random"}, "agent='ibol-klucb'")):
        with pytest.raises(ValueError, match=message):
            Live("shop.db", **settings)
