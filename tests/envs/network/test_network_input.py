"""Tables of offers and airline files, good and bad."""

import gzip
from datetime import date

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from support import NETWORK, instance_of

from ibol_envs import DataWarning, optimum, upper_bound

OFFERS = """type,offer,resource,reward,probability,amount,capacity
tourist,through,leg 1,150,0.5,1,40
business,direct,leg 2,200,0.9,2,
tourist,through,leg 2,150,0.5,1,25
"""
AIRLINE = """# number of time periods
3

# flights
2
1 0 4
0 2 1

# itineraries
2
1 0 0 20.0
1 2 1 90.0

0\t[ 1 0 0 ]\t1.0\t[ 1 2 1 ]\t0.0
1\t[ 1 0 0 ]\t0.75\t[ 1 2 1 ]\t0.25
2\t[ 1 0 0 ]\t0.125\t[ 1 2 1 ]\t0.875
"""


@pytest.fixture
def read(tmp_path):
    def instance(text, **settings):
        (tmp_path / "offers.txt").write_text(text)
        return instance_of(NETWORK, offers=tmp_path / "offers.txt", **settings)

    return instance


def test_a_table_is_joined_by_name(read):
    instance = read(OFFERS, arrivals=[" Business"] * 20 + ["TOURIST"] * 10)
    assert (instance.problem.resource_names, instance.problem.type_names) == (
        ["leg 1", "leg 2"],
        ["tourist", "business"],
    )
    assert optimum(instance).value == pytest.approx(5 * 150 + 10 * 200)


@pytest.mark.parametrize(
    ("old", "new", "settings", "message"),
    [
        ("leg 2,150", "leg 2,160", {}, r"line 4.*'through' of type 'tourist' has the reward 160, but 150 on line 2"),
        ("0.5,1,25", "0.4,1,25", {}, r"line 4.*probability 0.4, but 0.5 on line 2. Repeat one value"),
        (",25", ",", {}, r"line 3.*'leg 2' has no capacity. Give it"),
        (",25", ",", {"capacity": {"leg2": 4}}, r"line 3.*'leg 2' has no capacity.*'leg2'"),
        ("0.9,2,", "0.9,2,30", {}, r"line 4.*'leg 2' has two capacities, 25 here and 30 on line 3"),
        ("", "", {"capacity": {"leg 1": 41, "leg 2": 25}}, r"line 2.*two capacities, 40 in the table and 41"),
        ("0.9,2", "0.9,-2", {}, r"line 3, column 6.*-2"),
        ("0.9,2", "1.9,2", {}, r"line 3, column 5.*1\.9"),
        ("leg 2,150", "leg 1,150", {}, r"line 4.*lists 'leg 1' twice, also on line 2"),
        ("", "", {"arrivals": ["tourist", "busines"]}, r"'busines'.*'business'"),
        ("", "", {"arrivals": ["cat", "dog"]}, r"'cat'"),
        ("reward", "fare", {}, r"no column for reward.*columns=.*fare"),
        ("probability", "prob", {}, r"'prob'.*may be the probability"),
        ("probability", "conversion_rate", {}, r"'conversion_rate'.*may be the probability"),
        ("", "", {"columns": {"rewards": 3}}, r"'rewards'.*reward"),
    ],
)
def test_a_bad_table_names_the_row_and_the_fix(read, old, new, settings, message):
    with pytest.raises(ValueError, match=message):
        read(OFFERS.replace(old, new), **settings)


def test_an_unknown_type_in_a_file_of_arrivals_is_located(read, tmp_path):
    (tmp_path / "arrivals.txt").write_text("tourist\nbusiness\ntourst\n")
    with pytest.raises(ValueError, match=r"line 3.*'tourst'.*'tourist'"):
        read(OFFERS, arrivals=tmp_path / "arrivals.txt")


def test_an_offer_that_can_never_fit_is_reported_and_masked(read):
    with pytest.warns(DataWarning, match=r"1 can never fit.*business: direct"):
        problem = read(OFFERS.replace("0.9,2", "0.9,26"), horizon=5).problem
    assert problem.action_mask(problem.observation("business", [40, 25])).tolist() == [False, True]


def test_numbers_and_pairs_name_types_and_legs():
    market = {"offers": pd.DataFrame({"type": [1, 2], "resource": [(0, 1), (1, 0)], "reward": [1, 5]})}
    market["capacity"] = {(1, 0): 2, (0, 1): 7}
    assert optimum(instance_of(NETWORK, **market, arrivals=[1, 2, 2, 2])).value == pytest.approx(11)
    with pytest.warns(DataWarning, match="positions, not names: 0 is '1'"):
        gym.make(NETWORK, **market, arrivals=lambda rng, horizon: [1] * horizon)
    with pytest.raises(ValueError, match="counts"):
        gym.make(NETWORK, **market, arrivals={1: 2, 2: 1})


def test_live_stock_goes_by_name_and_may_carry_rounding_errors(read):
    problem = read(OFFERS.replace("0.9,2", "0.9,0.1"), horizon=5).problem
    for remaining in ({"LEG 2": 0.3 - 0.1 - 0.1 - 0.1, "leg 1": 10}, pd.Series({"leg 2": 0, "leg 1": 10})):
        shown = problem.observation("business", remaining)
        assert (shown["inventory"].tolist(), shown["available"].tolist()) == ([0.25, 0], [0])
    for remaining, message in [({"leg 1": 1, "leg 3": 1}, "leg 3"), ([1, -0.1], "between 0 and")]:
        with pytest.raises(ValueError, match=message):
            problem.observation("business", remaining)


