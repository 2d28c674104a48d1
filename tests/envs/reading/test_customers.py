"""A user's table as a market of customers with features."""

import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from scipy import sparse
from support import CONTEXTUAL, assert_same, instance_of, read, real_data

from ibol_agents import compare, describe
from ibol_envs import DataWarning, optimum

pytestmark = [pytest.mark.usefixtures("in_scratch_folder"), pytest.mark.filterwarnings("error::ibol_envs.DataWarning")]

SMALL = pd.DataFrame(
    {
        "age": [20, 40, None, 30],
        "city": ["Oslo", " oslo", "Bergen", None],
        "member": [True, False, False, True],
        "shop": [0.1] * 4,
        "drink": ["tea", "coffee", "tea", "tea"],
    }
)
Z = 1.5**0.5
CODED = [[-Z, 0, 1, 1, 0, 0, 0], [Z, 0, 1, -1, 0, 0, 0], [0, 1, 0, -1, 0, 1, 0], [0, 0, 0, 1, 0, 0, 1]]


def shoppers(rows=300, **more):
    rng = np.random.default_rng(0)
    columns = {"age": rng.integers(18, 80, rows), "spend": rng.random(rows), "city": rng.choice(list("ABC"), rows)}
    frame = pd.DataFrame(columns | {"tea": rng.integers(2, size=rows), "cake": rng.integers(2, size=rows)})
    return frame.assign(**more)


def saved(write, path):
    write(path, index=False)
    return path


SOURCES = {
    "frame": lambda: SMALL,
    "sorted frame": lambda: SMALL.set_axis([7, 3, 9, 1]),
    "nullable": SMALL.convert_dtypes,
    "dict": lambda: SMALL.to_dict("list"),
    "records": lambda: SMALL.to_dict("records"),
    "csv": lambda: saved(SMALL.to_csv, "t.csv.gz"),
    "xlsx": lambda: saved(SMALL.to_excel, "t.xlsx"),
    "parquet": lambda: saved(SMALL.to_parquet, "t.parquet"),
    "by hand": lambda: (
        "age;city;member;shop;drink\n20,0;Oslo;Y;0,1;tea\n40;OSLO;no;0,1;coffee\n"
        "N/A;Bergen;No;0,1;tea\n30;;yes;0,1;tea\n"
    ),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_market_worked_by_hand(source):
    instance = read(CONTEXTUAL, customers=SOURCES[source](), label="drink")
    np.testing.assert_allclose(instance.contexts, CODED, atol=1e-6)
    assert instance.probabilities.tolist() == [[0, 1], [1, 0], [0, 1], [0, 1]]
    assert instance.problem.resource_names == ["coffee", "tea"]
    names = ["age", "city=Bergen", "city=Oslo", "member", "shop", "age is missing", "city is missing"]
    assert instance.problem.feature_names == names
    assert optimum(instance).value == 4


def test_a_live_customer_is_coded_as_the_table_was():
    problem = instance_of(CONTEXTUAL, customers=SMALL, label="drink").problem
    for rows in (SMALL.to_dict("records"), [row for _, row in SMALL.convert_dtypes().iterrows()]):
        np.testing.assert_allclose([problem.observation(row, np.inf)["features"] for row in rows], CODED, atol=1e-6)
    first = SMALL.to_dict("records")[0]
    for row, message in [({"age": 3}, "no 'city'"), (first | {"city": "Osloo"}, "nearest is 'Oslo'")]:
        with pytest.raises(ValueError, match=message):
            problem.observation(row, np.inf)


def test_a_live_customers_numbers_are_read_by_the_tables_decimal_mark():
    problem = read(CONTEXTUAL, customers="w;y\n0,5;a\n2,5;b\n", label="y").problem
    for weight in ("1,750", 1.75):
        assert problem.observation({"w": weight}, np.inf)["features"].tolist() == [0.25]


def test_outcomes_and_stock_are_joined_by_name_and_a_spec_keeps_them():
    frame, stock = shoppers(), {"capacity": {"cake": np.inf, "tea": 40}, "rewards": {"cake": 1, "tea": 3}}
    env = gym.make(CONTEXTUAL, customers=frame, outcomes=["tea", "cake"], features=["city", "age"], **stock)
    for made in (env, gym.make(EnvSpec.from_json(env.spec.to_json()))):
        instance = made.unwrapped.scenario.replay(0)
        assert_same(instance.probabilities, frame[["tea", "cake"]].to_numpy())
        assert instance.problem.feature_names == ["city=A", "city=B", "city=C", "age"]
        assert optimum(instance).value == 3 * 40 + frame["cake"].sum()  # Over 40 want tea alone.


@pytest.mark.parametrize("capacity", ["product,stock\ntea,inf\ncake,4\n", {"tea": "inf", "cake": 4}, [np.inf, 4]])
def test_a_stock_without_limit_may_be_written_in_any_source(capacity):
    problem = read(CONTEXTUAL, customers=shoppers(), outcomes=["tea", "cake"], capacity=capacity).problem
    assert problem.capacities.tolist() == [10**12, 4]


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, np.ndarray.tolist, pd.DataFrame])
def test_a_function_gets_the_coded_features(kind):
    def truth(features):
        return pd.DataFrame({"up": features[:, 0] > 0, "flat": 0.25})

    instance = instance_of(CONTEXTUAL, customers=kind(np.array([[10.0, 1], [30, 1], [30, 1], [10, 1]])), truth=truth)
    assert instance.contexts.tolist() == [[-1, 0], [1, 0], [1, 0], [-1, 0]]
    assert instance.probabilities.tolist() == [[0, 0.25], [1, 0.25], [1, 0.25], [0, 0.25]]
    assert instance.problem.resource_names == ["up", "flat"]


