import io
import json
import math
import random

import h5py
import numpy as np
import pytest
import yaml
from scipy import sparse

from dcsolve.formats.document import document_from_dict, read_document, read_hdf5_document
from dcsolve.formats.errors import InputError, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.plain_yaml import parse_plain_yaml
from dcsolve.formats.records import DataFile
from dcsolve.formats.syntax import yaml_tree

PROBLEM = """\
name: café
data:
  A: [[1, 2], [3, 4]]
  b: {file: t.csv, columns: [y, 0]}
variables:
  x: {shape: 2, lower: max(1, 2)}
minimize: sum_squares(A @ x - b)
subject_to:
  - x[0: 1] <= 1
  - norm(x, 2) <= 3
options: {tol: 1e-8}
"""


@pytest.fixture(params=["default", "pure Python"])
def parser(request, monkeypatch):
    if request.param != "default":
        monkeypatch.setattr(yaml_tree, "PARSER", yaml.BaseLoader)


def read(text, kind="yaml", **limits):
    return read_document(text if isinstance(text, bytes) else text.encode(), "p", kind, Limits(**limits))


def values(entries):
    return {name: entry.value for name, entry in entries.items()}


def refusal(*arguments, **limits):
    with pytest.raises(InputError) as caught:
        read(*arguments, **limits)
    return str(caught.value)


