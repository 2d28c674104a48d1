"""The network's rules, optimum and agents, against plain transcriptions and published figures."""

import math
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pandas as pd
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support import NETWORK, RECOMMENDATION, assert_same, instance_of, real_data, revenue, steps

from ibol_agents import IBOL, Balancing, compare, make, stress
from ibol_agents.arena.playing.episode import play_compiled
from ibol_agents.oracles import Uniform
from ibol_envs import optimum, upper_bound
from ibol_envs.arrivals import ARRIVALS

pytestmark = pytest.mark.filterwarnings("ignore:.*can never fit")
ROLES = ["type", "offer", "resource", "reward", "probability", "amount"]
ADWORDS = {"resource": 0, "type": "Keyword", "reward": "Bid Value", "amount": "Bid Value", "capacity": "Budget"}


class RandomNetwork:
    """A shuffled table, and the same as plain lists: `menus[type]` holds (reward, probability, {resource: amount})."""

    def __init__(self, seed, scale=1):
        rng, rows = np.random.default_rng(seed), []
        resources = [f"r{i}" for i in range(rng.integers(1, 6))]
        for kind in range(rng.integers(1, 5)):
            for offer in range(rng.integers(1, 5)):
                facts = rng.choice([0, 1, 1, *rng.uniform(0, 900, 3)]), rng.choice([0, 0.5, 1, *rng.random(3)])
                for resource in rng.choice(resources, rng.integers(1, len(resources) + 1), replace=False):
                    rows.append((f"t{kind}", f"o{offer}", str(resource), *facts, scale * rng.integers(0, 25) / 10))
        self.table = pd.DataFrame([rows[i] for i in rng.permutation(len(rows))], columns=ROLES)
        self.capacity = {name: scale * rng.integers(0, 90) / 10 for name in self.table["resource"].unique()}
        self.arrivals = rng.choice(self.table["type"].unique(), rng.integers(1, 40)).tolist()
        self.menus = {
            kind: [
                (
                    own["reward"].iloc[0],
                    own["probability"].iloc[0],
                    dict(zip(own["resource"], own["amount"], strict=True)),
                )
                for _, own in offers.groupby("offer", sort=False)
            ]
            for kind, offers in self.table.groupby("type")
        }

    def env(self):
        return gym.make(NETWORK, offers=self.table, capacity=self.capacity, arrivals=self.arrivals, reveal_horizon=True)

    def spelled_out(self):
        """A variable for each customer and offer."""
        columns = [(t, *offer) for t, kind in enumerate(self.arrivals) for offer in self.menus[kind]]
        stock = [[p * uses.get(name, 0) for _, _, p, uses in columns] for name in self.capacity]
        once = [[t == customer for t, *_ in columns] for customer in range(len(self.arrivals))]
        limits = [*self.capacity.values(), *[1] * len(once)]
        return -linprog([-reward * p for _, reward, p, _ in columns], stock + once, limits).fun


def exact(number):
    return Fraction(str(number))


def offers(*rows, columns=("type", "resource", "reward", "amount")):
    return pd.DataFrame(rows, columns=list(columns))


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([1, 1e-7, 1e6]))
def test_opt_is_the_lp_spelled_out_whatever_the_units(seed, scale):
    env = RandomNetwork(seed, scale).env()
    env.reset(seed=0)
    best, expected = optimum(env.unwrapped.instance), RandomNetwork(seed).spelled_out()
    assert best.value == pytest.approx(expected, rel=1e-7, abs=1e-9)
    assert upper_bound(env.unwrapped.instance, best.bid_prices) == pytest.approx(expected, rel=1e-6, abs=1e-9)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_any_play_is_paid_all_or_nothing_and_never_oversells(seed):
    network, rng = RandomNetwork(seed), np.random.default_rng(seed)
    env, left = network.env(), {name: exact(units) for name, units in network.capacity.items()}
    env.reset(seed=seed)
    for kind in network.arrivals:
        menu, mask = network.menus[kind], env.unwrapped.action_masks()
        fits = [all(exact(amount) <= left[name] for name, amount in uses.items()) for *_, uses in menu]
        useful = [fit and price > 0 for fit, (price, *_) in zip(fits, menu, strict=True)]
        assert mask.tolist() == [*useful, *[False] * (len(mask) - len(menu) - 1), True]
        action = rng.integers(len(mask))
        observation, reward, _, _, info = env.step(action)
        sold = action < len(menu) and fits[action] and info["outcome"][action]
        assert reward == (menu[action][0] if sold else 0)
        for name, amount in menu[action][2].items() if sold else ():
            left[name] -= exact(amount)
        shares = [left[name] / (exact(network.capacity[name]) or 1) for name in env.unwrapped.problem.resource_names]
        assert observation["inventory"] == pytest.approx(np.array(shares, float), abs=1e-6)


