"""Users' tables, in every shape, joined by name. All the data is made up."""

import json
import warnings
import zipfile

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from gymnasium.envs.registration import EnvSpec
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    ACCEPTS,
    ALLOCATION,
    HOTEL,
    MATCHING,
    NETWORK,
    RECOMMENDATION,
    SEQUENTIAL,
    WIDE,
    instance_of,
    read,
    written,
)

import ibol_agents
from ibol_envs import DataWarning

pytestmark = [pytest.mark.filterwarnings("error::ibol_envs.DataWarning"), pytest.mark.usefixtures("in_scratch_folder")]

TASTES = [[0.9, 0.1], [0.2, 0.3]]
TABLE = "segment,tea,coffee\nold,0.9,0.1\nyoung,0.2,0.3\n"
FRAME = pd.DataFrame(TASTES, ["old", "young"], ["tea", "coffee"])
LONG = FRAME.stack()


def by_name(names, values):
    return dict(zip(names, np.asarray(values).tolist(), strict=True))


@pytest.mark.parametrize(
    "rewards",
    [
        "resource,price\nC,3\nA,1\nB,2\n",
        "C,3\n a ,1\nb,2\n",
        "c,a,b\n3,1,2\n",
        ",C,A,B\nprice,3,1,2\n",
        ",C,A,B\nstock,9,9,9\nprice,3,1,2\n",
        "price;name\n3,0;C\n1,0;A\n2,0;B\n",
        "id,name,stock,Unit price (EUR)\n1,C,9,3\n2,A,9,1\n3,B,9,2\n",
        "sku,shop,gain,loss\nx7,C,3,9\nx8,A,1,9\nx9,B,2,9\n#column=gain",
        "resource,0\nC,3\nA,1\nB,2\n",
        '"","id","price"\n"1","C",3\n"2","A",1\n"3","B",2\n',
        "name,price,unit profit\nC,3,9\nA,1,9\nB,2,9\n",
        "1,\n2,\n3,\n",
        scipy.sparse.dok_array(np.array([[1, 2, 3]])),
        ",price\n0,1\n1,2\n2,3\n",
        "1\n2\n3\n",
        {"C": 3, "A": 1, "B": 2},
        pd.Series({"C": 3, "A": 1, "B": 2}),
        pd.Series([1, 2, 3]),
        pd.DataFrame({"product": list("CAB"), "price": [3, 1, 2], "stock": 9}),
        pd.DataFrame([[3, 1, 2]], columns=list("CAB")),
        [("C", 3), ("A", 1), ("B", 2)],
        [{"name": "C", "price": 3}, {"name": "A", "price": 1}, {"name": "B", "price": 2}],
        scipy.sparse.csr_array([[1, 2, 3]]),
    ],
)
def test_a_value_per_resource(rewards):
    problem = read(MATCHING, arrivals=WIDE, rewards=rewards).problem
    assert (problem.resource_names, problem.rewards.tolist()) == (["A", "B", "C"], [1, 2, 3])


@pytest.mark.parametrize(
    "arrivals",
    [
        "C,A,B\n0,1,1\n0,1,0\n1,0,0\n0,0,0\n",
        "customer,resource\nw,B\nw,A\nx,a\ny,C\nz,\n",
        "task\tworker\nA\t7\nA\t3\nC\t5\nB\t7\n\t1\n",
        "w,A\nw,B\nx,A\ny,C\nz,\n",
        "from to\nw A\nw B\nx A\ny C\nz\n#header=yes",
        "user,item,likes\nw,A,1\nw,B,1\nx,A,1\nx,C,0\ny,C,1\nz,A,0\n",
        "customer,name,accepts\nw,A,1\nw,B,1\nx,A,1\nx,C,0\ny,C,1\nz,A,0\n",
        ",customer,name\n0,w,A\n1,w,B\n2,x,A\n3,y,C\n4,z,\n",
        [{"A", "B"}, {"A"}, {"C"}, set()],
        pd.DataFrame(ACCEPTS, list("wxyz"), list("ABC")),
        pd.DataFrame(ACCEPTS, columns=list("ABC")).astype(bool)[list("BCA")],
        pd.DataFrame({"worker": list("wwxyz"), "task": ["A", "B", "A", "C", None]}),
        pd.DataFrame(ACCEPTS, columns=list("ABC")).to_records(index=False),
        {"B": [1, 0, 0, 0], "A": [1, 1, 0, 0], "C": [0, 0, 1, 0]},
        {"w": ["B", "A"], "x": ["A"], "y": {"C"}, "z": []},
        [("w", "A"), ("w", "B"), ("x", "A"), ("y", "C"), ("z", None)],
        [["A", "B"], ["A"], ["C"], []],
    ],
)
def test_customers_who_accept_subsets(arrivals):
    warnings.filterwarnings("ignore", ".*alone names no resource")
    instance = read(MATCHING, arrivals=arrivals, capacity={"B": 2, "C": 3, "A": 1})
    names = instance.problem.resource_names
    assert by_name(names, instance.contexts.T) == by_name("ABC", np.transpose(ACCEPTS))
    assert by_name(names, instance.problem.capacities) == {"A": 1, "B": 2, "C": 3}


