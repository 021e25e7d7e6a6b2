import gzip
import random

import numpy as np
import pytest

from dcsolve.formats.data import read_data, read_labels
from dcsolve.formats.data_files import table
from dcsolve.formats.document import read_document
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import DataFile

PLACE = Place("p.yaml", 2)
EXPECTED = [[1.5, -2], [3, 1234.25]]


@pytest.fixture
def read(tmp_path):
    def read(text, reader=read_data, limits=Limits(), **settings):  # noqa: B008
        (tmp_path / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return reader(DataFile("t.csv", **settings), tmp_path, PLACE, limits)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "a,é\n1.5,-2\n3,1234.25",
        *("a,é\r\n1.5,-2\r\n3,1234.25\r\n".encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        gzip.compress("a,é\r1.5,-2\r3,1234.25\r".encode(), mtime=0),
        "a;é\n1,5;-2\n3;1234,25\n;\n",
        "a;é\n1,5;-2\n3;1.234,25\n",
        "a;é\n1.5;-2\n3;1'234.25\n",
        "sep=;\na;é\n1,5;−2\n3;1 234,25\n",
        "a\té\n1,5\t-2\n3\t1234,25\n",
        "a é\n1,5 -2\n3 1234,25\n",
        "  a     é\n 1.5D0  -2\n\n   3\t1.23425e+3\n",
        "a, é\n1.5, -2\n3, 1234.25\n",
        "a,\té\n1.5,\t-2\n3,\t1234.25\n",
        "a|é\n1.5|-2\n3|1234.25\n",
        '"a","é"\n"1.5","-2"\n"3","1,234.25"\n',
        'a,é\n"1,5",-2\n3,"1234,25"\n',
        "Report 2024\n\n% note\na,é\n1.5,-2\n,\n# 7,8\n3,1234.25\n\n",
        "Report,,\n,,\n,a,é\n,1.5,-2\n,3,1234.25\n",
        "a,é,\n1.5,-2,\n3,1234.25,\n",
        "a,é\n[mg],[kg]\n1.5,-2\n3,1234.25\n",
        "```csv\na,é\n1.5,-2\n3,1234.25\n```\n",
        "# a,é\n1.5,-2\n3,1234.25\n",
        ",a,é\n0,1.5,-2\n1,3,1234.25\n",
        '"","a","é"\n"x",1.5,-2\n"y",3,1234.25\n',
        '"a" "é"\n"1" 1.5 -2\n"2" 3 1234.25\n',
        ",Unnamed: 0,a,é\n0,0,1.5,-2\n1,1,3,1234.25\n",
        "Unnamed: 0.1,Unnamed: 0,a,é\n0,7,1.5,-2\n1,8,3,1234.25\n",
        "a,Unnamed: 0_y,é\n1.5,x,-2\n3,y,1234.25\n",
        ",,a,é\n1,1,1.5,-2\n1,2,3,1234.25\n",
        "...1,a,é\n1,1.5,-2\n2,3,1234.25\n",
        "a\té\n1\t1.5\t-2\n2\t3\t1234.25\n",
    ],
)
def test_every_way_to_save_a_table_reads_alike(read, text):
    assert (read(text).tolist(), read(text, read_labels)) == (EXPECTED, ["a", "é"])


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("1.5,-2\n3,1234.25", {}, EXPECTED),
        ("Results\n1.5,-2\n3,1234.25", {}, EXPECTED),
        (",0,1\n0,1.5,-2\n1,3,1234.25", {}, EXPECTED),
        (",Unnamed: 0,a,b\n0,7,1,2\n1,8,3,4", {"drop": ["Unnamed: 0", -1]}, [1, 3]),
        (",Unnamed: 0,a,b\n0,7,1,2\n1,8,3,4", {"columns": ["Unnamed: 0"]}, [7, 8]),
        ("id,v\nA1,2\n#2,4\nB3,9", {"columns": ["v"], "comments": False}, [2, 4, 9]),
        ("id,v\n#ff0000,2\n#00ff00,4", {"columns": ["v"], "comments": False}, [2, 4]),
        ("id,v\nA1,2\n#2,4\nB3,9", {"columns": ["v"], "comments": True}, [2, 9]),
        ("# run,7\nid,v\nA1,2\n# so, then\n# note,\n# 1,2,3\nB3,9\n# Total (kg),11", {"columns": ["v"]}, [2, 9]),
        ("t,v\n1,2\n#2,4\n3,9", {"columns": ["v"]}, [2, 9]),
        ("1,2,3", {}, [1, 2, 3]),
        ("7", {}, [7]),
        ("0\n0.5\n0.25", {}, [0, 0.5, 0.25]),
        ("100 200\n300 400", {}, [[100, 200], [300, 400]]),
        ("Model 3 mk,a,b,1\nModel 4 mk,c,d,2", {"columns": [3]}, [1, 2]),
        ("my value\n1\n\n2\n", {}, [1, 2]),
        ('A report\n""\nx\n1\n2\n', {}, [1, 2]),
        ("1\n2\n", {"shape": [2, 1]}, [[1], [2]]),
        ("x\n1,5\n2\n", {"decimal": ","}, [1.5, 2]),
        ("a;b\n1.234;1\n5;2", {"decimal": ","}, [[1234, 1], [5, 2]]),
        ("a;b\n1,234;1\n5;2", {}, [[1.234, 1], [5, 2]]),
        ("0,1\n1.0,2.0\n3.0,4.0", {"header": True}, [[1, 2], [3, 4]]),
        ("0,1\n1.0,2.0", {"header": False}, [[0, 1], [1, 2]]),
        ("n,2019,2020\na,1,2\nb,3,4", {"header": True, "columns": [2020]}, [2, 4]),
        ("a,b\nTRUE,inf\nfalse,-Inf", {}, [[1, np.inf], [0, -np.inf]]),
        ('name,x,y\n"Lee,\nAnn",1,2\nBob,3,4', {"columns": ["Y", 1]}, [[2, 1], [4, 3]]),
        ("Ann,1,2\nBob,3,4", {"drop": [0, -1]}, [1, 3]),
        ("a,b,c\n1,?,x\n2,3,\nNA,4,y\n5,6,z\n7,,z", {"drop": ["c"], "missing": "drop"}, [[2, 3], [5, 6]]),
        ("a,b\n1,NaN\n2,3", {"columns": ["a"]}, [1, 2]),
    ],
)
def test_values(read, text, settings, expected):
    assert read(text, **settings).tolist() == expected


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        ("a,b\n1,2\n3,NaN\n", {}, ["t.csv, line 3", "`b`", "missing: drop"]),
        ("a,b\n\n1,2\n#N/A,4\n", {}, ["line 4", "`a`"]),
        ("id,v\nA1,2\n#2,4\nB3,9", {"columns": ["v"]}, ["line 3", "`#2`", "comments: false"]),
        ("#1;2,5\nA2;4\nB3;9", {"columns": [1]}, ["line 1", "`#1`"]),
        ("id,v\n#ff0000,2\n#00ff00,4", {"columns": ["v"]}, ["line 2", "comments: false"]),
        ("#1,2\n#2,4", {}, ["comments: false"]),
        ("name v\nfat 2\nsalt 3\n%water NA", {"columns": ["v"]}, ["line 4", "`%water`"]),
        (",Unnamed: 0,a,b\n0,0,1,2\n1,1,3,4", {"columns": [1]}, ["`Unnamed: 0`", "by name"]),
        ("1,,3\n4,5,6", {}, ["line 1", "column 1"]),
        ('x\n""\n1\n', {}, ["line 2", "missing"]),
        ("a,b\n1,2\n3,4o\n5,6", {}, ["line 3", "`4o`", "`b`"]),
        ("a,b\n1,2_0\n3,4", {}, ["line 2", "`2_0`"]),
        ("a,b\nx,2\ny,4", {}, ["drop: [a]"]),
        ("1,2o\n3,4\n5,6", {}, ["line 1", "header: true"]),
        ("x\n#DIV/0!\n1\n2", {}, ["line 2", "#DIV/0!"]),
        ("#REF!\n1\n2", {}, ["line 1", "#REF!"]),
        ("x\n-\n1\n2", {}, ["line 2"]),
        ("x\n(3.5)\n1\n2", {}, ["line 2"]),
        ("a,b\n-,82\n1,2\n3,4", {}, ["line 2"]),
        ("0\n1.5\n2.0", {}, ["header: true"]),
        ("x\nunknown\n1\n2", {}, ["line 2", "unknown"]),
        ("n,x\nAnn,none\nBob,1\nEve,2", {"drop": [0]}, ["line 2", "none"]),
        ("a,b\n1,2\n3\n5,6", {}, ["line 3", "1 cells"]),
        ("a,b,c\n1,2\n3,4", {}, ["line 1", "3 names"]),
        ("a,b\n1,2\na,b\n3,4", {}, ["line 3"]),
        ('a,b\n1,2\n3,"4\n5,6\n7,8', {}, ["line 3", "quote"]),
        ("x\n1,5\n2,25", {}, ["decimal"]),
        ("a,b\n1,5,2,5\n3,5,4,5", {}, ["decimal"]),
        ('a,b\n"1,234",1\n5,2', {}, ["line 2", "1.234", "1234"]),
        ("a;b\n1.234;1\n5;2", {}, ["line 2", "decimal"]),
        ("a;b\n1.5;1\n2,5;2", {}, ["line 3", "decimal mark"]),
        ("0,1\n1.0,2.0\n3.0,4.0", {}, ["header: true"]),
        ("n,2019,2020\na,1,2\nb,3,4", {"drop": [0]}, ["header: true"]),
        (",a\n0.5,1\n1.5,2", {}, ["no name"]),
        ("n,x\na,1\nb,2\nTotal,3", {"drop": ["n"]}, ["line 4", "summary"]),
        ("price,b\n1,2", {"columns": ["prize"]}, ["p.yaml, line 2", "`price`"]),
        ("a,a\n1,2", {"columns": ["a"]}, ["2 columns"]),
        ("1,2", {"columns": [2]}, ["0 to 1"]),
        ("1,2", {"columns": ["a"]}, ["no header"]),
        ("a,b\n", {}, ["no rows"]),
        ("\n", {}, ["empty"]),
        (b"PK\x03\x04", {}, ["workbook", "CSV"]),
        ("1,2\n3,4", {"limits": Limits(numbers=3)}, ["`numbers`"]),
        (gzip.compress(b"0\n" * 1000, mtime=0), {"limits": Limits(unzipped=100)}, ["`unzipped`"]),
    ],
)
def test_refusals_say_where_and_why(read, text, settings, words):
    with pytest.raises(InputError) as caught:
        read(text, **settings)
    assert all(word in str(caught.value) for word in words), caught.value


