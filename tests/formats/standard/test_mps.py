import pytest

from dcsolve.formats.errors import InputError
from tests.formats.standard.programs import INF, SAMPLES, assert_same, read, values


def mps(tail="", kind="L", head="", columns="    x  cost  1  row  1\n    y  row  2\n"):
    return f"NAME t\n{head}ROWS\n N  cost\n {kind}  row\nCOLUMNS\n{columns}{tail}\nENDATA\n"


def marked(line):
    return f"    M  'MARKER'  'INTORG'\n{line}\n    M  'MARKER'  'INTEND'\n"


@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [("L", 3, (7, 10)), ("L", -3, (7, 10)), ("G", -3, (10, 13)), ("E", 3, (10, 13)), ("E", -3, (7, 10))],
)
def test_ranges(kind, width, sides):
    program = read(mps(f"RANGES\n    row {width}\nRHS\n    rhs row 10", kind), "mps")
    assert (*program.row_lower, *program.row_upper) == sides


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", (0, INF, False)),
        (" UP b x 4\n LO b x -1", (-1, 4, False)),
        (" UP b x -4", (-INF, -4, False)),
        (" UP b x -4\n LO b x -5", (-5, -4, False)),
        (" LO b x 0\n UP b x -4", (0, -4, False)),
        (" FX b x 2", (2, 2, False)),
        (" FR b x", (-INF, INF, False)),
        (" FR x", (-INF, INF, False)),
        (" MI b x 0", (-INF, INF, False)),
        (" UP x 3", (0, 3, False)),
        (" UP b x 1e30\n LO b x -Infinity", (-INF, INF, False)),
        (" BV b x", (0, 1, True)),
        (" BV x 1", (0, 1, True)),
        (" LI b x 2\n UI b x 9", (2, 9, True)),
        (" up b x 1.5D1 $ a comment", (0, 15, False)),
    ],
)
def test_bounds(lines, expected):
    program = read(mps(f"BOUNDS\n{lines}"), "mps")
    assert (program.lower[0], program.upper[0], program.integer[0]) == expected


@pytest.mark.parametrize(
    ("lines", "expected"), [("", (0, 1)), (" UP b x 5", (0, 5)), (" LO b x 2", (2, INF)), (" PL b x", (0, INF))]
)
def test_a_marked_integer_is_binary_until_it_has_a_bound(lines, expected):
    program = read(mps(f"BOUNDS\n{lines}", columns=marked("    x  cost  1")), "mps")
    assert (program.lower[0], program.upper[0], program.integer[0]) == (*expected, True)


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ("QUADOBJ\n x x 2\n y x 3", [2 + 4 + 30, 12]),
        ("QSECTION cost\n x x 2 y 3", [2 + 4 + 30, 12]),
        ("QMATRIX\n x x 2\n x y 3\n y x 3", [2 + 4 + 30, 12]),
        ("QSECTION row\n x x 2\n x y 3", [2, 12 + 4 + 30]),
        ("QCMATRIX row\n x x 2\n x y 3\n y x 3", [2, 12 + 8 + 60]),
    ],
)
def test_quadratic_sections(section, expected):
    assert values(read(mps(section), "qps"), [2, 5]).tolist() == expected


@pytest.mark.parametrize("head", ["OBJSENSE MAXIMIZE\n", "OBJSENSE\n  MAX\n", "OBJSENSE\nmax\n"])
def test_sense(head):
    assert read(mps(head=head), "mps").maximize


@pytest.mark.parametrize(("head", "cost"), [("", 1), ("OBJNAME row\n", 3), ("OBJNAME\n row\n", 3)])
def test_other_free_rows_are_dropped(head, cost):
    program = read(mps(kind="N", head=head), "mps")
    assert values(program, [1, 1]).tolist() == [cost]