@pytest.mark.parametrize(
    "probabilities",
    [
        TABLE,
        "young,0.2,0.3\nold,0.9,0.1\n",
        "tea,coffee,group\n0.2,0.3,Young\n0.9,0.1,Old\n",
        "tea coffee\nold 0.9 0.1\nyoung 0.2 0.3\n",
        "product,young,old\ncoffee,0.3,0.1\ntea,0.2,0.9\n",
        "product,segment,probability\ncoffee,young,0.3\ntea,young,0.2\ntea,old,0.9\ncoffee,old,0.1\n",
        "old,tea,90%\nold,coffee,10%\nyoung,coffee,30%\nyoung,tea,20%\n",
        FRAME,
        FRAME.T,
        FRAME.reset_index(),
        FRAME.to_dict(),
        FRAME.to_dict("index"),
        {"young": [0.2, 0.3], "old": [0.9, 0.1]},
        LONG,
        LONG.to_dict(),
        LONG.reset_index(),
    ],
)
def test_probabilities_by_segment(probabilities):
    tables = {"probabilities": probabilities, "arrivals": ["young", "old", "OLD"], "rewards": {"tea": 5, "coffee": 7}}
    env = gym.make(RECOMMENDATION, **written(tables))
    for made in (env, gym.make(EnvSpec.from_json(env.spec.to_json()))):
        made.reset(seed=0)
        instance = made.unwrapped.instance
        cheap_first = np.argsort(instance.problem.rewards)
        assert instance.probabilities[instance.contexts][:, cheap_first].tolist() == [TASTES[1], TASTES[0], TASTES[0]]


@pytest.mark.parametrize(
    ("names", "arrivals"),
    [
        (["young adult", "old hand"], "old hand\nyoung adult\nold hand\n"),
        (["type 1", "type 2"], "type 2\ntype 1\ntype 2\n"),
        (["a, b", "c, d"], "c, d\na, b\nc, d\n"),
        (["type", "segment"], "segment\ntype\nsegment\n"),
        (["Y", "N"], "customer type\nN\nY\nN\n"),
        (["NA", "EU"], "id,region\n1,EU\n2,NA\n3,EU\n"),
        (["café", "Straße"], "segment\nSTRASSE\ncafe\u0301\nstraße\n"),
        ([1, 2], "2\n1\n2\n"),
        ([1, 2], pd.Series([2.0, 1.0, 2.0])),
        ([1, 2], np.array([2, 1, 2])),
        ([1, 2], [1, 0, 1]),
        (["007", "042"], "segment\n42\n7\n42\n"),
        ([20240001, 20240002], [20240002, 20240001, 20240002]),
        ([-1, -2], [-2, -1, -2]),
        ([2, 1.5], pd.Series([1.5, 2, 1.5])),
        ([0.5, 0.25], np.array([0.25, 0.5, 0.25])),
        ([2**60 + 1, 2**60 + 2], [2**60 + 2, 2**60 + 1, 2**60 + 2]),
        ([True, False], [False, True, False]),
        ([False, True], np.array([True, False, True])),
        ([True, False], pd.Series([False, True, False])),
        (["yes", "no"], pd.Series([False, True, False], name="member")),
        (["yes", "no"], "segment\nFALSE\nTRUE\nFALSE\n"),
        (["a", "b"], ",segment\n0,b\n1,a\n2,b\n"),
        (["a", "b"], '"","segment"\n"1","b"\n"2","a"\n"3","b"\n'),
        (["a", "b"], "segment,\nb,\na,\nb,\n"),
        (["a", "b"], "Arrivals, May 2024\ntime,segment\n08:00,b\n08:10,a\n08:20,b\n"),
        ([0, 1], pd.Series([1, 0, 1], name="label")),
        (["a", "b"], "group\nb\na\nb\n"),
        (["a", "b"], "visit,b,a\nc0,1,0\nc1,0,1\nc2,1,0\n"),
        ([2021, 2022], "2022,2021\n1,0\n0,1\n1,0\n"),
        (["a", "b"], np.array([b"b", b"a", b"b"])),
        (["a", "b"], pd.Series(["b", "a", "b"], dtype="category")),
        (["a", "b"], pd.get_dummies(pd.Series(["b", "a", "b"]))[["b", "a"]]),
        (["a", "b"], np.array(["b", "a", "b"])),
    ],
)
def test_lists_of_segments(names, arrivals):
    instance = read(RECOMMENDATION, probabilities=pd.DataFrame([[0.1], [0.2]], names), arrivals=arrivals)
    assert instance.probabilities[instance.contexts, 0].tolist() == [0.2, 0.1, 0.2]