def test_labels(read):
    assert read("name,x,y\nAnn,1,2", read_labels, drop=["name"]) == ["x", "y"]
    assert read("north;south\n", read_labels) == ["north", "south"]
    with pytest.raises(InputError, match="no header"):
        read("1,2", read_labels)


def test_references_to_one_file_drop_the_same_rows(tmp_path):
    (tmp_path / "t.csv").write_text("x,y,z\n1,?,1\n?,2,2\n3,4,?\n5,6,3\n")
    text = b"data: {x: {file: t.csv, columns: x, missing: drop}, y: {file: t.csv, columns: y, missing: drop}}"
    entries = read_document(text, "p", "yaml", Limits()).data.values()
    assert [read_data(entry.value, tmp_path, PLACE, Limits()).tolist() for entry in entries] == [[3, 5], [4, 6]]


def test_a_file_is_parsed_once_for_each_content(read, monkeypatch):
    parse, parsed = table.parse, []
    monkeypatch.setattr(table, "parse", lambda text, request: parsed.append(text) or parse(text, request))
    read("a,b\n1,2\n3,4")[:] = 0
    assert read("a,b\n1,2\n3,4", columns=["b"]).tolist() == [2, 4]
    assert read("a,b\n1,2\n3,5", columns=["b"]).tolist() == [2, 5]
    assert len(parsed) == 2


