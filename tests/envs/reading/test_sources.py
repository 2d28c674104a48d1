"""Files in every format, short and long. All the data is made up."""

import bz2
import gzip
import io
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from support import ACCEPTS, MATCHING, WIDE, read, written

from ibol_envs.reading import parsing

pytestmark = [pytest.mark.filterwarnings("error::ibol_envs.DataWarning"), pytest.mark.usefixtures("in_scratch_folder")]


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def saved(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(buffer):
    with pd.ExcelWriter(buffer) as book:
        pd.DataFrame(ACCEPTS, columns=[101, 102, 103]).to_excel(book, sheet_name="May", startrow=2, startcol=1)
        pd.DataFrame([[1, 7]], columns=["A", "B"]).to_excel(book, sheet_name="June", startrow=3, index=False)


MARKET = saved(lambda buffer: scipy.io.mmwrite(buffer, scipy.sparse.coo_array(ACCEPTS)))
PARQUET = saved(pd.DataFrame(ACCEPTS, list("wxyz"), list("ABC")).to_parquet)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (gzip.compress(WIDE.encode("utf-16")), ""),
        (bz2.compress(WIDE.encode()), ""),
        (zipped(data=WIDE, README="What this is"), ""),
        (zipped(data=WIDE, other="1"), "#member=data"),
        (WIDE.replace("A", "Ж").encode("cp1251"), "#encoding=cp1251"),
        (saved(workbook), "#sheet=may"),
        (PARQUET, ""),
        (MARKET, ""),
        (MARKET[1:], ""),
        (gzip.compress(MARKET.replace(b"\n", b"\r\n")), ""),
    ],
    ids=range(10),
)
def test_every_format_is_known_by_its_content(tmp_path, content, options):
    (tmp_path / "data").write_bytes(content)
    assert read(MATCHING, arrivals=f"data{options}").contexts.tolist() == ACCEPTS


def declaring_2_gb(content):
    at = content.index(b"PK\x01\x02") + 24
    return content[:at] + (2 * 10**9).to_bytes(4, "little") + content[at + 4 :]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (gzip.compress(WIDE.encode())[:-9], "", "cannot be unpacked"),
        (zipped(a=WIDE, b=WIDE), "", "'a', 'b'.*#member="),
        (declaring_2_gb(zipped(a=WIDE)), "", "unpacks past the limit"),
        (saved(workbook), "", "'May', 'June'.*#sheet="),
        (saved(workbook), "#sheet=June", r"sheet 'June', line 5, column 2 \(B\)"),
        (PARQUET[:-20], "", "damaged Parquet"),
        (MARKET[:-6], "", "not valid Matrix Market"),
        ((b"0,1," * 2500 + b"\n") * 50, "", "5,000 resources, past the limit of 4,096"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, options, message):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read(MATCHING, arrivals=f"data{options}")


def test_a_missing_extra_and_a_lack_of_memory_are_one_line(ibol, tmp_path, monkeypatch):
    (tmp_path / "a.parquet").write_bytes(PARQUET)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    status, _, err = ibol("describe", "--set", "arrivals=a.parquet")
    assert (status, err.count("\n"), 'pip install ".[tables]"' in err) == (2, 1, True)
    monkeypatch.setattr(pd, "read_csv", lambda *_, **__: np.empty(2**60, np.uint8))
    status, _, err = ibol("compare", "--set", f"arrivals={written({'a': WIDE})['a']}")
    assert (status, err.count("\n"), "out of memory" in err) == (1, 1, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", None),
        ("# a remark\n,,,,,,,,", None),
        ("x,1,0,1,1", "line 30002, column 5"),
        ("x,1,0,1,,,1", "line 30002, column 5"),
        ("\n\nx,1,2,1", r"line 30004, column 3 \(B\).*'2'"),
        ("x,1,0", r"line 30002, column 4 \(C\).*empty"),
    ],
)
def test_a_long_file_is_read_in_chunks_as_a_short_one_is(monkeypatch, line, message):
    monkeypatch.setattr(parsing, "PIECE_BYTES", 30_000)
    rows = np.random.default_rng(0).integers(2, size=(40_000, 3))
    lines = [f"{number},{a},{b},{c}" for number, (a, b, c) in enumerate(rows.tolist())]
    text = "\n".join(["id,A,B,C", *lines[:30_000], line, *lines[30_000:], ""])
    if message is None:
        np.testing.assert_array_equal(read(MATCHING, arrivals=text).contexts, rows)
    else:
        with pytest.raises(ValueError, match=message):
            read(MATCHING, arrivals=text)


@pytest.mark.parametrize("extra", [",1", ",,1"])
def test_a_long_row_is_found_wherever_a_piece_starts(monkeypatch, extra):
    monkeypatch.setattr(parsing, "_TRIAL_BYTES", 1_200)
    for at in range(296, 306):
        for before in ("1,0", "1"):
            with pytest.raises(ValueError, match=f"line {at + 3}, column 3"):
                read(MATCHING, arrivals="A,B\n" + "1,0\n" * at + f"{before}\n1,0{extra}\n1,0\n")


@pytest.mark.parametrize("last", ["7", "x", '"two\nlines"', '5" pipe'])
def test_a_long_edge_list_is_read_as_its_frame_is(monkeypatch, last):
    monkeypatch.setattr(parsing, "PIECE_BYTES", 30_000)
    warnings.filterwarnings("ignore", ".*taken for one resource")
    rng = np.random.default_rng(0)
    edges = pd.DataFrame({"worker": np.arange(50_000) // 3, "task": rng.choice(["b", "A", "a", "c, d"], 50_000)})
    text = edges[:40_000].to_csv(index=False) + f"{last},b\n" + edges[40_000:].to_csv(index=False, header=False)
    frame = pd.read_csv(io.StringIO(text), dtype=str)
    expected = pd.crosstab(frame["worker"], frame["task"].str.lower()).loc[frame["worker"].unique()] > 0
    np.testing.assert_array_equal(read(MATCHING, arrivals=text).contexts, expected)


def test_a_run_parses_a_file_once_and_warns_once(ibol, monkeypatch):
    calls, usual = [], pd.read_csv
    monkeypatch.setattr(pd, "read_csv", lambda *given, **options: calls.append(1) or usual(*given, **options))
    path = written({"arrivals": "A,B,notes\n1,0,phoned\n"})["arrivals"]
    with warnings.catch_warnings():
        warnings.resetwarnings()
        status, _, err = ibol("compare", "--set", f"arrivals={path}", "--episodes", 2, "--jobs", 1)
    assert (status, len(calls), err.count("ibol: warning: arrivals: skipped 'notes'")) == (0, 1, 1)