@pytest.mark.parametrize(
    ("arrivals", "rewards"),
    [
        ("101,205\n1,0\n1,1\n", "sku,price\n205,2\n101,1\n"),
        ("101,205\n1,0\n1,1\n", "205,2.0\n101,1.0\n"),
        ("101,205\n1,0\n1,1\n", "205,200\n101,100\n"),
        ("101,205\n1,0\n1,1\n", ",205,101\n0,2,1\n"),
        ("1,2\n1,0\n1,1\n#header=yes", '"","id","price"\n"1",2,2\n"2",1,1\n'),
        ([["101"], ["101", "205"]], {205: 2, 101: 1}),
        ([[101], [101, 205]], {205: 2, 101: 1}),
        ([["F"], ["F", "J"]], {"J": 2, "F": 1}),
        ("customer,resource,accepts\nann,0,1\nann,1,0\nbo,0,1\nbo,1,1\n", [1, 2]),
        ("NA,EU\n1,0\n1,1\n", "region,price\nEU,2\nNA,1\n"),
        ("#FromNodeId\tToNodeId\n10\t7\n20\t7\n20\t9\n", {9: 2, 7: 1}),
        ("id,1,2\n1,1,0\n2,1,1\n", "thing,eur\n2,2\n1,1\n"),
        ("worker,task\n1,101\n2,101\n2,205\n", {205: 2, 101: 1}),
        ("customer,resource\n0,0\n1,0\n1,1\n", [1, 2]),
        ("room,flight\n1,0\n1,1\n", "room,1\nflight,2\n"),
        ("day,night\n1,0\n1,1\n", "night,2\nday,1\n"),
        ("order,notes\n1,0\n1,1\n", "notes,order\n2,1\n"),
    ],
)
def test_codes_and_everyday_words_are_names(arrivals, rewards):
    instance = read(MATCHING, arrivals=arrivals, rewards=rewards)
    assert instance.contexts[:, np.argsort(instance.problem.rewards)].tolist() == [[1, 0], [1, 1]]


@settings(max_examples=25)
@given(st.data())
def test_the_order_and_spelling_of_every_table_make_no_difference(data):
    names = st.lists(st.from_regex(r"[a-dé]{2,5}( [0-9])?", fullmatch=True), min_size=2, max_size=4, unique=True)
    segments, products = ([f"{kind}{name}" for name in data.draw(names)] for kind in "sp")
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    truth = pd.DataFrame(rng.random((len(segments), len(products))).round(3), segments, products)
    stock, patience = pd.Series(rng.integers(9, size=len(products)), products), pd.Series(1, segments).cumsum()
    visits = rng.choice(segments, 9)

    def scrambled(table):
        table = table.sample(frac=1, random_state=rng).rename(data.draw(st.sampled_from([str.upper, " {} ".format])))
        return table.to_csv(sep=data.draw(st.sampled_from(",;\t"))) if data.draw(st.booleans()) else table

    tables = {"capacity": scrambled(stock), "patience": scrambled(patience), "arrivals": visits}
    instance = read(SEQUENTIAL, probabilities=scrambled(truth), **tables)
    assert instance.problem.resource_names == products
    assert instance.probabilities[instance.contexts].tolist() == truth.loc[visits].to_numpy().tolist()
    assert instance.problem.patience[instance.contexts].tolist() == patience[visits].tolist()
    assert instance.problem.capacities.tolist() == stock.tolist()


