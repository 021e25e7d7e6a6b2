"""What the solver is handed: atoms, sites, domains, rows and counts."""

import numpy as np
import pytest

import dcsolve
from dcsolve.loader import load
from tests.language.oracle import DATA, POINT, assert_agrees, atoms, compiled, problem_with, value

x, y, X, a = POINT["x"], POINT["y"], POINT["X"], DATA["a"]


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("norm1(x)", "Abs"),
        ("min(x)", "SumLargest"),
        ("norm_inf(x)", "Abs SumLargest"),
        ("norm2(t)", "Abs"),
        ("kth_largest(x, 2)", "SumLargest SumLargest"),
        ("capped_l1(x, 1)", "Abs SumLargest"),
        ("mcp(x, 1, 2)", "Abs Huber"),
        ("norm2(x - a)^2", "SumSquares"),
        ("x @ x", "SumSquares"),
        ("sqrt(x[0]^2 + x[1]^2)", "Norm"),
        ("x * y", "Quadratic"),
        ("x @ Q @ x", "DenseQuadratic"),
        ("1 / x", "Power"),
        ("sum(abs(x - 1)) + max(abs(x - 1))", "Abs SumLargest"),
        ("1e20 * exp(t) + t - exp(t) * 1e20", ""),
    ],
)
def test_atoms(text, kinds):
    assert " ".join(type(atom.operation).__name__ for atom in atoms(compiled(text))) == kinds


def test_a_dense_matrix_is_not_copied():
    matrix = np.random.default_rng(0).normal(size=(30, 4))
    first, second = atoms(compiled("sum_squares(C @ x - 1) / 2 + norm1(C @ x)", C=matrix))
    assert np.shares_memory(*first.argument.terms.values(), *second.argument.terms.values())


def test_terms_cancel_exactly_across_a_comparison():
    (row,) = problem_with(subject_to=["1e17 * t + (0.1 * t + 1e17) + 0.3 <= 1e17 * t + 1e17"]).constraints
    assert value(row.expression, {"t": 1.0}) == 0.1 + 0.3


def test_sites_are_unique_and_repeatable():
    def sites():
        problem = problem_with(
            define={"d": "abs(y)"},
            minimize="t + kth_largest(x, 2) + sum(max(x[:i]) for i in range(2, 4))",
            subject_to={"row": "d <= pos( x )"},
        )
        found = atoms(problem.objective, problem.constraints[0].expression)
        return [(atom.site.row, atom.site.at, atom.site.part, atom.site.text) for atom in found]

    wanted = [("objective", 4, part, "kth_largest(x, 2)") for part in (0, 1)]
    wanted += [("objective", 28, part, "max(x[:i])") for part in (0, 1)]
    assert sites() == sites() == [*wanted, ("d", 0, 0, "abs(y)"), ("row", 5, 0, "pos( x )")]


def test_a_chain_has_a_constraint_for_each_link():
    rows = problem_with(subject_to={"ring": "4 ≤ x² ≤ 9", "fix": "y = a", "floor": "x >= y"}).constraints
    assert [(row.name, row.equality.all()) for row in rows] == [("ring", 0), ("ring", 0), ("fix", 1), ("floor", 0)]
    np.testing.assert_allclose([value(row.expression) for row in rows], [4 - x**2, x**2 - 9, y - a, y - x])


def test_a_row_with_an_infinite_limit_always_holds():
    (row,) = problem_with(subject_to=["x <= [1, inf, 2, inf]"]).constraints
    assert value(row.expression).tolist() == [x[0] - 1, -1, x[2] - 2, -1]


@pytest.mark.parametrize(
    ("keys", "domains"),
    [
        ({"minimize": "log(1 + t) + sum(x^1.5) + log(t + 1)"}, ["log(1 + t)", "x^1.5"]),
        ({"minimize": "log(1 + t^2) + sqrt(norm1(x)) + 1 / t"}, []),
        ({"minimize": "0 * log(t)"}, ["log(t)"]),
        ({"define": {"unused": "log(t)"}}, []),
        ({"define": {"u": "log(t)", "v": "2 * u", "w": "sqrt(x)"}, "minimize": "v"}, ["log(t)"]),
        ({"define": {"unused": "log(t)"}, "minimize": "log(t)"}, ["log(t)"]),
        ({"variables": {"t": {"lower": 0}}, "minimize": "sqrt(2 * t) + log(1 - t)"}, ["log(1 - t)"]),
    ],
)
def test_domains(keys, domains):
    rows = problem_with(**keys).constraints
    assert [(row.name, row.implicit) for row in rows] == [(f"domain of {text}", True) for text in domains]


@pytest.mark.parametrize(
    ("text", "entries", "limits"),
    [
        ("card(x - a) <= 1", (x - a).reshape(1, 4, 1), [1]),
        ("2.5 >= card(X)", X.reshape(1, 12, 1), [2]),
        ("card(X, axis=0) <= [1, 2, 0, 1]", X.T[..., None], [1, 2, 0, 1]),
        ("card(norm2(X, axis=1)) <= 1", X[None], [1]),
        ("card(X[i]) <= i + 1 for i in range(3)", X[..., None], [1, 2, 3]),
        ("card(X[i:][0]) <= 2 for i in range(3)", X[..., None], [2, 2, 2]),
        ("card(x) <= i for i in [1, 3]", np.array([x, x])[..., None], [1, 3]),
        ("card(Z[i], axis=1) <= i + 1 for i in range(2)", POINT["Z"].reshape(6, 4, 1), [1, 1, 1, 2, 2, 2]),
        ("card(norm2(Z[i], axis=0)) <= 2 for i in range(2)", POINT["Z"].transpose(0, 2, 1), [2, 2]),
    ],
)
def test_card(text, entries, limits):
    problem = problem_with(subject_to={"few": text})
    (row,), (record,) = problem.constraints, problem.cardinalities
    assert (record.name, record.limits.tolist()) == ("few", limits)
    assert value(record.entries).tolist() == entries.tolist()
    magnitudes = -np.sort(-np.linalg.norm(entries, axis=2))
    rests = [member[limit:].sum() for member, limit in zip(magnitudes, limits, strict=True)]
    np.testing.assert_allclose(value(row.expression).ravel(), rests)


