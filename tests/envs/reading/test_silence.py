"""Whatever a reader drops, merges or fills in is named, with the setting that settles it. All the data is made up."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MATCHING, NETWORK, RECOMMENDATION, read

from ibol_envs import DataWarning, fit_hotel, optimum
from ibol_envs.reading import parsing, table

pytestmark = [pytest.mark.filterwarnings("error::ibol_envs.DataWarning"), pytest.mark.usefixtures("in_scratch_folder")]

STOCK = "product,stock,price\ntea,12,2.5\ncake,9,4\njuice,20,3\n"
OFFERS = "type,resource,reward\nyoung,seat,12\nold,seat,9\nold,berth,20\n"
ODD_CELLS = ["007", "7", "7.0", "+7", "7e0", "-0", "0", "true", "True", "", " 7", "é", "1" * 17, "a long name " * 5]


@settings(max_examples=60)
@given(
    st.sampled_from([["1", "2"], ["1.0", "0.0"], ["True", "False"], ["ann", "bob"], [*map(str, range(100, 200))]]),
    st.lists(st.sampled_from(ODD_CELLS), min_size=1, max_size=6),
)
def test_a_cell_is_read_as_it_is_written_however_late_it_comes(usual, late):
    cells = [*usual * (100 // len(usual)), *late, *usual]
    body = parsing.Body("".join(f"{cell},x\n" for cell in cells).encode(), 0, ",", 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parsing, "_spans", lambda _: [(0, cut := body.text.index(b"\n", 250) + 1), (cut, len(body.text))])
        column = parsing.read_columns(body, [0])[0]
    assert column.cells() == [cell.strip() for cell in cells]


def test_labels_stay_apart_in_a_long_file():
    tables = {
        "probabilities": "segment,tea\n1,.1\n7,.9\n007,0\n",
        "arrivals": "segment\n" + "1\n" * 40_000 + "7\n007\n",
    }
    assert read(RECOMMENDATION, **tables).contexts[-2:].tolist() == [1, 2]


def test_a_decimal_mark_counts_however_late_it_shows():
    rows = "".join(f"t{n};seat;{n + 1}\n" for n in range(10_050))
    offers = f"type;resource;reward\n{rows}late;seat;1,200\nlast;seat;2,5\n"
    assert read(NETWORK, offers=offers, capacity=1, horizon=1).problem.rewards[-2] == 1.2


@pytest.mark.parametrize(
    ("setting", "text", "name"),
    [
        ("capacity", STOCK + "Summe,41,9.5\n", "Summe"),
        ("capacity", STOCK + "合計,41,\n", "合計"),
        ("rewards", STOCK + "All,41,3.17\n", "All"),
        ("rewards", STOCK + "All,41,3.073\n", "All"),
        ("capacity", "product,stock\ntea,12\ncake,9\nBoth,21\n", "Both"),
        ("capacity", "product,stock\ntea,10\ncake,20\nSubtotal,30\n", "Subtotal"),
        ("capacity", "product,stock\nShop,41\ntea,12\ncake,9\njuice,20\n", "Shop"),
        (
            "capacity",
            "product,stock\ntea,12\ncoffee,9\nDrinks,21\ncake,5\npie,3\nFood,8\nShop,29\n",
            "Drinks.*Food.*Shop",
        ),
        ("capacity", "product,stock\ntea,12\nDrinks,12\ncake,5\npie,3\nFood,8\nShop,20\n", "Shop"),
        ("capacity", "product,stock\nNorth,40\nA,13\nB,27\nSouth,17\nC,8\nD,9\n", "North.*South"),
        ("rewards", "room,price\nA,119\nB,149\nC,205\nUsual,157.67\n", "Usual"),
        ("probabilities", "segment,A,B\ny,0.21,0.52\no,0.12,0.33\nm,0.44,0.28\nUsual,0.26,0.38\n", "Usual"),
        ("capacity", "tea,cake,juice,Gesamt\n12,9,20,41\n", "Gesamt"),
        ("probabilities", "segment,tea,cake\nold,0.1,0.25\nyoung,0.3,0.4\nEveryone,0.2,0.325\n", "Everyone"),
        ("probabilities", "segment,tea,cake,Any\nold,0.1,0.25,0.35\nyoung,0.3,0.4,0.7\n", "Any"),
        ("offers", OFFERS + "All,All,41\n", "All"),
    ],
)
def test_totals_are_told_by_their_arithmetic(setting, text, name):
    env_id, more = (NETWORK, {"capacity": 1}) if setting == "offers" else (RECOMMENDATION, {})
    with pytest.warns(DataWarning, match=f"{name}.*totals.*#totals=no"):
        read(env_id, horizon=5, **{setting: text}, **more)
    read(env_id, horizon=5, **{setting: text + "#totals=no"}, **more)


def test_a_frames_totals_are_too():
    stock = pd.read_csv(io.StringIO(STOCK)).pivot_table("stock", "product", aggfunc="sum", margins=True)
    with pytest.warns(DataWarning, match=r"'All'.*totals"):
        read(RECOMMENDATION, capacity=stock)


@pytest.mark.parametrize(
    "tables",
    [
        {"capacity": STOCK + "All,40,9\n"},
        {"capacity": "product,stock\nA,10\nB,20\nC,30\nD,40\n"},
        {"capacity": "product,stock,price\ntea,12,2\ncake,9,4\njuice,21,7\n"},
        {"capacity": "product,stock\ntea,12\ncake,9\njuice,21\n", "arrivals": "tea,cake,juice\n1,0,1\n0,1,1\n"},
    ],
)
def test_a_product_is_not_suspected_for_its_name_or_for_a_coincidence(tables):
    assert read(MATCHING, **tables).problem.n_resources == tables["capacity"].count("\n") - 1


def test_a_product_called_total_is_refused_only_if_it_is_one():
    with pytest.raises(ValueError, match=r"line 5.*row of totals.*#totals=no"):
        read(MATCHING, capacity=STOCK + "Total,41,\n")
    with pytest.warns(DataWarning, match=r"'Total' on line 5.*taken for data"):
        assert read(MATCHING, capacity=STOCK + "Total,7,1\n").problem.n_resources == 4


@pytest.mark.parametrize(
    ("env_id", "tables", "message", "option"),
    [
        (RECOMMENDATION, {"arrivals": "first class\neconomy\neconomy\n"}, "'first class'.*#header=no", "#header=yes"),
        (
            RECOMMENDATION,
            {"arrivals": "vip\n1\n2\n", "probabilities": "segment,a\n1,.1\n2,.2\nvip,.4\n"},
            "'vip'",
            "#header=no",
        ),
        (MATCHING, {"arrivals": "ann,deluxe room\nbob,suite\ncy,suite\n"}, "'ann, deluxe room'", "#header=no"),
        (MATCHING, {"arrivals": "ann lee\nbob,tea\ncy,tea\nbob,cake\n"}, "'ann lee'.*title", "#header=no"),
        (RECOMMENDATION, {"arrivals": "segment\nstudent\nstudent.\n"}, "'student.' on line 3", "#similar=distinct"),
        (RECOMMENDATION, {"arrivals": "segment\nday-tripper\nday tripper\n"}, "two segments", "#similar=distinct"),
        (MATCHING, {"arrivals": "customer,resource\na,café\nb,cafe\n"}, "two resources", "#similar=distinct"),
        (MATCHING, {"arrivals": "customer,resource\nann,x\nann\u200b,y\n"}, "two customers", "#similar=distinct"),
        (NETWORK, {"offers": OFFERS + "old.,seat,2\n", "capacity": 1}, "two types", "#similar=distinct"),
        (MATCHING, {"arrivals": "customer,resource\na,x\nb,y\nc,x\nSumme,3\n"}, "'Summe'.*totals", "#totals=no"),
        (RECOMMENDATION, {"arrivals": "segment\nStudent\nstudent\n"}, "taken for one segment", None),
        (MATCHING, {"capacity": "Type,Rooms,Beds\nDouble,27,2\nSuite,8,4\n"}, "#column=Rooms", "#column=Rooms"),
        (MATCHING, {"capacity": "A,1O\nB,27\nC,8\n"}, "'A, 1O'.*header", "#header=yes"),
        (MATCHING, {"arrivals": "A,B,Any\n" + "1,0,1\n0,1,1\n0,0,0\n" * 4}, "'Any'.*sum", "#totals=no"),
        (MATCHING, {"capacity": STOCK + "Printed on 3 May, 2026\n"}, "line 5.*footer", None),
        (RECOMMENDATION, {"arrivals": "segment\n7\n007\n"}, "'7' and '007' are taken for one", None),
        (
            RECOMMENDATION,
            {"arrivals": "segment\n7\n007\n", "probabilities": "segment,a\n7,.1\n8,.2\n"},
            "'7' and '007'",
            None,
        ),
        (RECOMMENDATION, {"capacity": {"7": 1, "007": 5}, "rewards": {"7": 2}}, "'7' and '007'", None),
        (
            RECOMMENDATION,
            {"arrivals": "segment\n" + "a\n" * 300 + "segment\nb\n"},
            "line 302.*repeats the header",
            None,
        ),
        (RECOMMENDATION, {"arrivals": "segment\n" + "a\nb\n" * 3 + "End of report\n"}, "line 8.*footer", None),
        (MATCHING, {"arrivals": "customer,resource\na,x\nb,y\nPage 1\nPrinted today\n"}, "line 4 and all after", None),
    ],
)
def test_a_doubt_is_named_and_an_option_settles_it(env_id, tables, message, option):
    with pytest.warns(DataWarning, match=message):
        read(env_id, **tables)
    if option:
        setting = next(iter(tables))
        read(env_id, **tables | {setting: tables[setting] + option})


@pytest.mark.parametrize("names", [("A", "A+"), ("-1", "1"), ("1-12", "11-2"), ("1.5", "15"), ("C++", "C#")])
def test_marks_that_carry_meaning_keep_names_apart(names):
    offers = pd.DataFrame({"type": names, "resource": "seat", "reward": 1})
    assert read(NETWORK, offers=offers, capacity=1, horizon=1).problem.type_names == list(names)


@pytest.mark.parametrize("before", [2, 30_000])
@pytest.mark.parametrize("again", ["customer,resource", "\ufeffCustomer,Resource", "resource,customer"])
def test_a_repeated_header_is_refused(before, again):
    text = "customer,resource\n" + "".join(f"{n},tea\n" for n in range(before)) + f"{again}\n0,cake\n"
    with pytest.raises(ValueError, match=f"line {before + 2}.*repeats the header"):
        read(MATCHING, arrivals=text)
    with pytest.raises(ValueError, match="repeats the header"):
        read(MATCHING, arrivals=pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize("header", ["customer,resource", "user_id,Item name", "source,target", "userid,rooms"])
def test_a_header_repeated_among_names_is_not_data(header):
    with pytest.raises(ValueError, match=f"line 4.*repeats line 1.*{header.split(',')[1]}.*#header=no"):
        read(MATCHING, arrivals=f"{header}\nann,tea\nbob,cake\n{header.upper()}\ncy,tea\n")


@pytest.mark.parametrize("heading", ["seats", "Amount used", "kg"])
def test_a_skipped_column_of_numbers_says_what_was_filled_in(heading):
    market = {"offers": f"{heading},type,resource,reward,capacity\n2,a,bus,5,9\n3,b,bus,7,9\n", "horizon": 5}
    with pytest.warns(DataWarning, match=f'every amount and probability to be 1.*"amount": "{heading}"'):
        read(NETWORK, **market)
    assert read(NETWORK, **market, columns={"amount": heading}).problem.usage.amount.tolist() == [2, 3]
    read(NETWORK, **market, columns={"amount": None, "probability": None})


@pytest.mark.parametrize("footer", ["End of report", "Printed on 3 May, 2026", "Page 1\nConfidential"])
@pytest.mark.parametrize(
    ("env_id", "setting", "text"),
    [
        (MATCHING, "rewards", STOCK),
        (NETWORK, "offers", OFFERS),
        (RECOMMENDATION, "arrivals", "id,time,segment\n" + "1,9:00,a\n" * 3),
    ],
)
def test_a_footer_is_told_to_go(env_id, setting, text, footer):
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=r"line 5.*footer\. Remove it"):
        read(env_id, **{setting: f"{text}{footer}\n"})


def test_a_wide_table_costs_a_few_looks_at_each_heading(monkeypatch):
    looks, key = [], table.key
    monkeypatch.setattr(table, "key", lambda name: looks.append(name) or key(name))
    with pytest.raises(ValueError, match="5,000 resources"):
        read(MATCHING, arrivals=",".join(f"r{i}" for i in range(5000)) + "\n" + "0,1," * 2499 + "0,1\n#skip=")
    assert len(looks) < 50_000


@pytest.mark.parametrize(
    ("kind", "size", "edges"),
    [
        ("pattern symmetric", "% 3 4", "2 1\n3 1\n4 3\n"),
        ("pattern symmetric", "% sym unweighted\n% 3 4 4", "2 1\n3 1\n4 3\n"),
        ("pattern symmetric", "%4 4 3\n% 2024 12 3", "2 1\n3 1\n4 3\n"),
        ("integer symmetric", "% 3 4", "2 1 1\n3 1 1\n4 3 1\n"),
        ("integer symmetric", "% 2019 12\n4 4 3", "2 1 1\n3 1 1\n4 3 1\n"),
    ],
)
def test_a_graph_whose_size_is_a_comment(kind, size, edges):
    text = f"%MatrixMarket matrix coordinate {kind} \n{size}\n{edges}"
    instance = read(MATCHING, arrivals=text, n_arms=1, probabilities=1, capacity=1)
    assert np.argwhere(np.tril(instance.contexts)).tolist() == [[1, 0], [2, 0], [3, 2]]
    assert optimum(instance).value == pytest.approx(4)


@pytest.mark.parametrize(("rest", "line"), [("% 9 4\n2 1\n3 1\n", 3), ("2 1\n3 1\n", 2), ("% 2 4\n2 1\n5 1\n", 4)])
def test_a_graph_that_cannot_be_read_names_a_line_and_the_form(rest, line):
    with pytest.raises(ValueError, match=f"(?i)line {line}.*rows columns entries"):
        read(MATCHING, arrivals=f"%MatrixMarket matrix coordinate pattern symmetric\n{rest}")


BOOKINGS = pd.DataFrame({"lead_time": [5, 9, 2], "arrival_year": 2018, "arrival_month": 10, "arrival_date": [2, 6, 28]})
BOOKINGS = BOOKINGS.assign(room="King", price=[80, 95, 120])
ROLES = {"lead_time": "lead_time", **dict.fromkeys(["rate_code", "party_size", "channel", "vip"], "none")}


def test_days_of_the_month_are_not_taken_for_the_date():
    with pytest.raises(
        ValueError, match=r"days of the month.*YEAR\+MONTH\+DAY.*arrival_year\+arrival_month\+arrival_date"
    ):
        fit_hotel(BOOKINGS, columns=ROLES)
    unsaid = BOOKINGS.assign(Tag=[2, 5, 15], Monat=[1, 1, 3], Jahr=24)
    with pytest.raises(ValueError, match=r"More rows fit Jahr\+Monat\+Tag"):
        fit_hotel(unsaid, columns=ROLES | {"check_in": "Tag+Monat+Jahr"}, skip_unusable=True)
    roles = ROLES | {"check_in": "arrival_year+arrival_month+arrival_date"}
    assert "2018-10-28" in fit_hotel(BOOKINGS, columns=roles).hotel.nights
    with pytest.warns(DataWarning, match=r"'King' and 'King.' are taken for two rooms"):
        fit_hotel(BOOKINGS.assign(room=["King", "King", "King."]), columns=roles)