@pytest.mark.parametrize("outcomes", [[1, 2], [2, 1]])
@pytest.mark.parametrize("rewards", [{1: 1, 2: 10}, {2: 10, 1: 1}])
def test_without_a_header_products_are_joined_by_their_columns_positions(outcomes, rewards):
    instance = instance_of(CONTEXTUAL, customers=np.array([[0, 0.2, 0.7]] * 10), outcomes=outcomes, rewards=rewards)
    assert optimum(instance).value == pytest.approx(70)


@pytest.mark.parametrize("source", [{"y": [19.99, -2, 4.5, -1]}, "y\n1.999e+01\n-2.0\n4.50\n-1\n"])
def test_classes_that_are_numbers_are_sorted_by_value(source):
    instance = read(CONTEXTUAL, customers=source, label="y")
    assert instance.problem.resource_names == ["-2", "-1", "4.5", "19.99"]
    assert instance.probabilities.argmax(axis=1).tolist() == [3, 0, 2, 1]


@pytest.mark.parametrize(
    ("market", "stock"),
    [({"customers": shoppers(), "label": "city"}, [500, 200, 300]), ({}, [np.inf, 500, 300]), ({}, [np.inf] * 3)],
)
def test_no_products_stock_is_taken_for_a_total(market, stock):
    problem = instance_of(CONTEXTUAL, capacity=dict(zip("ABC", stock, strict=True)), **market).problem
    assert problem.capacities.tolist() == np.minimum(stock, 10**12).tolist()


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["refused", 20, 30] * 100, "taken for text.*'refused'"),
        (pd.date_range("2026-01-01", periods=150).repeat(2), "holds dates or times, and is left out"),
    ],
)
def test_a_doubtful_column_gets_a_warning(column, message):
    with pytest.warns(DataWarning, match=message):
        instance_of(CONTEXTUAL, customers=shoppers(x=column), label="tea")


def test_order_is_given_shuffled_or_sampled():
    chances = np.linspace(0, 1, 50)

    def rows(seed=0, **settings):
        instance = instance_of(CONTEXTUAL, seed, customers={"p": chances}, outcomes="p", **settings)
        return np.searchsorted(chances, instance.probabilities[:, 0]).tolist()

    assert rows(horizon=20) == list(range(20))
    assert sorted(rows(order="shuffled")) == list(range(50))
    assert rows(order="shuffled") != rows(1, order="shuffled")
    assert len(set(rows(order="shuffled", horizon=30)) - set(range(30))) > 5
    assert np.bincount(rows(order="sampled", horizon=5000)).min() > 60