def test_fixed_columns_allow_spaces_and_blank_set_names():
    program = read(
        "NAME          TWO WORDS\nROWS\n N  MY COST\n L  1 2\nCOLUMNS\n"
        "    A B       MY COST            1.5   1 2                 2.\n"
        "RHS\n              1 2                 8.\nBOUNDS\n UP           A B                 3.\n"
        "QUADOBJ\n    A B       A B                 4.\nENDATA\n",
        "mps",
    )
    assert (program.name, program.names, program.row_names) == ("TWO WORDS", ["A B"], ["1 2"])
    assert (*values(program, [2]), *program.row_upper, *program.upper) == (11, 4, 8, 3)


@pytest.mark.parametrize("indent", ["", "\t", "  "])
def test_indentation_is_free(indent):
    text = "".join(f"{indent}{line.strip()}\n" for line in SAMPLES["mps"].splitlines())
    assert_same(read(text, "mps"), read(SAMPLES["mps"], "mps"))


def test_a_column_with_only_quadratic_terms_need_not_be_listed():
    program = read(mps("BOUNDS\n UP b z 4\nQUADOBJ\n x z 1\n w w 2"), "mps")
    assert (program.names, program.upper[2], values(program, [1, 0, 3, 5])[0]) == (["x", "y", "z", "w"], 4, 29)


def test_repeats_add_up_and_only_the_first_rhs_counts():
    program = read(mps("    x row 4\nRHS\n a row 1\n b row 2"), "mps")
    assert (values(program, [1, 0])[1], *program.row_upper) == (5, 1)


@pytest.mark.parametrize(
    ("tail", "cause", "line"),
    [
        ("    z cost abc", "`abc`", 8),
        ("    z cost 1,5", "`1,5`", 8),
        ("    z cost 1e999", "not a finite", 8),
        ("    z nowhere 1", "unknown row `nowhere`", 8),
        ("    z cost", "malformed", 8),
        ("BOUDNS", "BOUNDS", 8),
        ("RHS\n r row 1\n r row 2", "second value", 10),
        ("RHS\n r row -1e30", "infinite", 9),
        ("QUADOBJ\n x z 1", "unknown column `z`", 9),
        ("BOUNDS\n UP b z 1", "unknown column `z`", 9),
        ("BOUNDS\n UP b x 1\n UP b x 2", "another UP", 10),
        ("BOUNDS\n UP a x 1\n UP b y 2", "second set", 10),
        ("BOUNDS\n LO b x inf", "infinite", 9),
        ("SOS\n x 1", "SOS", 9),
        (" S1 set 'MARKER' 'SOSORG'", "SOS", 8),
        ("INDICATORS\n IF row x 2", "0 or 1", 9),
        ("CSECTION k 0.0 QUAD\n x", "cones", 8),
        ("QUADOBJ\n x y 1\n y x 1", "both orders", 11),
        ("QMATRIX\n x y 1", "one order", 10),
        ("QUADOBJ\n x x 1\nQMATRIX\n x x 1", "already has", 10),
        ("ENDATA\nQUADOBJ\n x x 1", "follows ENDATA", 9),
    ],
)
def test_refusals(tail, cause, line):
    with pytest.raises(InputError, match=cause) as caught:
        read(mps(tail), "mps")
    assert caught.value.place.line == line


@pytest.mark.parametrize(
    ("comment", "head", "maximize"),
    [
        ("*SENSE:Maximize", "", True),
        ("*SENSE:Minimize", "", False),
        ("* sense: maximize the yield by minimising its negative", "", False),
        ("*SENSE:Maximize", "OBJSENSE\n MIN\n", False),
    ],
)
def test_the_sense_in_the_comment_of_pulp(comment, head, maximize):
    assert read(f"{comment}\n{mps(head=head)}", "mps").maximize == maximize


@pytest.mark.parametrize("heading", ["LAZYCONS", "LAZYCONS 3", "USERCUTS"])
def test_lazy_rows_and_cuts_are_rows(heading):
    assert_same(read(mps().replace(" L  row", f"{heading}\n L  row"), "mps"), read(mps(), "mps"))
