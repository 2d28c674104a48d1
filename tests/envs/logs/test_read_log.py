"""`read_log`: what it reads, what it refuses, and when it doubts the propensities."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest

from ibol_envs import ContextualProblem, DataWarning, MatchingProblem, RecommendationProblem, read_log
from ibol_envs.logs.translating import rows_for

pytestmark = pytest.mark.filterwarnings("error::ibol_envs.DataWarning")

SMALL = pd.DataFrame(
    {
        "age": [20, 40, 60, 40],
        "city": ["Riga", "Oslo", "Oslo", "Riga"],
        "offer": ["tea", "cake", "cake", "tea"],
        "bought": ["yes", "no", "yes", "no"],
        "chance": [0.25, 0.5, 0.75, 0.5],
        "spend": [3.0, 0.0, 5.0, 0.0],
    }
)


def randomised(rows=6_000, seed=0):
    """The policy depends on the city, and the column `chance` says so."""
    rng = np.random.default_rng(seed)
    city = rng.integers(2, size=rows)
    policy = np.array([[0.6, 0.3, 0.1], [1 / 15, 11 / 30, 17 / 30]])[city]  # Each action has a third in all.
    offer = (rng.random((rows, 1)) > policy.cumsum(axis=1)[:, :2]).sum(axis=1)
    columns = {"city": city, "age": rng.normal(size=rows), "offer": offer, "bought": rng.random(rows) < 0.3}
    return pd.DataFrame({**columns, "chance": policy[np.arange(rows), offer]})


@pytest.mark.parametrize("suffix", [None, ".csv", ".csv.gz", ".parquet"])
def test_a_log_holds_the_named_columns_and_no_others(suffix, tmp_path):
    source = SMALL if suffix is None else tmp_path / f"log{suffix}"
    if suffix:
        getattr(SMALL, "to_parquet" if suffix == ".parquet" else "to_csv")(source, index=False)
    log = read_log(source, "offer", "bought", "chance", features=["age", "city"])
    assert log.problem.resource_names == ["cake", "tea"]
    assert log.problem.feature_names == ["age", "city=Oslo", "city=Riga"]
    assert log.actions.tolist() == [1, 0, 0, 1]
    assert log.outcomes.tolist() == [True, False, True, False]
    assert log.propensities.tolist() == [0.25, 0.5, 0.75, 0.5]
    assert log.contexts[:, 0] == pytest.approx([-math.sqrt(2), 0, math.sqrt(2), 0])
    assert read_log(source, "offer", "bought", 0.5).contexts.shape == (4, 0)


def test_a_part_keeps_its_rows_ids_and_segments():
    log = read_log(SMALL.set_axis([7, 3, 9, 5]), "offer", "bought", "chance", segment="city")
    assert log.problem.type_names == ["Oslo", "Riga"]
    part = log[log.outcomes].to_frame()
    assert part.index.tolist() == [7, 9]
    assert part.to_numpy().tolist() == [["Riga", "tea", 1, 0.25], ["Oslo", "cake", 1, 0.75]]
    with pytest.raises(ValueError, match="index is not the log's"):
        log[SMALL.bought == "yes"]
    assert log[1:].contexts.tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("settings", "changes", "message"),
    [
        ({"propensity": 0}, {}, "above 0"),
        ({"propensity": 1.5}, {}, "from 0 to 1"),
        ({"propensity": math.nan}, {}, "from 0 to 1"),
        ({}, {"chance": [0.5, None, 0.5, 0.5]}, r"row 1.*empty cell.*chance that the row's action had"),
        ({}, {"chance": [0.5, 0.5, 0.0, 0.5]}, "row 2.*above 0"),
        ({}, {"chance": [50, 50, 50, 50]}, "row 0.*from 0 to 1"),
        ({}, {"offer": ["tea", "", "cake", "tea"]}, "row 1.*action is empty"),
        ({"outcome": "spend"}, {}, "expected 0 or 1.*amounts go in rewards"),
        ({"features": ["age", "bought"]}, {}, "outcome and features both name"),
        ({"features": ["age"], "segment": "city"}, {}, "not both"),
        ({"action": "ofer"}, {}, "nearest is 'offer'"),
        ({"propensity": [0.5] * 4}, {}, "column"),
    ],
)
def test_bad_input_is_refused(settings, changes, message):
    with pytest.raises(ValueError, match=message):
        read_log(SMALL.assign(**changes), **{"action": "offer", "outcome": "bought", "propensity": "chance"} | settings)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (None, {"propensity": None}, "can warm an agent but cannot be replayed"),
        (None, {"propensity": 1}, "not randomised"),
        (None, {"propensity": 0.5}, "must add up to 1.*give 1/3"),
        (None, {"propensity": 1 / 3, "segment": "city"}, "rows where city is '[01]' have the action"),
        (lambda f: f[(f.offer > 0) | (f.index % 2 == 0)], {}, "have the action '0'"),
        (lambda f: f.assign(offer=(f.age > 0) * 1, chance=0.5), {"features": ["age"]}, "where age is (below|above)"),
        (lambda f: f.sort_values("offer"), {}, "shuffled"),
        (lambda f: f.assign(day=f.index // 100).sort_values(["day", "offer"]), {}, "follows itself.*shuffled"),
        (lambda f: f.assign(day=f.index // 100).sort_values(["day", "bought"]), {}, "sorted by the outcome"),
        (lambda f: f.assign(spend=3.0 * f.bought), {"features": ["spend"]}, "'spend' gives 'bought' away"),
    ],
)
def test_a_log_that_was_not_randomised_as_it_says_gets_a_warning(change, settings, message):
    with pytest.warns(DataWarning, match=message):
        read_log((change or pd.DataFrame)(randomised()), "offer", "bought", **{"propensity": "chance"} | settings)


def test_true_propensities_get_no_warning_even_if_some_are_tiny():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(60):
            frame, rng = randomised(30 * 2 ** (seed % 8), seed), np.random.default_rng(seed)
            read_log(frame, "offer", "bought", "chance", ["city", "age"])
            chance = np.clip(1 / (1 + np.exp(3 * frame.age)), 0.002, 0.998)
            offered = rng.random(len(frame)) < chance
            skewed = frame.assign(offer=offered, chance=np.where(offered, chance, 1 - chance))
            read_log(skewed, "offer", "bought", "chance", ["city", "age"])
    assert [str(warning.message) for warning in caught] == []


def test_stock_and_rewards_are_joined_by_name():
    log = read_log(SMALL, "offer", "bought", "chance", segment="city")
    problem = log.make_problem({"Tea": 4, "cake": math.inf}, {"tea": 3, "cake": 5}, "offer", horizon=9)
    assert problem.capacities.tolist() == [10**12, 4]
    assert problem.rewards.tolist() == [5, 3]
    assert (problem.charge, problem.horizon) == ("offer", 9)
    with pytest.raises(ValueError, match=r"'cakes'.*nearest is 'cake'"):
        log.make_problem({"tea": 4, "cakes": 1})


def test_rows_are_put_in_the_terms_of_another_problem():
    log = read_log(SMALL, "offer", "bought", "chance", segment="city")
    other = RecommendationProblem([1, 1, 1], n_segments=3).named(["tea", "jam", "cake"], ["Riga", "Bern", "Oslo"])
    words, offers, taken = rows_for(log, other)
    assert words.ravel().tolist() == [0, 2, 2, 0]
    assert offers.ravel().tolist() == [0, 2, 2, 0]
    assert taken.tolist() == [0, -1, 2, -1]
    with pytest.warns(DataWarning, match="have no names, so they are taken for"):
        rows_for(log, RecommendationProblem([1, 1], n_segments=2))
    with pytest.raises(ValueError, match="'cake' is not in the problem"):
        rows_for(log, RecommendationProblem([1, 1], n_segments=2).named(["tea", "jam"]))
    with pytest.raises(ValueError, match="cannot teach an agent the matching problem"):
        rows_for(log, MatchingProblem([1, 1]))


def test_features_are_coded_as_the_problem_codes_them():
    whole, part = (read_log(rows, "offer", "bought", 0.5, ["age", "city"]) for rows in (SMALL, SMALL[:2]))
    unpack = whole.problem.context_kind.unpack
    assert unpack(rows_for(part, whole.problem).words) == pytest.approx(whole.contexts[:2])
    plain = ContextualProblem([1, 1], n_features=1).named(["cake", "tea"])
    ages = rows_for(read_log(SMALL, "offer", "bought", 0.5, ["age"]), plain).words
    assert plain.context_kind.unpack(ages).ravel().tolist() == [20, 40, 60, 40]
    with pytest.raises(ValueError, match="Name it in the log's features"):
        rows_for(read_log(SMALL, "offer", "bought", 0.5, ["age"]), whole.problem)
