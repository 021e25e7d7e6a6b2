"""Families: the same rows however they are written, and one block where they are alike."""

import numpy as np
import pytest

from dcsolve.loader import load
from tests.language.oracle import DATA, POINT, assert_agrees, atoms, compiled, problem_with, value


def rows_of(text):
    return [value(constraint.expression) for constraint in problem_with(subject_to=[text]).constraints]


@pytest.mark.parametrize(
    "text",
    [
        "sum(x[i] * y[j] for i, j in E)",
        "sum(i * abs(v) for i, v in enumerate(x))",
        "sum(u * v for u, v in zip(a, x))",
        "sum(norm2(row - x) for row in A)",
        "sum(x[i] for i in range(4) if a[i] > 0 or i == 1)",
        "sum(x[i] for i in range(4) if i < 3 and a[i + 1] < 0)",
        "sum(x[i] for i in range(4) if i == 3 or a[i + 1] < 0)",
        "sum(x[i] for i in range(4) if not i % 2 if 0 < i <= 2)",
        "sum(x[i] for i in range(0))",
        "sum(x[i] for i in range(3, -1, -2))",
        "sum(s * t for s in arange(0, 1, 0.25))",
        "sum(a[i] * X[i] for i in range(3))",
        "sum([X[i] for i in range(3)])",
        "sum(x for x in [])",
        "hstack(x[:i] for i in range(5))",
        "vstack(X[i:] for i in range(3))",
        "[max(x[j] for j in range(i + 1)) for i in range(4)]",
        "[sum(x[j] for j in range(i)) for i in range(4)]",
        "[sum(x[j] for j in range(4) if j > i + 5) for i in range(4)]",
        "[sum(x[i] for i in range(i)) for i in range(4)]",
        "[sum(v * i for v in X[i]) for i in range(3)]",
        "[[x[i] - y[j] for j in range(2)] for i in range(3)]",
        "[sum(ones(i)) * t for i in range(3)]",
    ],
)
def test_generators_mean_what_they_do_in_python(text):
    assert_agrees(text)


def test_a_generator_a_loop_and_slices_give_the_same_rows():
    sliced = rows_of("abs(x[1:] - x[:-1]) <= a[1:]")[0]
    np.testing.assert_allclose(sliced, np.abs(np.diff(POINT["x"])) - DATA["a"][1:])
    for text in ("abs(x[i + 1] - x[i]) <= a[i + 1]", "abs(x[i:][1] - x[i]) <= a[i + 1]"):
        assert rows_of(f"{text} for i in range(3)")[0].tolist() == sliced.tolist()


def test_a_family_is_one_block():
    rows = ["norm2(c[i] - c[j]) >= r[i] + r[j] for i in range(450) for j in range(i)"]
    (family,) = load({"variables": {"c": [450, 2], "r": 450}, "subject_to": rows}).constraints
    c, r = np.random.default_rng(0).random((450, 2)), np.linspace(0, 1, 450)
    i, j = np.tril_indices(450, -1)
    assert len(atoms(family.expression)) == 1
    np.testing.assert_allclose(value(family.expression, {"c": c, "r": r}), r[i] + r[j] - np.hypot(*(c[i] - c[j]).T))


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        ("sum(min(sum_squares(X[k] - Q[i]) for k in range(3)) for i in range(4))", [12, 4]),
        ("[sum(abs(x[j] - i) for j in range(i)) for i in range(4)]", [6]),
        ("[norm2(x[i:i + 2]) for i in range(3)]", [3]),
        ("[i + max(x[j] for j in range(4)) for i in range(3)]", [1]),
        ("[abs(x[i]) for i in range(4) if i % 2 and 1 / (i % 2) > 0]", [2]),
        ("[i * norm2(x) for i in range(3)]", [1]),
    ],
)
def test_nested_generators_are_vectorised_and_share_what_does_not_vary(text, sizes):
    assert [atom.size for atom in atoms(compiled(text))] == sizes


def test_the_shape_of_a_family():
    assert [rows.shape for rows in rows_of("0 <= X[i] <= i for i in range(3)")] == [(3, 4), (3, 4)]
    assert rows_of("x[:i] <= 1 for i in range(4)")[0].shape == (6,)
    assert rows_of("x[i] <= 1 for i in range(0)")[0].shape == (0,)
    assert rows_of("t <= 1 for i in range(3)")[0].shape == (3,)


def test_an_abandoned_attempt_leaves_no_domain():
    problem = problem_with(minimize="sum(log(x[i]) + sum(y[:i]) for i in range(4))")
    (domain,) = problem.constraints
    assert value(domain.expression).tolist() == (-POINT["x"]).tolist()
