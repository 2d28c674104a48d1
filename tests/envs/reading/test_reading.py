"""The table reader, through the settings that use it."""

import pytest
from support import MATCHING, RECOMMENDATION, instance_of, real_data

import ibol_agents
from ibol_envs.reading.numbers import read_number

CLEAN = "worker,café,task b,task c\n1,1,0,1\n2,0,0,1\n3,1,1,0\n4,0,1,0\n"
ROWS = [[1, 0, 1], [0, 0, 1], [1, 1, 0], [0, 1, 0]]


def spelled(one, zero, delimiter=","):
    return "".join(delimiter.join(one if x else zero for x in row) + "\n" for row in ROWS)


def contexts_in(tmp_path, content, env_id=MATCHING):
    (tmp_path / "arrivals.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return instance_of(env_id, arrivals=tmp_path / "arrivals.csv").contexts.tolist()


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,,,\n", ",\n")),
        *(
            title + CLEAN
            for title in ("Arrivals\n", "Export of 3 May, 2024\n\n", "Week 12,,,\n", "sep=,\n", "# a note\n")
        ),
        CLEAN.upper(),
        CLEAN.replace("worker", "badge").rstrip(),
        CLEAN.partition("\n")[2],
        "Report 2024\n" + spelled("1", "0", "   "),
        "a b c\n" + spelled("1", "0", " "),
        "# a b c\n" + spelled("1", "0", " "),
        "id,a,b,c\n1,1,0,1\n# 2,0,0,1\n# a note\n3,1,1,0\n4,0,1,0\n",
        "Madrid,x,y\n" + spelled("1", "0"),
        "Week 12 export\nx y z\n" + spelled("T", "F", " "),
        "0,1,2\n" + spelled("1", "0"),
        ",0,1,2\n0,1,0,1\n1,0,0,1\n2,1,1,0\n3,0,1,0\n",
        "".join(f"2024-05-03 10:0{t},{line}\n" for t, line in enumerate(spelled("1", "0").split())),
        *(
            spelled(*pair)
            for pair in [("TRUE", "false"), ("1.0", "0.00"), ("1e0", "-0"), ('"1"', '"0"'), ("Yes", "no")]
        ),
        spelled("1,0", "0,0", ";"),
        spelled("1,000", "0,000", "\t"),
        spelled("1.000000000000000000e+00", "0.000000000000000000e+00", " "),
    ],
)
def test_every_spelling_gives_the_clean_files_result(tmp_path, content):
    assert contexts_in(tmp_path, content) == ROWS


@pytest.mark.parametrize(
    "content",
    [
        "2\n0\n1\n0\n",
        "Segment\n2\n0\n1\n0\n",
        "Visits in May\n\nsegment\n2,0\n0,0\n1,0\n0,0\n",
        "time;SEGMENT\n9:00;2\n9:01;0\n9:02;1\n9:03;0\n",
        "segment\nX\nF\nM\nF\n",
        "10 2\n11 0\n12 1\n13 0\n",
        "id,segment\n1,Young adult\n2,family\n3,senior\n4,FAMILY\n",
    ],
)
def test_segments(tmp_path, content):
    assert contexts_in(tmp_path, content, RECOMMENDATION) == [2, 0, 1, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("3,1,1,0", "3,1,maybe,0"), r"line 4, column 3 \(task b\).*'maybe'"),
        (CLEAN.replace("3,1,1,0", "3,1,1"), "line 4, column 4.*empty"),
        (CLEAN.replace("3,1,1,0", "3,1,1,0,1"), "line 4, column 5"),
        (CLEAN.replace("3,1,1,0", "3,0.5,1,0"), "line 4, column 2.*0 or 1"),
        ("Title\n\n" + CLEAN + "Total,2,2,2\n", "line 8, column 1.*totals"),
        ("1,0,x\n0,1,1\n1,1,0\n", "line 1, column 3"),
        ("1,0\n0,1,1\n1,1,0\n1,1,0\n", "line 1, column 3"),
        ("1,0,1\n2,1,1\n1,1,0\n", "line 2, column 1"),
        ("name,a\nx,NaN\ny,1\nz,0\n", "line 2, column 2"),
        ("name,a,b\nx,maybe,1\ny,1,0\nz,0,1\n", "line 2, column 2"),
        ("name,a\nx\ny,1\nz,0\nw,1\n", "line 2, column 2"),
        (CLEAN.encode() + b"\xe9", "line 6.*damaged"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
        ("segment\n0\n1\n", "0/1 column per resource"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_anything_else_names_its_place(tmp_path, content, message):
    with pytest.raises(ValueError, match="arrivals.*" + message):
        contexts_in(tmp_path, content)


@pytest.mark.parametrize(
    "cell", ["1234.5", "1,234.50", "1.234,50 €", "$ 1 234.5", "1234,5", "CHF 1'234.50", "1.2345e3"]
)
def test_spellings_of_a_price(cell):
    assert read_number(cell, None, 0, 1e9, False) == 1234.5


def test_a_number_with_two_readings_is_not_guessed():
    assert (read_number("1.234", ".", 0, 1e9, False), read_number("1.234", ",", 0, 1e9, False)) == (1.234, 1234)
    with pytest.raises(ValueError, match=r"1\.234 or 1234"):
        read_number("1.234", None, 0, 1e9, False)


@pytest.mark.parametrize("content", ["young\nold\nold\n", "1O\n0\n1\n2\n", "time\n1\n2\n3\n"])
def test_a_first_customer_is_never_taken_for_the_header(tmp_path, content):
    with pytest.raises(ValueError, match=r"#header=yes|Head their column 'segment'"):
        contexts_in(tmp_path, content, RECOMMENDATION)


def test_labelled_rows_are_matched_by_their_labels(tmp_path):
    files = {
        "arrivals": "segment\nYoung\nyoung\nold\n",
        "probabilities": "segment,a,b\nyoung,0.9,0.8\nold,0.1,0.2\n",
        "capacity": "resource,units\n1,30\n0,10\n",
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    with pytest.warns(UserWarning, match="go by position"):
        instance = instance_of(RECOMMENDATION, **{name: tmp_path / name for name in files})
    assert instance.probabilities[instance.contexts, 0].tolist() == [0.9, 0.9, 0.1]
    assert instance.problem.capacities.tolist() == [10, 30]


@pytest.mark.filterwarnings("ignore:.*taken for a title")
def test_commas_in_one_column_are_not_taken_for_ids(tmp_path):
    (tmp_path / "b.csv").write_text("capacity\n1,000\n2,500\n3,000\n")
    with pytest.raises(ValueError, match=r"line 2, column 1.*drop the commas"):
        instance_of(MATCHING, n_resources=3, capacity=tmp_path / "b.csv")


def test_the_real_crowd_sourcing_graph():
    settings = {"arrivals": real_data("gmission_arrivals.csv"), "n_arms": 1, "capacity": 8, "probabilities": 0.5}
    assert ibol_agents.compare(MATCHING, ["ibol-ucb"], 2, env_kwargs=settings).episodes["optimum"].tolist() == [
        236,
        236,
    ]
