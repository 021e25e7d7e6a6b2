import pytest

MIXED = """\
variables: {x: 3, t: {lower: 0}}
minimize: sum_squares(x) + norm1(x) - 2 * max(x) + t
subject_to:
  ring: 1 <= norm2(x) <= t
  bowl: x[0]^2 - x[0] * x[1] + x[1]^2 <= 1
  saddle: x[0]^2 - 3 * x[0] * x[1] + x[1]^2 <= 1
  plane: sum(x) == 1
  sphere: sum_squares(x - 1) == 4
"""


def explained(run, text, *flags):
    return run("explain", "-", "--json", *flags, stdin=text).json


def test_the_split_is_in_the_users_words(run):
    facts = explained(run, MIXED)
    assert facts["sizes"] == {"variables": 4, "binaries": 0, "discrete": 0, "rows": 6, "equalities": 2}
    parts = [facts["objective"][part] for part in ("phi", "zeta", "psi", "affine")]
    assert parts == [["sum_squares(x)"], ["norm1(x)"], ["max(x)"], ["t"]]
    outside, inside = facts["constraints"][:2]
    assert (outside["zeta"], outside["psi"], inside["zeta"], inside["psi"]) == ([], ["norm2(x)"], ["norm2(x)"], [])
    assert [row["convex_rows"] for row in facts["constraints"]] == [0, 1, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("goal", "zeta", "psi", "by_slope", "convex"),
    [
        ("maximize: min(x)", ["min(x)"], [], [], True),
        ("maximize: norm1(x)", [], ["norm1(x)"], [], False),
        ("minimize: pos(1 - max(x))", ["pos(1 - max(x))"], ["max(x)"], [], False),
        ("minimize: exp(max(x))", ["max(x)"], [], [], True),
        ("minimize: sin(max(x))", [], [], ["max(x)"], False),
    ],
)
def test_signs_are_pushed_down(run, goal, zeta, psi, by_slope, convex):
    facts = explained(run, f"variables: {{x: 3}}\n{goal}")
    assert [facts["objective"][part] for part in ("zeta", "psi", "by_slope")] == [zeta, psi, by_slope]
    assert facts["convex"] is convex


@pytest.mark.parametrize("rows", ["", "subject_to: [sum(x) == 1]"])
def test_the_inner_solver_is_the_one_that_runs(run, rows):
    text = f"variables: {{x: 3}}\nminimize: sum_squares(x - 2)\n{rows}"
    assert explained(run, text)["inner"] == run("solve", "-", stdin=text).json["inner"]


def test_the_text_has_the_same_facts(run):
    shown = " ".join(run("explain", "-", stdin=MIXED).out.split())
    assert "4 variables, 6 rows" in shown
    assert "phi sum_squares(x); terms affine in t zeta norm1(x) psi max(x)" in shown
    assert "plane: sum(x) == 1 1 row, convex" in shown


def test_a_name_cannot_control_the_terminal(run):
    assert run("explain", "-", stdin='name: "a\\e[2J\\rb"\nvariables: [x]').out.startswith("a [2J b: 1 variable")
    assert run("explain", "-", stdin='"a\\e]0;b\\a": 1').refuses("`a ]0;b `")


@pytest.mark.parametrize("row", ["capped_l1(x, 2)", "norm1(x) - sum(maximum(x - 2, 0, -x - 2))"])
def test_the_form_is_shown_whatever_the_spelling(run, row):
    shown = " ".join(run("explain", "-", stdin=f"variables: {{x: 3}}\nminimize: {row}").out.split())
    assert "form 3 terms: 2 up to -2, then -t up to 0, then t up to 2, then 2, for an argument t of" in shown
