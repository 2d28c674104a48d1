"""Which column of an ordinary export holds what. All the data is made up."""

import numpy as np
import pandas as pd
import pytest
from support import HOTEL, MATCHING, RECOMMENDATION, read

from ibol_agents import stress
from ibol_envs import DataWarning, Hotel

pytestmark = [pytest.mark.filterwarnings("ignore:.*skipped"), pytest.mark.usefixtures("in_scratch_folder")]
NIGHTS = "guest,2026-01-01,2026-01-02\na,1,0\nb,1,1\n"


@pytest.mark.parametrize("arrivals", [NIGHTS, "guest,night\na,2026-01-01\nb,2026-01-01\nb,2026-01-02\n"])
@pytest.mark.parametrize(
    "capacity",
    [
        {"2026-01-02": 0, "2026-01-01": 5},
        "date,stock\n2026-01-02,0\n2026-01-01,5\n",
        "id,night,stock\nx,2026-01-02,0\ny,2026-01-01,5\n",
        pd.Series([0, 5], pd.to_datetime(["2026-01-02", "2026-01-01"])),
    ],
)
def test_dates_name_resources(arrivals, capacity):
    instance = read(MATCHING, arrivals=arrivals, capacity=capacity)
    order = np.argsort(instance.problem.resource_names)
    assert instance.contexts[:, order].tolist() == [[1, 0], [1, 1]]
    assert instance.problem.capacities[order].tolist() == [5, 0]


@pytest.mark.parametrize(
    "arrivals", ["segment\n09:00\n09:00\n10:00\n", ["09:00:00", "09:00", "10:00"], "id,at\n1,09:00\n2,09:00\n3,10:00\n"]
)
def test_times_name_segments(arrivals):
    instance = read(RECOMMENDATION, probabilities="hour,A,B\n10:00,0.2,0.5\n09:00,0.6,0.1\n", arrivals=arrivals)
    assert instance.probabilities[instance.contexts, 0].tolist() == [0.6, 0.6, 0.2]


@pytest.mark.parametrize(
    "table",
    [
        "ad,price,probability\nA,0.8,0.02\nB,0.6,0.05\n",
        "ad,stock,price,click probability\nA,5,10,0.02\nB,7,20,0.05\n",
        "ad,mean,error\nA,0.02,0.01\nB,0.05,0.01\n#column=mean",
        "ad,share,banner\nA,0.3,0.02\nB,0.7,0.05\n",
    ],
)
def test_other_numbers_beside_the_probabilities_are_no_arms(table):
    assert read(MATCHING, probabilities=table, horizon=3).probabilities.tolist() == [[0.02], [0.05]]


def test_dummies_are_joined_without_their_prefix():
    visits = pd.get_dummies(pd.DataFrame({"segment": ["young", "old", "old"]}))
    instance = read(RECOMMENDATION, probabilities="segment,A\nyoung,0.2\nold,0.6\n", arrivals=visits)
    assert instance.probabilities[instance.contexts, 0].tolist() == [0.2, 0.6, 0.6]


def test_one_sheet_serves_capacity_and_rewards():
    sheet = "Product,Weight,Qty on hand,Unit price (EUR),Cost price\nA,3,10,1.5,1\nB,4,20,2.5,2\n"
    problem = read(MATCHING, capacity=sheet, rewards=sheet, horizon=3).problem
    assert (problem.capacities.tolist(), problem.rewards.tolist()) == ([10, 20], [1.5, 2.5])