def top_price_cost(offers, name, w):
    return paper.psi(w, 0) * max(price / sum(uses.values()) for price, _, uses in offers if uses.get(name))


def ladder_cost(offers, name, w):
    ladder = {price / np.count_nonzero([*uses.values()]) / uses[name] for price, _, uses in offers if uses.get(name)}
    return paper.phi(sorted(ladder - {0}), w) if any(ladder) else 0


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.booleans())
def test_every_decision_of_ib_known_is_the_formulas(seed, ladder):
    network = RandomNetwork(seed)
    used, capacity = dict.fromkeys(network.capacity, 0), {name: exact(b) for name, b in network.capacity.items()}

    def fits(uses):
        return all(used[name] + exact(amount) <= capacity[name] for name, amount in uses.items())

    priced = [offer for menu in network.menus.values() for offer in menu if fits(offer[2]) or not ladder]
    cost = ladder_cost if ladder else top_price_cost

    def index(price, chance, uses):
        costs = (a * cost(priced, i, float(used[i] / capacity[i])) for i, a in uses.items() if a)
        return chance * (price - sum(costs)) if fits(uses) else 0

    played = steps(network.env(), make("ib-known", ladder=ladder), seed)
    for kind, (_, action, reward, _) in zip(network.arrivals, played, strict=True):
        indices = [index(*offer) for offer in network.menus[kind]]
        assert (indices[action] if action < len(indices) else 0) == pytest.approx(max(0, *indices), abs=1e-9)
        for name, amount in network.menus[kind][action][2].items() if reward else ():
            used[name] += exact(amount)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["ib-known", "ibol-lazyucb", "conserv-ts"]))
def test_balancing_decides_alike_in_any_units(seed, name):
    """Three equal resources and few prices make many ties, which rounding would break one way or the other."""
    rng = np.random.default_rng(seed)
    kinds = [(rng.choice([1, 3, 7]), rng.integers(1, 4, rng.integers(1, 3))) for _ in range(5)]
    rows = [
        (x, first, (first + k) % 3, price, 1, amount)
        for x, (price, amounts) in enumerate(kinds)
        for first in range(3)
        for k, amount in enumerate(amounts)
    ]
    table, arrivals = offers(*rows, columns=ROLES), rng.integers(5, size=120)

    def actions(units):
        counted = table.assign(amount=table["amount"] * units[table["resource"]])
        env = gym.make(NETWORK, offers=counted, capacity=60 * units, arrivals=arrivals)
        return [step[1] for step in steps(env, make(name), seed)]

    assert actions(np.array([1024, 0.001, 0.3])) == actions(np.ones(3))


@pytest.mark.parametrize(
    ("rich", "ladder", "top_price"), [(0, 0.504, 0.018), (1000, 0.501, 0.982)], ids=["never", "last"]
)
def test_the_ladder_hedges_between_a_high_fare_that_never_comes_and_one_that_comes_last(rich, ladder, top_price):
    table = offers(("low", "seat", 1, 1), ("high", "seat", 100, 1), ("too large", "seat", 9000, 1001))
    market = {"offers": table, "capacity": 1000, "arrivals": ["low"] * 1000 + ["high"] * rich}
    ratio = compare(NETWORK, ["ib-known"], 1, env_kwargs=market).summary()["ratio"].item()
    assert ratio == pytest.approx(ladder, abs=5e-4)
    ratio = compare(NETWORK, ["ib-known:ladder=false"], 1, env_kwargs=market | {"offers": table[:2]}).summary()["ratio"]
    assert ratio.item() == pytest.approx(top_price, abs=5e-4)


