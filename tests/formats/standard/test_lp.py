import pytest

from dcsolve.formats.errors import InputError
from tests.formats.standard.programs import INF, read, values

GUROBI = "\\ Model m\n\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"


def lp(objective="x + y", rows="", tail=""):
    return f"Minimize\n {objective}\nSubject To\n {rows}\n{tail}\nEnd\n"


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("2e1x + 3y", 55),
        ("2 e1 + 3 e", 19),
        ("cost: -x - -2 y + .5", 8.5),
        ("4 + x + x\n + 3 * y \\ + 100", 23),
        ("x - [ 2 x ^ 2 - 4 x*y ]/2", 18),
        ("[x^2+y^2]/2+[2x*y]/2", 24.5),
        ("f[a,1] + [ 2 f[a,1]^2 + 2 f[a,1] * g(b) ] / 2", 16),
        ("−x + [ 2 y² ] / 2", 23),
        ("x + 2 y - 3 x\n -4e-1 y +.5 x + y - 2", 8),
        pytest.param("x" + " + 2 y - 1 x" * 1500, 12002, id="long"),
        ("0 x + 0 y + [ ] / 2", 0),
    ],
)
def test_objective_at_two_and_five(objective, expected):
    assert values(read(lp(objective), "lp"), [2, 5])[0] == expected


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("x + y =< 4", (-INF, 7, 4)),
        ("r: x > -4", (-4, 2, INF)),
        ("r:\n x\n - y\n =\n 1", (1, -3, 1)),
        ("y + 4 >= 9", (5, 5, INF)),
        ("-1 <= x - 1 <= 3", (0, 2, 4)),
        ("3 >= x >= -inf", (-INF, 2, 3)),
        ("[ x * y ] <= 1e30", (-INF, 10, INF)),
        ("[ x * y ] / 2 <= 1", (-INF, 5, 1)),
        ("r: 0 >= -1", (-1, 0, INF)),
        ("r: >= -1", (-1, 0, INF)),
        ("st - x <= 1", (-INF, 1, 1)),
        ("bounds: x <= 1", (-INF, 2, 1)),
    ],
)
def test_row_at_two_and_five(row, expected):
    program = read(lp(rows=row), "lp")
    assert (*program.row_lower, values(program, [2, 5, 3])[1], *program.row_upper) == expected


@pytest.mark.parametrize(
    ("tail", "expected"),
    [
        ("Bounds\n -1 <= x <= 2", (-1, 2, False)),
        ("Bounds\n 2 >= x", (0, 2, False)),
        ("Bounds\n x <= -2", (0, -2, False)),
        ("Bounds\n x >= -Infinity", (-INF, INF, False)),
        ("bound\n x FREE\n x <= 3", (-INF, 3, False)),
        ("Bounds\n x = 3", (3, 3, False)),
        ("Generals\n y x", (0, INF, True)),
        ("Binary\n y\nInt\n x", (0, INF, True)),
        ("Bin x\nsemi-continuous\nSOS", (0, 1, True)),
        ("Bounds\n x = 1\nBinary\n x", (1, 1, True)),
    ],
)
def test_bounds(tail, expected):
    program = read(lp(tail=tail), "lp")
    assert (program.lower[0], program.upper[0], program.integer[0]) == expected


def test_unnamed_rows_do_not_clash():
    assert read(lp(rows="x <= 1\n c1: y <= 1 c7: y >= 0\n x >= 0"), "lp").row_names == ["c1_2", "c1", "c7", "c4"]


def test_a_repeated_row_name_gets_a_suffix():
    program = read(lp(rows="r: x <= 1\n r: y <= 2\n r_2: x <= 3\n r: y <= 4"), "lp")
    assert (program.row_names, program.row_upper.tolist()) == (["r", "r_2_2", "r_2", "r_3"], [1, 2, 3, 4])


def test_a_label_ends_at_its_colon():
    program = read(lp("net-cost: x + y", "cap-1: x <= 1 2024-q1: y <= 2\n a+b: x-y <= 3"), "lp")
    assert (program.row_names, values(program, [2, 5]).tolist()) == (["cap-1", "2024-q1", "a+b"], [7, 2, 5, -3])