def test_an_airline_file_sets_legs_fares_and_periods(read, tmp_path):
    problem = read(AIRLINE).problem
    assert (problem.capacities.tolist(), problem.rewards.tolist()) == ([4, 1], [20, 90])
    assert (problem.usage.item.tolist(), problem.usage.resource.tolist()) == ([0, 1, 1], [0, 0, 1])
    (tmp_path / "a.gz").write_bytes(gzip.compress(AIRLINE.replace("0.75", "0.25").replace("\n", "\r\n").encode()))
    scenario = gym.make(NETWORK, offers=tmp_path / "a.gz").unwrapped.scenario
    drawn = np.array([scenario.replay(seed).contexts for seed in range(1000)])
    expected = [[1, 0, 0], [0.25, 0.25, 0.5], [0.125, 0.875, 0]]
    assert np.eye(3)[drawn].mean(axis=0) == pytest.approx(np.array(expected), abs=0.05)


def test_an_airline_file_cut_off_anywhere_is_refused(read):
    for end in range(len("# number of time periods"), len(AIRLINE) - 1):
        with pytest.raises(ValueError, match=r"line \d+: .*cut off"):
            read(AIRLINE[:end])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75", "0.85", r"line 15: .*period 1 sum to 1.1, above 1"),
        ("0.75", "-0.75", r"line 15: .*at least 0"),
        ("0 2 1\n", "0 3 1\n", r"line 12: .*needs flight 0-2"),
        ("0 2 1\n", "1 0 1\n", r"line 7: .*two capacities"),
        ("1 0 4", "1 0 -4", r"line 6: .*negative"),
        ("[ 1 2 1 ]\t0.25", "[ 2 1 1 ]\t0.25", r"line 15: \[2, 1, 1\] is not among the itineraries"),
        ("periods\n3", "periods\n2", r"line 16: .*more periods"),
    ],
)
def test_a_bad_airline_file_names_the_line(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(AIRLINE.replace(old, new))


def sales(**settings):
    """What the first offer earns from every customer, in an environment and in the one that its stored spec gives."""
    env, earned = gym.make(NETWORK, **settings), []
    for made in (env, gym.make(EnvSpec.from_json(env.spec.to_json()))):
        made.reset(seed=0)
        earned.append(sum(made.step(0)[1] for _ in settings["arrivals"]))
    return earned


@pytest.mark.parametrize(
    ("types", "listed"),
    [
        ([True, False], list),
        ([2**53 + 1, 2**53], list),
        ([2**60 + 1, 2**60], np.array),
        ([1.5, -1], list),
        ([date(2026, 5, 5), date(2026, 5, 4)], list),
        (pd.to_datetime(["2026-05-05", "2026-05-04"]).to_numpy(), np.array),
    ],
)
def test_any_kind_of_name_finds_its_type(types, listed):
    nights = pd.to_datetime(["2026-01-01", "2026-01-02"])
    offers = pd.DataFrame({"type": types, "resource": nights, "reward": [1, 10]})
    arrivals = listed([types[0], types[0], types[1]])
    assert sales(offers=offers, capacity=dict.fromkeys(nights, 9), arrivals=arrivals) == [12, 12]


TENTHS = pd.DataFrame({"type": ["a"], "resource": ["r"], "reward": [1], "amount": [0.1]})


@pytest.mark.parametrize(
    ("offers", "capacity"), [(TENTHS, np.float32([0.7])), (TENTHS.astype({"amount": "float32"}), 0.7)]
)
def test_a_float32_is_its_decimal(offers, capacity):
    assert sales(offers=offers, capacity=capacity, arrivals=["a"] * 9) == [7, 7]


def test_live_stock_is_never_rounded_up():
    problem = gym.make(NETWORK, offers=TENTHS, capacity=5).unwrapped.problem
    assert [problem.observation("a", {"r": left})["available"][0] for left in (0.06, 0.3 - 0.2)] == [0, 1]


def test_ids_that_differ_in_case_alone_give_a_warning(read):
    with pytest.warns(DataWarning, match="'Ab3X' and 'aB3x' are taken for one resource"):
        assert read("type,resource,reward\nt,aB3x,1\nu,Ab3X,1\n", capacity=1).problem.n_resources == 1


def test_a_year_above_a_table_is_a_title(read):
    assert read("2024\n" + OFFERS).problem.capacities.tolist() == [40, 25]


def test_the_bound_takes_the_bid_prices_of_tiny_amounts():
    instance = instance_of(NETWORK, offers=TENTHS.assign(reward=1e9, amount=1e-7), capacity=1e-6, horizon=50)
    assert upper_bound(instance, optimum(instance).bid_prices) == pytest.approx(1e10)


def test_an_airline_file_is_sampled_for_any_horizon(read):
    customers = read(AIRLINE, order="sampled", horizon=4_000).contexts
    assert (len(customers), customers.mean()) == (4_000, pytest.approx(0.375, abs=0.04))


def test_an_airline_file_that_may_be_cut_in_its_last_number_gives_a_warning(read):
    with pytest.warns(DataWarning, match="may be cut off"):
        read(AIRLINE.replace("1.0", "0.5")[:-2])
