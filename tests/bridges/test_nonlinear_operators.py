"""The operators of an .nl file beyond arithmetic, against Python's own."""

import math

import numpy as np
import pytest

import dcsolve
from tests.bridges.graphs import values
from tests.bridges.test_nonlinear import load, with_rows

UNARY = {38: "tan", 40: "sinh", 42: "log10", 45: "cosh", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 53: "acos"}
ROWS = {
    **{f"o{code} o44 o16 o15 v0": lambda x, y, f=f: getattr(math, f)(math.exp(-abs(x))) for code, f in UNARY.items()},
    "o52 o45 v0": lambda x, y: abs(x),
    "o48 v0 v1": math.atan2,
    "o0 v0 o48 n1 o51 n0.5": lambda x, y: x + math.atan2(1, math.pi / 6),
    "o6 v0 v1": lambda x, y: max(x - y, 0),
    "o79 v0": lambda x, y: 1 / (1 + math.exp(-x)),
    "o80 v0 n1.5": lambda x, y: math.copysign(abs(x) ** 1.5, x),
    "o64 3 n-1 n-1 n2 n0.5 n4 v0": lambda x, y: np.interp(x, [-9, -1, 0.5, 9], [6, -2, 1, 35]),
    "o35 o23 v0 n1 o2 n3 v0 o0 v0 n2": lambda x, y: 3 * x if x <= 1 else x + 2,
    "o35 o22 v0 v1 n5 v1": lambda x, y: 5 if x < y else y,
    "o35 o29 v0 n0 o2 n2 o43 v0 o39 o16 v0": lambda x, y: 2 * math.log(x) if x > 0 else math.sqrt(-x),
    "o35 o30 v0 n0 o3 v1 v0 n7": lambda x, y: y / x if x != 0 else 7,
    "o35 o21 o28 v0 n0 o34 o24 v1 n1 o39 v0 v1": lambda x, y: math.sqrt(x) if x >= 0 and y != 1 else y,
    "o35 o20 o22 v0 n0 o22 v1 n0 n1 o35 o29 v0 n1 o43 o1 v0 n1 o39 v1": (
        lambda x, y: 1 if x < 0 or y < 0 else math.log(x - 1) if x > 1 else math.sqrt(y)
    ),
    "o35 o23 v0 n0 v0 o35 o23 v0 n1 o2 n2 v0 o1 o2 n5 v0 n3": lambda x, y: max(x, 2 * x, 5 * x - 3),
    "o35 o28 v0 n1 o1 o2 n5 v0 n3 o35 o29 v0 n0 o2 n2 v0 v0": lambda x, y: max(x, 2 * x, 5 * x - 3),
    "o35 o23 v0 n0 o35 o23 v0 n1 o2 n2 v0 o1 o2 n5 v0 n3 v0": lambda x, y: min(x, 2 * x),
    "o59 2 o28 v0 n0 o28 v1 n0": lambda x, y: (x >= 0) + (y >= 0),
}


@pytest.mark.parametrize("point", [(1.0, 1.0), (1.7, 0.3), (-1.4, 0.6), (0.3, -2.0), (-0.2, -0.1)])
def test_values_and_no_domain_from_a_branch_that_is_not_taken(point):
    problem = load(with_rows(list(ROWS), bounds=("3", "3")))
    with np.errstate(all="ignore"):
        found, *domains = (values(problem, rows.expression, np.array(point)) for rows in problem.constraints)
    np.testing.assert_allclose(found, [rule(*point) for rule in ROWS.values()], rtol=1e-12, atol=1e-15)
    assert all((rows <= 0).all() for rows in domains)


def with_objective(words):
    header = "g3 1 1 0\n1 0 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\nO0 0\n"
    return load(header + "\n".join(words.split()) + "\nb\n3\n")


@pytest.mark.parametrize(
    ("words", "verdict"),
    [
        ("o35 o23 v0 n2 o1 n2 v0 o1 v0 n2", "b-stationary"),  # abs(x - 2)
        ("o35 o23 v0 n2 o1 n2 v0 o1 v0 n3", "undecided"),  # the same slopes, but it drops by 1 just above 2
        ("o35 o23 v0 n2 n1 n0", "undecided"),
        ("o35 o23 v0 n2 o1 n2 v0 o35 o23 v0 n3 o1 v0 n2 o1 o2 n2 v0 n5", "b-stationary"),  # three tiers
        ("o35 o23 v0 n2 o1 n2 v0 o35 o23 v0 n3 o1 v0 n3 o1 o2 n2 v0 n6", "undecided"),  # the last two 1 lower
        ("o35 o23 v0 n2 o2 n0.117 v0 o0 n0.234 o2 n0.119 o1 v0 n2", "not-stationary"),  # they meet to rounding
        ("o35 o23 v0 n2 o2 n0.117 v0 o0 n0.23400000001 o2 n0.119 o1 v0 n2", "undecided"),
    ],
)
def test_a_jump_is_not_certified_as_a_kink(words, verdict):
    assert dcsolve.certify(with_objective(words), {"x": [2.0]}).certificate["verdict"] == verdict