@pytest.mark.parametrize(
    "edges",
    [
        "userId,movieId,rating\n1,31,5\n1,60,3\n2,31,4\n#column=movieId",
        "userId,movieId,rating\n1,31,5\n1,60,3\n2,31,4\n#shape=edges",
        "order_id,product_id,cart_order,again\n7,31,1,0\n7,60,2,1\n8,31,1,1\n#shape=edges#skip=again",
        "student,course,enrolled\na,31,1\na,60,1\nb,31,1\n#column=course",
        "% bip unweighted\n% 3 2 2\n1 31\n1 60\n2 31\n#shape=edges",
    ],
)
def test_an_edge_list_among_other_columns(edges):
    instance = read(MATCHING, arrivals=edges)
    assert (instance.problem.resource_names, instance.contexts.tolist()) == (["31", "60"], [[1, 1], [1, 0]])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"arrivals": "userId,movieId,rating\n1,31,5\n1,60,3\n2,31,4\n"}, "#column=NAME"),
        ({"arrivals": "InvoiceNo,StockCode,Quantity,Country\n1,a7,6,UK\n1,b2,3,UK\n2,a7,4,NL\n"}, "#column=NAME"),
        ({"arrivals": "order_id,product_id,cart_order,again\n7,31,1,0\n7,60,2,1\n8,31,1,1\n"}, "#column=NAME"),
        ({"arrivals": "student,course,enrolled\na,x,1\na,y,1\nb,x,1\n"}, "#column=NAME"),
        ({"arrivals": "customer,product,cancelled\nann,A,0\nann,B,0\ncy,C,1\n"}, "'cancelled' is 0.*#skip=3"),
        ({"arrivals": 'customer,products\nann,"A,B"\nbob,A\n'}, "line 2.*several resources"),
        ({"arrivals": [["A", "B"], ["B", "C"]]}, "each pair is an edge"),
        ({"arrivals": "id,A,B\n1,1,\n2,,1\n3,1,1\n"}, "Write 0"),
        ({"capacity": "Product,On hand,Safety stock\nA,10,1\nB,20,2\n"}, "On hand, Safety stock.*#column="),
        ({"rewards": "Product,Cost price,RRP\nA,10,15\nB,20,25\n"}, "Cost price, RRP.*#column="),
    ],
)
def test_a_doubt_between_columns_is_named(tables, message):
    with pytest.raises(ValueError, match=message):
        read(MATCHING, **tables)


def test_the_heading_of_the_segments_is_not_taken_for_a_product():
    with pytest.raises(ValueError, match="'vip' heads the segments"):
        read(RECOMMENDATION, probabilities="vip,A,B\n1,0.2,0.5\n0,0.6,0.1\n", arrivals="vip\n0\n0\n1\n")


@pytest.mark.parametrize(
    ("env_id", "tables", "message"),
    [
        (RECOMMENDATION, {"arrivals": "user,cluster,type\nu1,3,1\nu2,3,1\n"}, "#column=cluster"),
        (RECOMMENDATION, {"probabilities": "product,old,young\nA,0.6,0.2\nB,0.1,0.5\n"}, "transpose it"),
        (MATCHING, {"capacity": "Product,Price\nA,3\nB,4\n"}, "'Price', which is headed as something else"),
        (MATCHING, {"arrivals": "customer,product\n6Vm9r,A\n6Vm9R,B\n"}, "only in case"),
        (MATCHING, {"arrivals": "customer,product\nann,A\nbob,B\nEnd of report\n"}, "line 4 alone"),
        (MATCHING, {"arrivals": "yes,no\n1,0\n1,1\n"}, "line 1 .* is taken for data.*#header=yes"),
        (MATCHING, {"arrivals": "0,1\n1,0\n1,1\n"}, "line 1 .* is taken for data.*#header=no"),
        (MATCHING, {"arrivals": "# A,B\n1,0\n1,1\n"}, "line 1 .* is taken for a comment"),
        (MATCHING, {"probabilities": "ad,CTR (%)\nA,0.5\nB,0.8\n"}, "taken for fractions"),
        (RECOMMENDATION, {"probabilities": "member,tea\n0,0.5\n1,0.8\n"}, "'member' is taken for values"),
        (RECOMMENDATION, {"arrivals": 'segment\nold\n""\nyoung\n'}, "line 3 .* is an empty cell"),
        (HOTEL, {"fares": pd.DataFrame({"rack": [300] * 4, "saver": 200})}, "a price falls"),
    ],
)
def test_a_likely_mistake_gives_a_warning(env_id, tables, message):
    with pytest.warns(DataWarning, match=message):
        read(env_id, **tables)


@pytest.mark.parametrize("names", [("yes", "no"), ("customer", "B"), ("resource", "id"), ("time", "day"), ("0", "7")])
def test_the_file_of_stress_replays_whatever_the_names(names):
    market = {"capacity": dict.fromkeys(names, 2), "horizon": 14}
    worst = stress(MATCHING, "greedy-known", market, budget=5, search_episodes=1, episodes=2)
    worst.save("worst.csv")
    np.testing.assert_array_equal(read(MATCHING, **market, arrivals="worst.csv").contexts, worst.contexts)