@pytest.mark.parametrize(
    "raw",
    [
        *(PROBLEM.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(PROBLEM.replace(*change) for change in [("\n", "\r\n"), ("\n", "\r"), ("  ", "\t"), ("  ", "\xa0\xa0")]),
        PROBLEM.replace("minimize", "Minimise").replace("subject_to", "Subject  To").replace("lower", "LOWER"),
        PROBLEM.replace("subject_to", "s.t.") + "---\n",
    ],
    ids=lambda _: "",
)
def test_every_way_to_save_a_problem_reads_alike(raw, parser):
    document = read(raw)
    assert document.name == "café"
    assert document.data["A"].value.tolist() == [[1, 2], [3, 4]]
    assert document.data["b"].value == DataFile("t.csv", columns=["y", 0])
    assert values(document.variables["x"]) == {"shape": 2, "lower": "max(1, 2)"}
    assert values(document.rows) == {"c1": "x[0: 1] <= 1", "c2": "norm(x, 2) <= 3"}
    assert (document.objective.place.line, document.rows["c2"].place.line) == (7, 10)
    assert values(document.options) == {"tol": 1e-8}


def test_scalars_follow_yaml_1_2(parser):
    document = read("data: {a: 1e-3, b: -.5, c: 010, d: 0x1F, no: on, e: -inf, f: .inf, g: '7', h: TRUE}")
    expected = {"a": 0.001, "b": -0.5, "c": 10, "d": 31, "no": "on", "e": -math.inf, "f": math.inf, "g": "7", "h": True}
    assert values(document.data) == expected


ROWS = [
    "norm(x, 2) <= 1",
    "x[0] <= 1",
    "X[1: 3, :] == 0",
    "[1, 2] @ x >= -[3, 4] @ y",
    "x <= [1, 2]",
    "hstack([x[0], max(y, 1)])[0] - [1, 2][0] <= 2",
    "X[i, j] <= 1 for i in range(1, n) for j in range(i)",
]


@pytest.mark.parametrize(
    "section",
    [
        f"[{', '.join(ROWS)}]",
        "[  # a) one (of\n  " + ",\n  ".join(ROWS) + "]  # b)",
        "".join(f"\n  - {row}" for row in ROWS),
        "{" + ", ".join(f"c{number}: {row}" for number, row in enumerate(ROWS, 1)) + "}",
        "".join(f"\n- c{number}: {row}" for number, row in enumerate(ROWS, 1)),
        json.dumps(ROWS),
    ],
    ids=lambda _: "",
)
def test_expressions_are_not_split(section, parser):
    document = read(f"description: it's (open\nsubject_to: {section}\nname: shut)\n")
    assert values(document.rows) == {f"c{number}": row for number, row in enumerate(ROWS, 1)}


def test_expressions_span_lines():
    document = read("minimize: max(a,\n  b[0: 1])\n  - c\nsubject_to: [norm(x,\n  2) <= 1, x\n  - y <= 0]")
    assert document.objective.value == "max(a, b[0: 1]) - c"
    assert values(document.rows) == {"c1": "norm(x, 2) <= 1", "c2": "x - y <= 0"}


def test_short_forms():
    document = read(
        "data: {A: D.CSV.gz, B: 'm.h5:/B', C: B.T, v: [1, n]}\nsubject_to: x >= 1\nmaximize: 0\nvariables:\n"
        "  a:\n  b: {}\n  c: n\n  d: [2, 3]\n  e: {binary: yes, labels: [007, no]}\n  f: {labels: t.csv}"
    )
    assert values(document.data) == {"A": DataFile("D.CSV.gz"), "B": DataFile("m.h5:/B"), "C": "B.T", "v": [1, "n"]}
    variables = {name: values(fields) for name, fields in document.variables.items()}
    assert variables.pop("d")["shape"].tolist() == [2, 3]
    assert variables == {
        "a": {},
        "b": {},
        "c": {"shape": "n"},
        "e": {"binary": True, "labels": ["007", "no"]},
        "f": {"labels": DataFile("t.csv")},
    }
    assert (values(document.rows), document.maximize, document.objective.value) == ({"c1": "x >= 1"}, True, 0)
    assert list(read("variables: [x, y: 2]").variables) == ["x", "y"]


def test_aliases_and_merges():
    document = read("variables:\n  x: &box {lower: 0, upper: 1}\n  y: *box\n  z: {<<: *box, upper: 2}")
    assert [values(document.variables[name]) for name in "yz"] == [{"lower": 0, "upper": 1}, {"lower": 0, "upper": 2}]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["empty"]),
        ("- a", ["must be a map"]),
        ("name: a\nvariabels: {}", ["line 2", "`variables`"]),
        ("constraints: []", ["`subject_to`"]),
        ("variables: {x: {lowr: 0}}", ["`lower`"]),
        ("variables: {x: {lower:0}}", ["space after the colon"]),
        ("variables: {x: {lower: 1,5}}", ["decimal point"]),
        ("minimize: x\nMinimise: y", ["line 2", "repeated", "line 1"]),
        ("data:\n  a: 1\n  a: 2", ["line 3", "repeated"]),
        ("minimize: x\nmaximize: y", ["both"]),
        ("minimize:", ["no value"]),
        ("format: 2", ["format: 1"]),
        ("data: {a-b: 1}", ["cannot be a name"]),
        ("data:\n  A:\n    - [1, 2]\n    - [3]", ["line 4", "ragged"]),
        ("data: {a: [1, .nan]}", ["NaN"]),
        ("data: {a: [1, ~]}", ["no value"]),
        ("data: {a: {file: t.csv, missing: skip}}", ['"drop"']),
        ("data: {a: {shape: [1, 1], rows: [1], columns: [0], values: [2]}}", ["index 1"]),
        ("data: {a: !!python/object/apply:os.getpid []}", ["tag"]),
        ("data: &a {b: *a}", ["*a"]),
        ("name: a\n---\nname: b", ["line 3", "second"]),
        ("description: note: this", ["line 1", "quote"]),
        ("data:\n  a: 1\n\tb: 2", ["line 3", "tabs"]),
        ("subject_to:\n  - x[1: 3 <= 0", ["line 2", "quote"]),
        ("subject_to:\n  - x >= 1\n    - y <= 2", ["line 3", "new constraint"]),
        ("subject_to: |\n  x >= 1\n  -y <= 2", ["line 3", "new constraint"]),
        ("subject_to: [c2: x <= 1, x >= 0]", ["`c2` is repeated"]),
        ("name: a\nminimize: \x01", ["line 2", "U+0001"]),
    ],
)
def test_refusals_say_where_and_why(text, words, parser):
    message = refusal(text)
    assert all(word in message for word in words), message


def test_limits():
    doubling = "".join(f"  a{level + 1}: &a{level + 1} [*a{level}, *a{level}]\n" for level in range(60))
    assert "`aliases`" in refusal(f"data:\n  a0: &a0 [1]\n{doubling}")
    assert "`items`" in refusal(f"data: {{a: &a {[1] * 200}, b: [{'*a, ' * 200}]}}", items=1e4)
    assert "`numbers`" in refusal("data: {a: {shape: [1e12, 1], rows: [], columns: [], values: []}}")
    for kind in ("yaml", "json"):
        assert "nesting" in refusal("[" * 100_000, kind)
        assert "nesting" in refusal('{"data": {"a": ' + "[" * 3000 + "]" * 3000 + "}}", kind, nesting=1e6)


def test_json_has_lines_and_refuses_repeats():
    document = read('{"name": "a\\"b",\n"data": {"v": [1.5, 2.5],\n"w": 1e999},\n"s.t.": [\n"x <= 1"]}', "json")
    assert [entry.place.line for entry in (*document.data.values(), document.rows["c1"])] == [2, 3, 5]
    assert document.data["w"].value == math.inf
    assert "line 2: `a` is repeated" in refusal('{"data": {"a": 1,\n"a": 2}}', "json")
    assert "line 2" in refusal('{"data":\n{"a": 1,}}', "json")
    assert "NaN" in refusal('{"data": {"a": [1.0, NaN]}}', "json")