@pytest.mark.parametrize(
    "name", ["ibol-ucb", "ibol-pooled", "ranking", "dual-descent:oracle=known", "lp-resolve:oracle=known", "random"]
)
def test_the_compiled_loop_equals_the_stepwise_one_on_uneven_networks(name):
    for seed in range(6):
        env = RandomNetwork(seed).env()
        assert revenue(env, make(name), seed) == play_compiled(make(name), env.unwrapped.instance, seed).revenue


@pytest.mark.parametrize(
    ("amounts", "capacity", "sales"),
    [([0.1, 0.2, 0.1], 0.3, 2), ([1 / 3] * 4, 1, 3), ([0.1] * 101, 10, 100), ([0.7, 0.3000001], 1, 1)],
)
def test_decimal_amounts_fill_a_budget_exactly(amounts, capacity, sales):
    table = offers(*((f"t{t}", "budget", 1, amount) for t, amount in enumerate(amounts)))
    env = gym.make(NETWORK, offers=table, capacity=capacity, arrivals=list(table["type"]))
    assert revenue(env, make("greedy-known"), 0) == sales


@pytest.mark.parametrize(
    "name", ["ib-known", "greedy-known", "ibol-ucb", "ibol-lazyucb", "ranking", "dual-descent:oracle=known"]
)
def test_with_one_unit_of_one_resource_per_offer_it_plays_as_recommendation(name):
    rng = np.random.default_rng(0)
    chances, rewards = rng.uniform(0.1, 0.9, (3, 4)), [1, 2.03, 1.57, 0.8]
    shared = {"capacity": [20, 45, 30, 60], "arrivals": rng.integers(3, size=400), "reveal_horizon": True}
    table = offers(*((x, i, rewards[i], p) for (x, i), p in np.ndenumerate(chances)), columns=ROLES[:1] + ROLES[2:5])
    envs = (
        gym.make(NETWORK, offers=table, **shared),
        gym.make(RECOMMENDATION, probabilities=chances, rewards=rewards, **shared),
    )
    assert_same(*(np.array([step[1:3] for step in steps(env, make(name), 5)]) for env in envs))
    assert math.isclose(*(optimum(env.unwrapped.instance).value for env in envs), rel_tol=1e-9)


def test_the_observation_shows_the_customers_offers_and_does_not_grow_with_the_types():
    table = offers(
        ("a", "x", "p", 8, 2),
        ("a", "x", "q", 8, 1),
        ("a", "y", "q", 2, 3),
        ("b", "z", "p", 4, 1),
        columns=["type", "offer", "resource", "reward", "amount"],
    )
    env = gym.make(NETWORK, offers=table, capacity={"q": 3, "p": 8}, arrivals=["a", "a"])
    env.reset(seed=0)
    observation = env.step(0)[0]
    expected = {"context": [0.5], "inventory": [0.75, 2 / 3], "available": [1, 0], "prices": [1, 0.25]}
    expected |= {"scarcest": [2 / 3, 2 / 3], "resources": [0.5, 1, 1, 0], "amounts": [0.25, 1 / 3, 1, 0]}
    for shown in (observation, env.unwrapped.problem.observation("a", [6, 2])):
        for field, values in expected.items():
            assert shown[field] == pytest.approx(values), field
    many = pd.concat([table, offers(*((f"t{x}", "p", 1, 1) for x in range(500))).assign(offer="z")])
    assert gym.make(NETWORK, offers=many, capacity=5, horizon=2).observation_space == env.observation_space


def test_balancing_and_learning_both_matter_on_the_default():
    agents = {name: name for name in ("ib-known", "greedy-known", "ibol-ts", "greedy-ts")}
    ratio = compare(NETWORK, agents | {"blind": IBOL(Balancing(), Uniform())}, 10).summary()["ratio"]
    assert ratio["ib-known"] > ratio["ibol-ts"] > ratio["blind"] + 0.05
    assert min(ratio["ib-known"] - ratio["greedy-known"], ratio["ibol-ts"] - ratio["greedy-ts"]) > 0.05