@pytest.mark.parametrize(
    ("text", "names", "objective"),
    [
        (GUROBI + lp("3 north-east - 2 north-west"), ["north-east", "north-west"], -4),
        (GUROBI + lp("Na+ + 1e-1 Cl- + [ 2 Na+ ^2 ] / 2"), ["Na+", "Cl-"], 6.5),
        (GUROBI + lp("x - 2 x-1"), ["x", "x-1"], -8),
        (lp("3 a-b + 2 c-1e-2", tail="Bounds\n a-b <= 4"), ["a-b", "c-1e-2"], 16),
        (lp("3 f(a-b) + f[a-c]", tail="Binaries\n f(a-b)"), ["f(a-b)", "f[a-c]"], 11),
        (lp("gain-cost", "gain + cost <= 1"), ["gain", "cost"], -3),
        (lp("2x-3y"), ["x", "y"], -11),
        (lp("x1-x2", "x1 <= 1"), ["x1", "x2"], -3),
        (lp("gain-2 cost"), ["gain", "cost"], -8),
        (lp("2e-1x-1e-1y+.1"), ["x", "y"], 0),
    ],
)
def test_signs_that_touch_a_name(text, names, objective):
    program = read(text, "lp")
    assert (program.names, values(program, [2, 5])[0]) == (names, pytest.approx(objective))


@pytest.mark.parametrize("heading", ["Lazy Constraints", "Lazy Constraints 2", "lazy constraints -1", "User Cuts"])
@pytest.mark.parametrize("before", ["", "Bounds\n x <= 9\n"])
def test_lazy_rows_and_cuts_are_rows(heading, before):
    program = read(lp(rows="y <= 1", tail=f"{before}{heading}\n x <= 4"), "lp")
    assert (values(program, [2, 5]).tolist(), program.row_upper.tolist()) == ([7, 5, 2], [1, 4])


def test_keywords_as_names():
    program = read(lp("bin +\n max", "bin <= 1", "Bounds\n bin free\n end <= 2"), "lp")
    assert (program.names, program.lower[0], program.upper[2]) == (["bin", "max", "end"], -INF, 2)


@pytest.mark.parametrize("objective", ["int + y", "2int+y", "\n int + y"])
def test_a_variable_called_int_is_no_heading(objective):
    program = read(lp(objective, tail="Binary\n int\n y"), "lp")
    assert (program.names, program.upper.tolist()) == (["int", "y"], [1, 1])


def test_a_label_or_a_longer_name_leaves_int_a_heading():
    program = read(lp("int: point + x2int", tail="Binary\n point\nint\n x2int"), "lp")
    assert (program.integer.tolist(), program.upper.tolist()) == ([True, True], [1, INF])


@pytest.mark.parametrize(
    ("text", "cause", "line"),
    [
        (lp("x y"), "found `y`", 2),
        (lp("x + x * y"), r"in \[ \]", 2),
        (lp("x +"), "a term after", 2),
        (lp("x + 2\n bin"), "before the rows", 3),
        (lp("x^2"), r"in \[ \]", 2),
        (lp("[ x^3 ] / 2"), "a square", 2),
        (lp("[ x^2 ]"), "/ 2", 2),
        (lp("1,5x"), "found `,5x`", 2),
        (lp("1e999 x"), "finite", 2),
        (lp("x + nan"), "`nan`", 2),
        (lp("x + 2 y\n + 1e999 z\n + 2 nan"), "`1e999`", 3),
        (lp("x + 2 y\n + 2 nan\n + 1e999 z"), "`nan`", 3),
        (lp(rows="x <= y"), "expected a number", 4),
        (lp(rows="x <= 2 + y\n - x >= 0"), "end of the row", 4),
        (lp(rows="1 <= x >= 2"), "range", 4),
        (lp("3 north-east + 2 north-west"), "`north-east` could be one name", 2),
        (lp("steel", "steel + steel-scrap >= 1"), "`steel-scrap` could be one name", 4),
        (lp("a-b + c-d"), "`a-b` could be one name", 2),
        (lp("2 lane-1"), "`lane-1` could be one name", 2),
        (GUROBI + lp(rows="x-y <= 1"), "`x-y` could be one name", 6),
        (lp(rows="x-y <= 1", tail="Bounds\n x-y <= 4"), "`x-y` could be one name", 4),
        (lp(tail="Bounds\n x-y <= 4"), "found `-y`", 6),
        ("Minimize multi-objectives\n a: x\nEnd\n", "several objectives", 1),
        (lp(rows="x = 1 <-> y <= 2"), "indicator", 4),
        (lp(tail="SOS\n s: S2:: x:1 y:1"), "weight 1", 6),
        (lp(tail="SOS\n s: S3:: x:1"), "S1:: or S2::", 6),
        (lp(tail="General Constraints\n g: x = ABS ( y )"), "general constraints", 5),
        (lp(tail="Bounds\n x >= inf"), "infinite", 6),
        (lp(tail="Bounds\n 2 x <= 1"), "a variable", 6),
        (lp("x + bin", tail="Generals\n bin\n x"), "keyword", 5),
        (lp(tail="End\n x <= 1"), "after End", 6),
        ("/* lp_solve */\nmax: 3x;\n", "Minimize", 1),
    ],
)
def test_refusals(text, cause, line):
    with pytest.raises(InputError, match=cause) as caught:
        read(text, "lp")
    assert caught.value.place.line == line