@pytest.mark.parametrize("arrivals", ["age\n65+\n18-24\n", "born,age\n18-24,65+\n65+,18-24\n"])
def test_the_list_of_customers_is_headed_as_the_probabilities_are(arrivals):
    instance = read(RECOMMENDATION, probabilities="Age,tea\n18-24,0.8\n65+,0.3\n", arrivals=arrivals)
    assert instance.contexts.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("env_id", "tables"),
    [
        (RECOMMENDATION, {"probabilities": "segment,tea,coffee,Total\nold,0.33,0.33,0.67\nyoung,0.3,0.1,0.4\n"}),
        (RECOMMENDATION, {"capacity": "tea,coffee,Total\n4,5,9\n"}),
        (MATCHING, {"arrivals": "A,B,sum\n1,0,1\n0,1,1\n1,1,2\n"}),
    ],
)
def test_a_column_of_totals_is_no_resource(env_id, tables):
    with pytest.warns(DataWarning, match="skipped '(Total|sum)'"):
        assert read(env_id, **tables).problem.n_resources == 2


def test_a_resource_may_be_named_total():
    assert read(RECOMMENDATION, probabilities="segment,A,B,Total\nold,0.004,0.003,0.005\n").problem.n_resources == 3
    assert read(MATCHING, arrivals="Esso,Shell,Total\n1,0,0\n0,1,1\n").problem.n_resources == 3


def test_the_margins_of_a_pivot_table_are_refused():
    long = pd.DataFrame({"segment": list("xxyy"), "product": list("abab"), "p": [0.8, 0.1, 0.3, 0.2]})
    pivot = long.pivot_table("p", "segment", "product", margins=True)
    for table in (pivot, pivot.to_csv()):
        with pytest.raises(ValueError, match="row of totals"):
            read(RECOMMENDATION, probabilities=table)


@pytest.mark.parametrize(
    ("probabilities", "segments", "products"),
    [
        ('"tea" "coffee"\n"F" 0.9 0.1\n"M" 0.8 0.2\n', ["F", "M"], ["tea", "coffee"]),
        ("segment,1,0\nold,0.1,0.9\nyoung,0.2,0.8\n", ["old", "young"], ["resource 0", "resource 1"]),
        (
            "segment,night,p\na,2026-01-01,0.9\na,2026-01-02,0.1\nb,2026-01-01,0.8\nb,2026-01-02,0.2\n",
            ["a", "b"],
            ["2026-01-01", "2026-01-02"],
        ),
        ("hour,product,p\n8:00,x,0.9\n8:00,y,0.1\n9:00,x,0.8\n9:00,y,0.2\n", ["8:00", "9:00"], ["x", "y"]),
        (",id,x,y\n0,2026-01-01,0.9,0.1\n1,2026-01-02,0.8,0.2\n", ["2026-01-01", "2026-01-02"], ["x", "y"]),
    ],
)
def test_probabilities_keep_names_that_look_like_values(probabilities, segments, products):
    instance = read(RECOMMENDATION, probabilities=probabilities)
    assert (instance.problem.type_names, instance.problem.resource_names) == (segments, products)
    assert instance.probabilities.tolist() == [[0.9, 0.1], [0.8, 0.2]]


@pytest.mark.parametrize("arrivals", ["product,segment\nx,young\n", "cohort,x,y\nyoung,1,0\n"])
def test_a_log_of_products_does_not_turn_the_probabilities(arrivals):
    tables = {"probabilities": "product,old,young\nx,0.9,0.8\ny,0.1,0.2\n", "arrivals": arrivals}
    instance = read(RECOMMENDATION, **tables)
    assert instance.probabilities[instance.contexts].tolist() == [[0.8, 0.2]]


FARES = pd.DataFrame({"high": [310, 320, 330, 340], "low": 200}, ["King", "Queen", "Suite", "Two-double"])


@pytest.mark.parametrize(
    "fares",
    [
        FARES,
        FARES[["low", "high"]].set_axis(["Best available", "Rack"], axis=1),
        pd.Series(FARES[["low", "high"]].to_numpy().tolist()),
        FARES.add_suffix(" fare").assign(stock=4).to_csv(),
        FARES.stack().rename_axis(["room", "fare"]).rename("price").to_csv(),
    ],
)
def test_fares_are_low_and_high_by_their_headings(fares):
    assert read(HOTEL, fares=fares).problem.rewards.tolist() == [200, 310, 200, 320, 200, 330, 200, 340]


def test_a_fare_between_low_and_high_is_kept():
    inn = Hotel(["loft"], room_shares=[1], fares=[[1, 2, 3]], attractions=[[1, 1, 1]])
    assert read(HOTEL, hotel=inn, fares="room,low,standard,high\nloft,50,70,90\n").problem.rewards.tolist() == [
        50,
        70,
        90,
    ]