@pytest.mark.parametrize(
    ("env_id", "tables", "message"),
    [
        (
            MATCHING,
            {"arrivals": "tea,coffee\n1,0\n", "rewards": {"tea": 1, "cofee": 2}},
            "'cofee'.*nearest is 'coffee'",
        ),
        (MATCHING, {"arrivals": WIDE, "capacity": {"A": 1, "B": 1}}, "'C' is not in capacity"),
        (MATCHING, {"arrivals": "A,B,a\n1,0,1\n"}, "'A' is listed twice.*'a'"),
        (MATCHING, {"arrivals": WIDE, "rewards": "A,1\nB,2\nC,3\nb,4\n"}, "'B' is listed twice"),
        (MATCHING, {"arrivals": "user,item\nx,tea\ny,cofee\n", "rewards": {"tea": 1, "coffee": 2}}, "line 3.*'coffee'"),
        (MATCHING, {"arrivals": WIDE, "rewards": "name,gain,loss\nA,1,2\nB,1,2\nC,1,2\n"}, "#column="),
        (MATCHING, {"arrivals": WIDE, "rewards": "name,price\nA,n/a\nB,1\nC,1\n"}, "line 2, column 2.*'n/a'"),
        (MATCHING, {"arrivals": WIDE, "rewards": "A,lots\nB,1\nC,1\n"}, "line 1, column 2.*'lots'"),
        (MATCHING, {"arrivals": WIDE, "rewards": pd.Series({"A": 1, "B": None, "C": 1})}, "row 'B'.*empty"),
        (MATCHING, {"rewards": "name,unit price,value\nA,2,20\nB,3,90\n"}, "unit price, value.*#column="),
        (MATCHING, {"arrivals": pd.Series({"ann": ["A", "B"], "bo": ["A"]})}, "hold lists.*explode"),
        (MATCHING, {"arrivals": [[1, 0], [1]]}, "rows of equal length"),
        (MATCHING, {"arrivals": "A,B\n1,x\n0,\n"}, r"line 2, column 2 \(B\)"),
        (MATCHING, {"arrivals": "A,B\nx,\n,x\nx,x\n#header=yes"}, "0 or 1|0/1"),
        (MATCHING, {"arrivals": "ann,x\nbo,y\ncy,z\n"}, "cannot be told.*#header=yes or #header=no"),
        (MATCHING, {"arrivals": WIDE + "#heder=no"}, "Did you mean 'header'"),
        (MATCHING, {"arrivals": 'A,B\n1,0\n"1,0\n0,1\n'}, "line 3.*quotation"),
        (RECOMMENDATION, {"probabilities": "shop,0,1\nold,0.2,0.1\nyoung,0.1,0.3\n"}, "#header=yes"),
        (RECOMMENDATION, {"probabilities": "segment,p\nold,lots\nyoung,0.2\nmid,0.4\n"}, "line 2.*'lots'"),
        (RECOMMENDATION, {"probabilities": "shop,tea\nold,lots\nyoung,0.2\nmid,0.4\n"}, "#header=1 or #header=2"),
        (RECOMMENDATION, {"probabilities": "0,1\n0.1,0.2\n0.3,0.4\n"}, "#header=yes"),
        (MATCHING, {"arrivals": "id,segment\n1,old\n2,young\n"}, "0/1 column per resource"),
        (RECOMMENDATION, {"probabilities": "old,tbd\nyoung,0.2\nmid,0.4\n"}, "line 1.*'tbd'"),
        (RECOMMENDATION, {"probabilities": "segment,product,p\na,x,0.1\nb,x,0.2\nA,x,0.3\n"}, "line 4.*twice.*line 2"),
        (RECOMMENDATION, {"probabilities": TABLE, "arrivals": "yuong\nold\nyoung\n"}, "'yuong'"),
        (RECOMMENDATION, {"probabilities": TABLE, "arrivals": ["old", "yuong"]}, "'yuong'.*nearest is 'young'"),
        (RECOMMENDATION, {"probabilities": "segment,p\n1,0.1\n2,0.2\n", "arrivals": "segment\n1\n0\n"}, "line 3.*'0'"),
        (RECOMMENDATION, {"probabilities": FRAME.T, "rewards": {"tea": 1, "coffee": 2}}, "Swap the rows"),
        (RECOMMENDATION, {"probabilities": {1: [0.1], 2: [0.2]}, "arrivals": [1, 1.5]}, "row 1.*'1.5'"),
        (RECOMMENDATION, {"arrivals": [0, 1, 0.5]}, r"whole numbers.*0.5 at position \[2\]"),
        (RECOMMENDATION, {"arrivals": np.array([0, 1, -1])}, r"whole numbers.*-1 at position \[2\]"),
        (RECOMMENDATION, {"arrivals": iter(["old"])}, "a dict or a list, not list_iterator"),
        (MATCHING, {"arrivals": "1,2\n1,0\n#header=yes", "rewards": "1,5\n2,5\n"}, "part of a number"),
        (RECOMMENDATION, {"arrivals": {"old": 900, "young": 100}}, "count"),
        (RECOMMENDATION, {"arrivals": "old,900\nyoung,100\n"}, "count"),
        (RECOMMENDATION, {"arrivals": "segment,visitors\nold,9\nyoung,1\n"}, "count"),
        (HOTEL, {"capacity": {"King": 1, "Queen": 1, "Suit": 1, "Two-double": 1}}, "'Suit'.*'Suite'"),
    ],
)
def test_a_mismatch_or_a_doubt_is_named(env_id, tables, message):
    with pytest.raises(ValueError, match=message):
        read(env_id, **tables)


