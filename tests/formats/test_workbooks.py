"""Excel and Parquet tables."""

import datetime
import sys
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from dcsolve.formats.data import read_data, read_labels
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile

pd, openpyxl, _ = map(pytest.importorskip, ("pandas", "openpyxl", "pyarrow"))

VALUES = [[1.234, -2], [1e-300, 123456.789]]
FRAME = pd.DataFrame(VALUES, columns=["a", "é"])


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda file, limits=None, **keys: read_data(DataFile(file, **keys), tmp_path, Place("p"), limits or Limits())


def labels(file):
    return read_labels(DataFile(file), Path(), Place("p"), Limits())


def save(frame, name, **keywords):
    (frame.to_excel if name.endswith("xlsx") else frame.to_parquet)(name, **keywords)
    return name


def book(**sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet"])
@pytest.mark.parametrize("index", [None, [5, 3], ["p", "q"]])
def test_what_pandas_saves(read, name, index):
    found = read(save(FRAME.set_axis(index) if index else FRAME, name, index=bool(index)))
    assert (found.tolist(), labels(name)) == (VALUES, ["a", "é"])


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet"])
def test_text_gaps_and_booleans(read, name):
    save(pd.DataFrame({"id": ["a b", "c,d", "e"], "v": [1, None, 3], "k": [True, True, False]}), name, index=False)
    mask = read(name, columns=["k"])
    assert mask.dtype == bool and mask.tolist() == [True, True, False]
    assert read(name, drop=["id"], missing="drop").tolist() == [[1, 1], [3, 0]]
    for keys, words in [({}, r"drop: \[id\]"), ({"drop": ["id"]}, "missing in column `v`")]:
        with pytest.raises(InputError, match=words):
            read(name, **keys)
    with pytest.raises(InputError, match="`numbers`"):
        read(name, Limits(numbers=5))


def test_sheets(read):
    book(Notes=[["Report, 2024"], [], [None, "a", "b\nc"], [None, 1, 2], [], [None, "3", 4.5]], Second=[[7], [8]])
    assert (read("t.xlsx:Notes").tolist(), labels("t.xlsx:Notes")) == ([[1, 2], [3, 4.5]], ["a", "b c"])
    assert read("t.xlsx:Second").tolist() == [7, 8]
    for file, words in [("t.xlsx", "several sheets"), ("t.xlsx:second", "Did you mean `Second`")]:
        with pytest.raises(InputError, match=words):
            read(file)
    assert read(book(About=[["Doses in mg"]], Data=[["7"], ["8"]])).tolist() == [7, 8]
    assert read(book(Only=[["x"], [1.234], ["2,5"]]), decimal=",").tolist() == [1.234, 2.5]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["x"], [1], ["=A2*2"]], "line 3: the formula in A3"),
        ([["x"], [1], ["#DIV/0!"], [2]], "line 3: `#DIV/0!`"),
        ([["day", "x"], [datetime.date(2024, 1, 2), 1]], "line 2: `2024-01-02"),
        ([["x"], [1.234], ["2,5"]], "line 3.*decimal mark"),
        ([[0, 1], [5, 6]], "header: true"),
    ],
)
def test_refusals_name_the_row(read, rows, words):
    with pytest.raises(InputError, match=words):
        read(book(S=rows))


def test_a_formula_gives_its_saved_value(read):
    with zipfile.ZipFile(book(S=[["x"], [3], ["=A2*2"]])) as source, zipfile.ZipFile("u.xlsx", "w") as target:
        for name in source.namelist():
            content = source.read(name)
            for empty in (b"<v></v>", b"<v/>", b"<v />"):
                content = content.replace(empty, b"<v>6</v>")
            target.writestr(name, content)
    assert read("u.xlsx").tolist() == [3, 6]


def test_parquet_types_and_a_named_index(read):
    columns = {"year": [2020.0, 2024.0], "price": [Decimal("0.1"), Decimal("19.99")], "n": np.array([2**60, 1], "u8")}
    save(pd.DataFrame(columns).set_index("year"), "t.parquet")
    assert read("t.parquet").tolist() == [[0.1, 2**60], [19.99, 1]]
    assert read("t.parquet", columns=["year", 0]).tolist() == [[2020, 0.1], [2024, 19.99]]


@pytest.mark.parametrize(("name", "library"), [("t.xlsx", "openpyxl"), ("t.parquet", "pyarrow")])
def test_a_cut_file_and_a_missing_library(read, monkeypatch, name, library):
    with open(save(FRAME, name), "r+b") as file:
        file.truncate(500)
    with pytest.raises(InputError, match="damaged"):
        read(name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=f"pip install {library}"):
        read(name)


def test_parquet_under_another_name_and_with_an_old_index(read):
    save(FRAME.reset_index(names="Unnamed: 0"), "t.parquet.gzip", compression="gzip")
    assert read("t.parquet.gzip").tolist() == VALUES