@pytest.mark.parametrize("family", ARRIVALS)
def test_every_arrival_family_has_a_certified_optimum(family):
    instance = instance_of(NETWORK, arrivals=family, horizon=200)
    best = optimum(instance)
    assert 0 < best.value == pytest.approx(upper_bound(instance, best.bid_prices))


def test_stress_finds_the_order_that_beats_greed_and_its_file_replays_it(tmp_path):
    market = {"offers": offers(("low", "seat", 1, 1), ("high", "seat", 10, 1)), "capacity": 10}
    worst = stress(NETWORK, "greedy-known", market | {"horizon": 40}, budget=96, search_episodes=1, episodes=2)
    worst.save(tmp_path / "worst.csv")
    replayed = compare(NETWORK, ["greedy-known"], 2, env_kwargs=market | {"arrivals": tmp_path / "worst.csv"})
    assert worst.ratio == replayed.summary()["ratio"].item() == pytest.approx(0.1)


def test_regret_is_recommendations_where_the_theorem_applies_and_refused_elsewhere():
    chances, shared = np.array([[0.2, 0.7], [0.6, 0.3]]), {"capacity": 20, "arrivals": [0, 1, 1] * 50}
    table = offers(*((x, i, 1 + i, p) for (x, i), p in np.ndenumerate(chances)), columns=ROLES[:1] + ROLES[2:5])
    ours, theirs = (
        compare(env_id, ["ibol-ucb"], 3, env_kwargs=shared | own, regret=True).episodes[["regret", "floor"]].to_numpy()
        for env_id, own in [
            (NETWORK, {"offers": table}),
            (RECOMMENDATION, {"probabilities": chances, "rewards": [1, 2]}),
        ]
    )
    assert ours == pytest.approx(theirs)
    for market, reason in [
        ({"horizon": 20}, "several resources"),
        (shared | {"offers": table.assign(amount=2)}, "not single units"),
    ]:
        with pytest.raises(ValueError, match=f"does not apply.*{reason}"):
            compare(NETWORK, ["ibol-ucb"], 2, env_kwargs=market, regret=True)


def test_a_forecast_saves_seats_for_customers_not_yet_seen(tmp_path):
    periods = "".join(f"{t} [ 0 1 0 ] {int(t < 10)} [ 0 1 1 ] {int(t >= 10)}\n" for t in range(20))
    (tmp_path / "late.txt").write_text(f"20\n1\n0 1 6\n2\n0 1 0 10\n0 1 1 100\n{periods}")
    market = {"offers": tmp_path / "late.txt", "reveal_horizon": True}
    agents = ["lp-resolve:oracle=known,forecast=true", "greedy-known"]
    assert compare(NETWORK, agents, 2, env_kwargs=market).summary()["revenue"].tolist() == [600, 60]
    with pytest.raises(ValueError, match="needs known arrival probabilities"):
        compare(NETWORK, agents, 2, env_kwargs=market | {"arrivals": "triangular"})


def means(market, agents, episodes=1):
    summary = compare(NETWORK, agents, episodes, env_kwargs=market).summary()
    return [summary["optimum"].iloc[0], *summary["revenue"]]


def test_the_adwords_files():
    market = {"offers": real_data("adwords_bids.csv"), "arrivals": real_data("adwords_queries.txt"), "columns": ADWORDS}
    assert means(market, ["greedy-known", "ib-known"]) == pytest.approx([17_843.83, 16_734.6, 17_671.4], abs=0.005)


def test_gmissions_weights():
    edges = pd.read_csv(real_data("gmission_edges.txt"), sep="[;,]", header=None, engine="python")
    edges.columns = ["type", "resource", "reward"]
    market = {"offers": edges, "capacity": 1, "arrivals": sorted(set(edges["type"]))}
    assert means(market, ["greedy-known"]) == pytest.approx([5_290.76, 5_126.10], abs=0.005)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("1.0_4.0", [20_920, 18_401, 17_042, 19_192]), ("1.6_8.0", [30_537, 10_088, 27_389, 26_037])],
)
def test_the_airline_files(name, expected):
    market = {"offers": real_data(f"airline/rm_200_4_{name}.txt")}
    agents = ["greedy-known", "ib-known:ladder=false", "ib-known"]
    assert means(market, agents, 300) == pytest.approx(expected, rel=0.02)