def test_the_way_to_decide_works():
    doubtful = "shop,0,1\nold,0.2,0.1\nyoung,0.1,0.3\n"
    shapes = [
        read(RECOMMENDATION, probabilities=f"{doubtful}#header={word}").probabilities.shape for word in ("yes", "no", 2)
    ]
    assert shapes == [(2, 2), (3, 2), (1, 2)]
    assert read(MATCHING, arrivals="0,0\n0,1\n1,1\n#shape=edges").contexts.tolist() == [[1, 1], [0, 1]]
    assert read(MATCHING, arrivals="A,age,B\n1,34,0\n0,51,1\n#skip=age").contexts.tolist() == [[1, 0], [0, 1]]
    numbered = "0,0,0.5\n0,1,0.25\n1,0,0\n1,1,1\n#shape=long"
    assert read(RECOMMENDATION, probabilities=numbered).probabilities.tolist() == [[0.5, 0.25], [0, 1]]


@pytest.mark.parametrize(("names", "arrivals"), [(["Y", "N"], [0, 1]), (["member", "guest"], [False, True])])
def test_positions_that_look_like_names_give_a_warning(names, arrivals):
    with pytest.warns(DataWarning, match=f"{arrivals[0]} is '{names[0]}'"):
        instance = read(RECOMMENDATION, probabilities=pd.DataFrame([[0.1], [0.2]], names), arrivals=arrivals)
    assert instance.contexts.tolist() == [0, 1]


LEFT_OVER = pd.Series([3, 1, 2], [2, 0, 1])


@pytest.mark.parametrize(
    ("arrivals", "rewards", "right"),
    [
        (ACCEPTS, LEFT_OVER, [3, 1, 2]),
        (WIDE, LEFT_OVER, [3, 1, 2]),
        (pd.DataFrame(ACCEPTS), LEFT_OVER, [1, 2, 3]),
        (ACCEPTS, LEFT_OVER.rename_axis("product"), [1, 2, 3]),
        (ACCEPTS, LEFT_OVER.to_dict(), [1, 2, 3]),
        (scipy.sparse.csr_array(ACCEPTS), "product,price\n3,3\n1,1\n2,2\n", [1, 2, 3]),
    ],
)
def test_numbers_out_of_order_beside_a_table_without_them_give_a_warning(arrivals, rewards, right):
    with pytest.warns(DataWarning, match="is taken for|are taken for"):
        assert read(MATCHING, arrivals=arrivals, rewards=rewards).problem.rewards.tolist() == right


@pytest.mark.parametrize(
    "probabilities",
    [
        "segment,10% off,20% off\nold,0.9,0.1\nyoung,0.2,0.3\n",
        "# purchase probabilities\n0.9 0.1\n0.2 0.3\n",
        pd.concat([pd.DataFrame([row]) for row in TASTES]),
        pd.DataFrame(TASTES, pd.MultiIndex.from_product([["EU"], ["old", "young"]])),
        pd.DataFrame(TASTES, columns=pd.MultiIndex.from_product([["tea", "coffee"], ["large"]])),
    ],
)
def test_labels_that_no_other_table_has_change_nothing(probabilities):
    assert read(RECOMMENDATION, probabilities=probabilities).probabilities.tolist() == TASTES