def test_a_dict_keeps_its_own_arrays(tmp_path):
    dense, matrix = np.ones((2, 2)), sparse.csr_matrix(np.eye(2))
    data = {"A": dense, "S": matrix, "k": np.int64(3), "i": np.arange(2), "t": tmp_path / "t.csv", "r": (1, 2)}
    found = values(document_from_dict({"data": data}, Limits()).data)
    assert np.array_equal(found["A"], dense) and not np.shares_memory(found["A"], dense)
    assert isinstance(found["S"], sparse.csr_array) and not np.shares_memory(found["S"].data, matrix.data)
    assert (found["k"], found["i"].dtype, found["r"].tolist()) == (3, np.float64, [1, 2])
    assert found["t"] == DataFile(str(tmp_path / "t.csv"))


@pytest.mark.parametrize(
    ("value", "word"),
    [(complex("nan"), "NaN"), (np.ma.masked_equal([1, 2], 2), "NaN"), (10**400, "beyond")],
    ids=lambda _: "",
)
def test_a_dict_with_unusable_data(value, word):
    with pytest.raises(InputError, match=word) as caught:
        document_from_dict({"data": {"a": value}}, Limits())
    assert caught.value.place == Place("<dict>")


def hdf5_problem(text, **datasets):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["problem"] = text
        for name, value in datasets.items():
            file[f"data/{name}"] = value
    return buffer.getvalue()


def test_hdf5_datasets_come_first(tmp_path):
    raw = hdf5_problem(np.bytes_("data: {n: rows(v)}"), v=[1, 2], k=3)
    (tmp_path / "p.h5").write_bytes(raw)
    for document in (read(raw, "h5"), read_hdf5_document(str(tmp_path / "p.h5"), Limits())):
        assert list(document.data) == ["k", "v", "n"]
        assert (document.data["k"].value, document.data["v"].value.tolist()) == (3, [1, 2])


def test_hdf5_refusals():
    assert "both" in refusal(hdf5_problem("data: {v: 1}", v=[1]), "h5")
    assert "attribute `problem`" in refusal(hdf5_problem(3), "h5")
    assert "NaN at index [1]" in refusal(hdf5_problem("name: a", v=[1, np.nan]), "h5")
    assert "external link" in refusal(hdf5_problem("name: a", v=h5py.ExternalLink("other.h5", "/v")), "h5")
    assert "not HDF5" in refusal(b"name: a", "h5")


def mutated(text, generator):
    pieces = [*"[]{}(),:-&*!|>#'\"\n\t ?%@\\", ": ", "- ", "&a ", "*a", "<<: ", "~", ".nan", "\ufdd0", "é", '"\\ud800"']
    for _ in range(generator.randint(1, 4)):
        at = generator.randrange(len(text))
        text = text[:at] + generator.choice(["", *pieces]) + text[at + generator.choice([0, 0, 1, 5]) :]
    return text


@pytest.mark.parametrize("kind", ["yaml", "json"])
def test_damaged_text_is_read_or_refused(kind, parser):
    generator = random.Random(0)
    text = PROBLEM if kind == "yaml" else json.dumps({"data": {"a": [[1.5]], "b": {"file": "t"}}, "s.t.": ["x <= 1"]})
    for _ in range(300):
        try:
            read(mutated(text, generator), kind)
        except InputError as error:
            assert error.place.path == "p" and error.remedy


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r'data: {A: "C:\Users\a.csv"}', "single quotes"),
        (r'data: {A: "tables\cars.csv"}', "single quotes"),
        (r'name: "\UFFFFFFFF"', "not valid YAML"),
        (r'name: "\U00110000"', "not valid YAML"),
        ("minimize: x  # the fit\n  + y\n", "A comment ends an expression"),
        ("data: {A: {file: a.csv, decimal: ,}}", "Quote the mark"),
        ("name: " + "[" * 5000, "limit `nesting`"),
    ],
    ids=lambda text: text[:30],
)
def test_what_the_yaml_parsers_stumble_on(parser, text, words):
    assert words in refusal(text)


@pytest.mark.skipif(not yaml.__with_libyaml__, reason="the pure-Python parser reads it")
def test_a_bracket_right_after_a_colon():
    assert "space after the colon" in refusal("variables: {x: {shape:[2, 3]}}")


def test_carriage_returns_in_a_value_from_the_command_line(parser):
    assert parse_plain_yaml("\r\r\ra: x\r y", "--set", Limits()) == {"a": "x y"}