def random_table(generator):
    """A table in a random style that leaves no doubt, and its values."""
    height, width = generator.randint(2, 9), generator.randint(2, 6)
    values = [[round(generator.gauss(0, 50), generator.choice([1, 2, 4])) for _ in range(width)] for _ in range(height)]
    separator = generator.choice([",", ";", "\t", " ", ", ", "   "])
    mark = "." if "," in separator else generator.choice(".,")
    quote = generator.choice(["", "", '"'])
    rows = [[f"{value:.4f}".replace(".", mark) for value in row] for row in values]
    if generator.random() < 0.7:
        rows.insert(0, [f"x{column}" for column in range(width)])
        if separator.strip(" ") and generator.random() < 0.3:
            rows = [[str(index) if index else "", *row] for index, row in enumerate(rows)]
    lines = [separator.join(quote + cell + quote for cell in row) for row in rows]
    for _ in range(generator.randint(0, 2)):
        lines.insert(generator.randint(0, len(lines)), generator.choice(["", "# 1, 2", "  "]))
    return generator.choice(["\n", "\r\n"]).join(generator.choice([[], ["Measurements", ""]]) + lines), values


def test_random_styles(read):
    generator = random.Random(1)
    for _ in range(300):
        text, values = random_table(generator)
        assert read(text).tolist() == values, text


def test_damaged_tables_are_read_or_refused(read):
    generator = random.Random(2)
    for _ in range(500):
        text, _ = random_table(generator)
        for _ in range(generator.randint(1, 5)):
            at = generator.randint(0, len(text))
            text = text[:at] + generator.choice([*',;\t\n "#.-e', "NA", ""]) + text[at + generator.choice([0, 1, 40]) :]
        settings = generator.choice([{}, {"missing": "drop"}, {"header": True}, {"header": False}, {"drop": [0]}])
        try:
            assert not np.isnan(read(text, **settings)).any()
        except InputError as error:
            assert error.remedy


def test_public_tables_agree_with_numpy(shared):
    def read(path, **settings):
        return read_data(DataFile(path.name, **settings), path.parent, PLACE, Limits())

    folder = shared / "problems" / "regression"
    prostate = np.loadtxt(folder / "prostate.tsv", skiprows=1)
    assert np.array_equal(read(folder / "prostate.tsv"), prostate[:, 1:])
    auto = np.genfromtxt(folder / "Auto.csv", delimiter=",", skip_header=1, usecols=range(8))
    assert np.array_equal(read(folder / "Auto.csv", drop=["name"], missing="drop"), auto[~np.isnan(auto[:, 3])])
    for path in (shared / "applications" / "data").glob("*.csv"):
        expected = np.genfromtxt(path, delimiter=",", skip_header=path.read_text()[0].isalpha())
        drop = ["species"] if path.stem == "iris" else None
        assert np.array_equal(read(path, drop=drop), expected[:, :-1] if drop else expected), path