@pytest.mark.parametrize(
    ("arrivals", "right"),
    [
        ("user,Banner ad,Text link\nu1,1,1\nu2,0,1\nu1,1,0\n", [[1, 1], [0, 1], [1, 0]]),
        ("0,1,2\n1,1,0,1\n2,0,1,1\n", [[1, 0, 1], [0, 1, 1]]),
        ('"101" "205"\n"1" 1 0\n"2" 1 1\n', [[1, 0], [1, 1]]),
        ("NewUser,1,0\nAdmin,0,1\nRegular,1,1\n", [[1, 0], [0, 1], [1, 1]]),
        ("Arrivals, May 2024\n1,0,1\n0,1,1\n", [[1, 0, 1], [0, 1, 1]]),
        ("A,B\nann,1,0\nbob,1,0\nann,1,1\n", [[1, 0], [1, 0], [1, 1]]),
    ],
)
def test_wide_tables_that_resemble_something_else(arrivals, right):
    assert read(MATCHING, arrivals=arrivals).contexts.tolist() == right


def test_columns_picked_in_another_order_stay_in_it():
    with pytest.warns(DataWarning, match="rewards: it has no names"):
        instance = read(RECOMMENDATION, probabilities=pd.DataFrame(TASTES)[[1, 0]], rewards=[1, 2])
    assert instance.probabilities.tolist() == [[0.1, 0.9], [0.3, 0.2]]


def test_arms_may_be_named_as_resources_are():
    table = "A,B\n0.1,0.2\n0.3,0.4\n"
    assert read(MATCHING, arrivals=WIDE, probabilities=table + "0.5,0.6\n").probabilities.shape == (3, 2)
    with pytest.warns(DataWarning, match="transposed"):
        read(MATCHING, arrivals="A,B\n1,0\n", probabilities=table)


def test_a_long_table_in_any_order_goes_with_a_list():
    long = "segment,product,p\n1,1,0.3\n0,1,0.1\n1,0,0.2\n0,0,0.9\n"
    assert read(RECOMMENDATION, probabilities=long, rewards=[1, 2]).probabilities.tolist() == TASTES


def test_what_is_assumed_is_said():
    with pytest.warns(DataWarning, match="shares no name with arrivals.*'x' is taken for 'A'"):
        assert read(MATCHING, arrivals=WIDE, rewards={"x": 3, "y": 1, "z": 2}).problem.rewards.tolist() == [3, 1, 2]
    cluttered = "A,visit id,B,seen at,notes\n1,17,0,2024-05-03 10:00,phoned 2x\n0,18,1,2024-05-03 10:05,\n"
    with pytest.warns(DataWarning, match="skipped 'visit id', 'seen at', 'notes'"):
        assert read(MATCHING, arrivals=cluttered).contexts.tolist() == [[1, 0], [0, 1]]
    with pytest.warns(DataWarning, match="1 pairs are not listed, such as 'young', 'coffee'"):
        assert read(RECOMMENDATION, probabilities=LONG[:3]).probabilities.tolist() == [[0.9, 0.1], [0.2, 0]]
    with pytest.warns(DataWarning, match="no customer accepts 'B'"):
        assert read(MATCHING, arrivals={"x": ["A"]}, capacity={"B": 1, "A": 2}).contexts.tolist() == [[0, 1]]


def test_the_general_model_and_the_hotel_join_by_name_too():
    outcomes = pd.DataFrame(
        {"room": [1, 0], "flight": [0, 1], "context": ["work", "fun"], "action": "ad", "probability": [0.5, 0.4]}
    )
    instance = read(ALLOCATION, outcomes=outcomes, arrivals=["fun", "work"], capacity={"flight": 3, "room": 4})
    assert instance.probabilities[instance.contexts, 0].tolist() == [[0, 0.4], [0.5, 0]]
    assert instance.problem.capacities.tolist() == [4, 3]
    from_one = read(ALLOCATION, outcomes="context,action,probability,seat\n2,0,0.2,1\n1,0,0.1,1\n", arrivals=[2, 1])
    assert from_one.probabilities[from_one.contexts].ravel().tolist() == [0.2, 0.1]
    fares = {"Suite": [5, 6], "King": [1, 2], "Two-double": [7, 8], "queen": [3, 4]}
    for table in (fares, pd.DataFrame(fares, ["low", "high"]).T.to_csv()):
        assert read(HOTEL, fares=table).problem.rewards.tolist() == [1, 2, 3, 4, 5, 6, 7, 8]