def test_a_table_without_features_plays():
    market = {"customers": shoppers()[["tea", "cake"]], "outcomes": ["tea", "cake"]}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(CONTEXTUAL, **market).unwrapped, skip_render_check=True)
    ratios = compare(CONTEXTUAL, ["ib-known", "ibol-linucb"], 1, env_kwargs=market).summary()["ratio"]
    assert (ratios["ib-known"], ratios["ibol-linucb"]) == (1, pytest.approx(0.5 / 0.75, abs=0.1))


def test_categories_stay_categories_and_huge_numbers_do_not_overflow():
    columns = {"zip": pd.Categorical([10, 2, 10, 2]), "sex": list("MFFM"), "n": list("NFNF"), "x": [1e308, -1e308] * 2}
    instance = instance_of(CONTEXTUAL, customers=pd.DataFrame(columns), truth=lambda x: np.ones(4))
    assert instance.problem.feature_names == ["zip=2", "zip=10", "sex=F", "sex=M", "n=F", "n=N", "x"]
    assert instance.contexts[:, -1].tolist() == [1, -1, 1, -1]


@pytest.mark.parametrize(
    "column",
    [
        {"row": np.arange(300)},
        {"ref": np.random.default_rng(0).permutation(300) + 5000},
        {"Account no.": np.random.default_rng(0).integers(10**9, size=300)},
        {"email": [f"user{n}@example.com" for n in range(300)]},
        {"customer_id": np.random.default_rng(0).integers(10**6, size=200).repeat(2)[:300]},
    ],
    ids=lambda column: next(iter(column)),
)
def test_an_id_is_left_out_with_a_warning(column):
    with pytest.warns(DataWarning, match=f"{next(iter(column))}' looks like an id, and is left out"):
        instance = instance_of(CONTEXTUAL, customers=shoppers(**column), outcomes=["tea", "cake"])
    assert instance.contexts.shape == (300, 5)


@pytest.mark.parametrize("label", ["tea", "city"])
def test_spellings_that_look_alike_get_a_warning(label):
    with pytest.warns(DataWarning, match="'Oslo.' on row 299 and 'Oslo' are taken for two"):
        instance_of(CONTEXTUAL, customers=shoppers(city=["Oslo"] * 299 + ["Oslo."]), label=label)


def test_the_index_that_pandas_writes_is_an_id_and_a_named_one_is_kept():
    shoppers().sample(frac=0.5, random_state=0).to_csv("t.csv")
    with pytest.warns(DataWarning, match="'column 1' looks like an id, and is left out"):
        instance_of(CONTEXTUAL, customers="t.csv", outcomes=["tea", "cake"])
    with pytest.warns(DataWarning, match="is kept"):
        assert instance_of(CONTEXTUAL, customers=shoppers(n=range(300)), label="tea", features="n").contexts.any()


LEAKS = {
    "copy": lambda frame: frame["cake"],
    "opposite": lambda frame: 1 - frame["cake"],
    "text": lambda frame: frame["cake"].map({0: "no sale", 1: "paid"}) + frame["city"],
    "amount": lambda frame: frame["cake"] * (1 + frame["spend"]),
    "noisy": lambda frame: frame["cake"] + 0.3 * frame["spend"],
    "missing": lambda frame: frame["spend"].where(frame["cake"] == 1),
    "with gaps": lambda frame: frame["cake"].where(frame["spend"] > 0.3),
    "with a slip": lambda frame: frame["cake"].mask(frame.index == 7, 1 - frame["cake"]),
}


@pytest.mark.parametrize("leak", LEAKS)
@pytest.mark.parametrize("answer", [{"label": "cake"}, {"outcomes": ["tea", "cake"]}])
def test_a_column_that_gives_the_answer_away_gets_a_warning(leak, answer):
    with pytest.warns(DataWarning, match="'receipt' gives 'cake' away"):
        instance_of(CONTEXTUAL, customers=shoppers(receipt=LEAKS[leak]), **answer)