def test_a_card_that_cannot_bind_has_no_record():
    problem = problem_with(subject_to=["card(x) <= 4"])
    assert not problem.cardinalities and value(problem.constraints[0].expression) < 0


def test_a_long_sum_of_mixed_terms():
    random = np.random.default_rng(3)
    forms = ["{c}*x[{i}]", "{c}", "t", "x[{i}]*{c}*y[{j}]", "X[1, {j}]^2", "a[{i}]*t*t", "-y[{j}]", "x[{i}]*y[{j}]*t"]
    forms += ["abs(x[{i}])", "x[-1]", "{c}*a", "y[{j}]/{c}", "a[{i}]^2"]
    terms = [
        random.choice([" + ", " - "]) + random.choice(forms).format(c=random.integers(1, 9), i=i, j=j)
        for i, j in random.integers(4, size=(300, 2))
    ]
    assert_agrees("".join(terms))
    assert_agrees(f"[{''.join(terms)} for t in range(2)]")


def test_a_long_sum_reads_the_entries_of_a_symmetric_variable():
    terms = " + ".join(f"{1 + i + 3 * j} * S[{i}, {j}] + S[{i}, {j}] * S[1, 0]" for i, j in list(np.ndindex(3, 3)) * 4)
    problem = {"variables": {"S": {"shape": [3, 3], "symmetric": True}}, "minimize": terms}
    S = np.array([[1, 2, 3], [2, 5, 7], [3, 7, 11]])
    assert dcsolve.certify(problem, {"S": S}).objective == 4 * (S * (np.arange(1, 10).reshape(3, 3).T + S[1, 0])).sum()


def test_a_very_long_sum_is_one_block():
    count = 30_000
    text = " + ".join(f"{k}*x[{k % 100}] - x[{k % 7}]*x[{k % 11}]" for k in range(count))
    objective = load({"variables": {"x": 100}, "minimize": text}).objective
    point, k = np.linspace(-1, 1, 100), np.arange(count)
    assert len(atoms(objective)) == 1
    assert value(objective, {"x": point}) == pytest.approx(k @ point[k % 100] - point[k % 7] @ point[k % 11])


def test_constant_entries_stay_out_of_domains():
    problem = problem_with(minimize="sum(sqrt([t, 0, 4]))")
    assert [atom.size for atom in atoms(problem.objective)] == [1]
    assert value(problem.objective) == np.sqrt(0.7) + 2 and value(problem.constraints[0].expression).tolist() == [-0.7]


def test_any_word_is_a_name():
    data = {"lambda": 2, "sum": [1, 2], "for": 3, "in": 4, "pi": 5, "σ": 6}
    assert value(compiled("lambda * sum(sum) + for + in + pi + σ", **data)) == 24


def test_typeset_signs_and_line_breaks():
    assert value(compiled("−2 × t²\n + 3 · t⁻¹ ÷ 2")) == pytest.approx(-2 * 0.49 + 1.5 / 0.7)


def test_a_column_made_with_none_broadcasts():
    assert value(compiled("abs(2 * c) - x", c="a[:, None]")).tolist() == (abs(2 * a[:, None]) - x).tolist()


def test_a_mask_under_data_stays_a_mask():
    assert value(compiled("x[keep]", keep="(p > 0) & ~(p == 1)")).tolist() == [x[0], x[3]]


@pytest.mark.parametrize(
    ("row", "holds"),
    [
        ("0.1 + 0.2 == 0.3", [True]),
        ("0.3 == 0.1 + 0.2", [True]),
        ("0.3 >= 0.1 * 3", [True]),
        ("1e10 * (0.1 + 0.2) <= 3e9", [True]),
        ("t + 0.1 + 0.2 == t + 0.3", [True]),
        ("[0.1 * 3, 0.4] <= [t, 0.3]", [True, False]),
        ("0.1 * 3 <= [t, 0.3, 0.2]", [True, True, False]),
        ("0.1 * i == [0.3, 0.6] for i in [3, 6]", [True, False, False, True]),
        ("0.1 * 3 == i / 10 for i in range(2, 5)", [False, True, False]),
        ("1e-20 == 0", [False]),
        ("1 + 1e-12 <= 1", [False]),
        ("1e16 + 1 - 1e16 <= 0", [False]),
        ("t - 1 + 1e-15 <= 0", [False]),
    ],
)
def test_rows_without_variables_are_allowed_the_rounding_of_their_sides(row, holds):
    (constraint,) = problem_with(subject_to=[row]).constraints
    gaps = value(constraint.expression, {"t": np.array(1.0)}).ravel()
    assert np.where(constraint.equality, gaps == 0, gaps <= 0).tolist() == holds