def test_names_reach_the_rendering_the_description_and_the_file_of_stress(ibol):
    tables = written(
        {"probabilities": FRAME.set_axis([2, 1]).to_csv(), "capacity": "product,stock\ncoffee,50\ntea,9\n"}
    )
    env = gym.make(RECOMMENDATION, **tables, arrivals=["1"], render_mode="ansi")
    env.reset(seed=0)
    env.step(1)
    assert env.render().startswith("Customer 1: 1\nOffer: coffee")
    found = ibol_agents.describe(RECOMMENDATION, tables | {"arrivals": [2] * 20, "rewards": {"tea": 4, "coffee": 9}})
    # 10 customers sell the tea, and the other 10 earn 0.9 each. A unit of tea displaces 1/0.9 of them.
    assert found.optimum == pytest.approx(45)
    assert found.resources.loc["tea"].tolist() == pytest.approx([9, 4, 18, 9, 3])
    assert found.segments["customers"].to_dict() == {"1": 0, "2": 20}
    status, out, _ = ibol("describe", RECOMMENDATION, *(f"--set={name}={path}" for name, path in tables.items()))
    assert (status, "capacity: joined to probabilities" in out, "\ncoffee " in out, "OPT: " in out) == (0, *[True] * 3)
    for env_id, named in ((RECOMMENDATION, tables), (MATCHING, {"capacity": {"7": 5, "a, b": 5}})):
        worst = ibol_agents.stress(env_id, "ib-known", named | {"horizon": 30}, budget=5, episodes=2)
        worst.save("worst.csv")
        assert set(worst.names) <= {*(saved := pd.read_csv("worst.csv", dtype=str)), *saved.iloc[:, 1]}
        replayed = ibol_agents.compare(env_id, ["ib-known"], 2, env_kwargs=named | {"arrivals": "worst.csv"})
        assert replayed.summary()["ratio"].iloc[0] == worst.ratio
        np.testing.assert_array_equal(instance_of(env_id, **named, arrivals="worst.csv").contexts, worst.contexts)


def test_tables_in_an_experiment_file_and_frames_in_a_results_folder(tmp_path):
    (tmp_path / "study").mkdir()
    with zipfile.ZipFile(tmp_path / "study" / "a.zip", "w") as archive:
        archive.writestr("may", WIDE)
        archive.writestr("june", "A,B,C\n0,0,1\n")
    (tmp_path / "study" / "e.toml").write_text(
        f'env = "{MATCHING}"\nagents = ["ib-known"]\nepisodes = 1\n'
        "[settings]\nprobabilities = 1\ncapacity = 1\nrewards = {C = 100, B = 10, A = 1}\n"
        f"[grid]\narrivals = {json.dumps(['a.zip#member=may', 'a.zip#member=june'])}\n"
    )
    assert ibol_agents.run_experiment("study/e.toml", "out").episodes["optimum"].tolist() == [111, 100]
    for names, best in (("ABC", 1), ("BAC", 10)):
        tables = {"arrivals": pd.DataFrame([[1, 0, 0]], columns=list(names)), "probabilities": 1}
        tables["rewards"] = pd.Series([1, 10, 100], list("ABC"))
        assert ibol_agents.compare(MATCHING, ["ib-known"], 1, 0, tables, out="out").episodes["optimum"].item() == best


def test_a_dict_keyed_by_pairs_survives_a_stored_spec():
    def restored(env_id, **tables):
        env = gym.make(EnvSpec.from_json(gym.make(env_id, horizon=5, **tables).spec.to_json()))
        env.reset(seed=0)
        return env.unwrapped.instance

    for segments, products in [((0, 1), (0, 1)), ("xy", "ab")]:
        tastes = {(segments[x], products[i]): p for (x, i), p in np.ndenumerate(TASTES)}
        assert restored(RECOMMENDATION, probabilities=tastes).probabilities.tolist() == TASTES
    offers = pd.DataFrame({"type": ["a", "b"], "resource": [(0, 1), (1, 0)], "reward": 1})
    assert restored(NETWORK, offers=offers, capacity={(1, 0): 2, (0, 1): 7}).problem.capacities.tolist() == [7, 2]