def test_so_does_a_copy_of_the_chances_but_not_a_sorted_table_or_a_rare_class():
    with pytest.warns(DataWarning, match="'score' gives 'spend' away"):
        instance_of(CONTEXTUAL, customers=shoppers(score=lambda frame: 100 * frame["spend"][1:]), outcomes="spend")
    instance_of(CONTEXTUAL, customers=shoppers(one=1).sort_values("cake"), label="cake")
    instance_of(CONTEXTUAL, customers=shoppers(rare=np.arange(300) == 5), label="rare")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"customers": shoppers(x=[1] * 299 + [np.inf])}, r"row 299, column 6 \(x\): the value is infinite"),
        ({"customers": "x,tea\n1,0\n,1\n-inf,1\n"}, r"line 4, column 1 \(x\).*inf"),
        ({"customers": shoppers(x=["1"] * 299 + ["1O"])}, "'1O' is no number"),
        ({"customers": shoppers(x=[f"c{n // 2}" for n in range(300)])}, "'x' has 150 categories.*limit of 100"),
        ({"customers": shoppers(tea=[1] * 299 + [None])}, "row 299.*class is empty"),
        ({"customers": shoppers(tea=[1, 2] * 149 + ["N/A", 1])}, "row 298.*'N/A' is missing"),
        ({"customers": shoppers(30_000, x=lambda f: f["spend"].mask(f.index % 97 == 5, "no idea"))}, "is no number"),
        ({"customers": shoppers().set_axis(["a", "a", "b", "tea", "c"], axis=1)}, "two columns are named 'a'"),
        ({"label": "teas"}, "label: the column 'teas' is not in.*nearest is 'tea'"),
        ({"label": "spend"}, "300 classes.*outcomes"),
        ({"label": ["tea", "cake"]}, "one column"),
        ({"features": ["agee"]}, "features: .*nearest is 'age'"),
        ({"features": ["age", "tea"]}, "'tea', which is the answer"),
        ({"label": None}, "exactly one.*has none"),
        ({"outcomes": ["cake"]}, "has label and outcomes"),
        ({"label": None, "outcomes": ["age"]}, "from 0 to 1"),
        ({"label": None, "outcomes": ["tea", "tea"]}, "twice"),
        ({"label": None, "truth": lambda x: x}, "what truth returned must hold numbers from 0 to 1"),
        ({"label": None, "truth": lambda x: np.ones((2, 2))}, "each of the 300 customers"),
        ({"capacity": {"0": 1, "2": 1}}, "'2' is not in"),
    ],
)
def test_bad_input_names_its_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        read(CONTEXTUAL, **{"customers": shoppers(), "label": "tea"} | settings)


def test_describe_and_rendering_speak_in_the_tables_terms():
    market = {"customers": SMALL, "label": "drink"}
    assert "customers: one-hot: 'city'." in describe(CONTEXTUAL, market).assumptions
    env = gym.make(CONTEXTUAL, render_mode="ansi", **market)
    env.reset(seed=0), env.step(1), env.step(1)
    assert "Customer 2: age 40, city Oslo, member 0, shop 0.1\nOffer: tea (no sale)" in env.render()
    assert "Next: age missing, city Bergen" in env.render()


def test_real_tables_read_without_a_warning_and_have_their_known_optimum():
    assert optimum(instance_of(CONTEXTUAL, customers=real_data("shuttle.csv.gz"), label="Class")).value == 58_000
    likes = [name for name in pd.read_csv(real_data("jester.csv"), nrows=1) if name.startswith("likes_")]
    jester = {"customers": real_data("jester.csv"), "outcomes": likes}
    assert optimum(instance_of(CONTEXTUAL, **jester)).value == 3004
    assert optimum(instance_of(CONTEXTUAL, **jester, capacity=250, rewards=range(8, 0, -1))).value == 9000
