"""The checker's rules lose no feasible point, whatever the box and whatever the weights."""

from fractions import Fraction

import numpy as np
import pytest

import dcsolve
from dcsolve.checker.bound.box import Box, LinearRows
from dcsolve.checker.bound.factorable import factorable
from dcsolve.checker.bound.proof import Rules, proved_bound
from dcsolve.checker.bound.quadratic import least_eigenvalue
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.functions.base import ELEMENTWISE
from tests.tree.small_problems import QUADRATICS, small_quadratic

CURVES = [f"{name}(x)" for name in sorted(ELEMENTWISE)]
CURVES += ["x^2", "x^3", "x^4", "1/x", "x^-2", "x^0.6", "x^1.5", "x^-0.5", "abs(x)", "huber(x, 0.7)"]
ENDS = [0.0, 1.0, -1.0, np.pi / 2, np.pi, -np.pi, 1 / np.e, np.inf, -np.inf]


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def holds(rows, z):
    terms = rows.values * z[rows.columns]
    totals, sizes = (np.bincount(rows.rows, own, rows.count) for own in (terms, np.abs(terms)))
    return not (np.where(rows.equality, np.abs(totals), totals) > 1e-13 * sizes).any()


@pytest.mark.parametrize("text", CURVES)
def test_the_range_and_the_envelope_of_a_curve_hold_its_graph(text):
    form = factorable(dcsolve.load({"variables": {"x": {}}, "minimize": text}).statement)
    random, rows_seen = np.random.default_rng(list(text.encode())), 0
    for curves in form.curves:
        (argument,), (output,) = curves.arguments, curves.outputs
        for _ in range(40):
            ends = random.normal(size=2) * 10 ** random.uniform(-3, 3)
            ends = ends[0] + np.array([0, ends[1] * 10 ** random.uniform(-9, 0)]) if random.random() < 0.4 else ends
            ends = np.sort(np.where(random.random(2) < 0.25, random.choice(ENDS, 2, replace=False), ends))
            box = form.root.copy()
            low, high = box.lower[argument], box.upper[argument] = np.clip(ends, *box.of(argument))
            rows = curves.envelope(box, form.one)
            curves.narrow(box)
            rows_seen += len(set(rows.rows))
            for x in np.clip(np.linspace(*np.clip([low, high], -1e4, 1e4), 21), low, high):
                if np.isfinite(value := curves.function.value([np.array([x])])[0]):
                    z = np.ones(len(box.lower))
                    z[argument], z[output] = x, value
                    assert box.lower[output] <= value <= box.upper[output], (low, high, x)
                    assert box.lower[argument] <= x <= box.upper[argument] and holds(rows, z), (low, high, x)
    assert rows_seen


@pytest.mark.parametrize(
    "text",
    [
        "norm(x - 0.3)",
        "norm(x, 3) - norm(x + 1, 1)",
        "log_sum_exp(2*x)",
        "max(x) - 2*min(x*x)",
        "sum_largest(x, 2) - sum_largest(square(x - 1), 3)",
        "quad_form(x + 1, Q) + x @ (Q @ x)",
        "sum(reshape(x, [2, 2]) @ (reshape(x, [2, 2]) + Q[:2, 1:3]) * Q[2:, :2])",
        "(x[0] - x[1] + 1)*(2*x[1] - 2*x[0] - 2) + sum(x)*sum(Q @ x)",
        "log((3 + x[0])/square(3 + x[1])*abs(x[2])) + (5/(3 + x[3]))^0.25 + exp(x[0])*log(exp(x[0]))",
        "x[0]^2 - 2*x[0]*x[1] + x[1]^2 - 3*x[2]^2 + x[2]*x[3] - x[3]^2",
        "x[0]/(3 + x[1]) + abs(-2*x[2])*pos(x[3])",
        "abs(x[0])*log(abs(x[0])^3) + abs(2*x[1])*log(abs(x[1])) + exp(x[2])*log(1/exp(x[2]))",
    ],
)
def test_the_form_has_the_value_of_the_statement(text):
    random = np.random.default_rng(0)
    data = {"Q": random.integers(-5, 6, (4, 4)).tolist()}
    statement = dcsolve.load({"data": data, "variables": {"x": {"shape": 4}}, "maximize": text}).statement
    form = factorable(statement)
    for x in random.uniform(-2, 2, (5, 4)):
        box, value = form.root.copy(), Evaluation(statement, x).values[0]
        box.lower[:4] = box.upper[:4] = x
        form.propagate(box)
        low, high = box.of(form.objective)
        assert not box.is_empty and low <= value <= high
        assert high - low < 1e-8 or form.is_selector.any()


def test_any_weights_keep_every_point_that_meets_the_rows():
    random, narrowed = np.random.default_rng(0), 0
    for _ in range(300):
        z = np.append(random.normal(size=4) * 10.0 ** random.integers(-8, 9, 4), 1.0)
        matrix = random.normal(size=(3, 5)) / z
        matrix[1] = -matrix[0] * (1 + 1e-15 * random.normal(size=5))  # so that sums cancel
        matrix[:, 4] = [
            float(-sum(Fraction(a) * Fraction(b) for a, b in zip(row[:4], z, strict=False))) for row in matrix
        ]
        rows = LinearRows(*matrix.nonzero(), matrix.ravel(), random.random(3) < 0.5)
        reach = np.abs(z) * random.choice([0, 1e-14, 1, 1e6, np.inf], (2, 5), p=[0.4, 0.1, 0.3, 0.1, 0.1])
        reach[:, 4] = 0
        box = Box(z - reach[0], z + reach[1])
        before = box.copy()
        for weights in (np.array([1.0, 1.0, 0.0]), random.normal(size=3) * 10.0 ** random.integers(-20, 20)):
            rows.combined(weights, box, 4).narrow(box)
        rows.narrow(box)
        assert (box.lower <= z).all() and (z <= box.upper).all()
        narrowed += (box.upper < before.upper).any()
    assert narrowed > 100


@pytest.mark.parametrize(("unit", "weight"), [(1, 1e308), (1, 9.5e307), (1, 1), (1e-19, 1e-306), (1e-30, 1e-300)])
def test_weights_at_the_ends_of_the_doubles_pass_no_optimum(unit, weight):
    """In both boxes, x can be 2.1 units."""
    for x, y in (((1.9, 2.1), (0.9, 1.1)), ((-2.1, 2.1), (0, 1.1))):
        variables = {"x": {"lower": x[0] * unit, "upper": x[1] * unit}}
        variables["y"] = {"shape": 2, "lower": y[0] * unit, "upper": y[1] * unit}
        form = factorable(
            dcsolve.load({"variables": variables, "maximize": "x", "subject_to": ["x <= sum(y)"]}).statement
        )
        row = {"rows": [0], "weights": [weight]}
        convex = {"convex": row | {"inputs": [0, 1, 2], "point": [2 * unit, unit, unit]}}
        for step in (convex, {"linear": {"tangents": [], "sums": [row]}}):
            assert proved_bound(form, {"version": 1, "steps": [step, "propagate", "leaf"]}) <= -2.1 * unit


def test_the_least_eigenvalue_is_never_too_high():
    random = np.random.default_rng(0)
    for power in range(-900, 900, 40):
        factor = random.integers(-9, 10, (8, 7)).astype(float)  # so the product is exact, and singular
        assert -1e-9 < least_eigenvalue(np.ldexp(factor @ factor.T, power)) / 2.0**power <= 0
    assert least_eigenvalue(np.array([[1.0, np.nan], [np.nan, 1.0]])) == -np.inf


@pytest.mark.parametrize("seed", range(len(QUADRATICS)), ids=QUADRATICS)
def test_no_numbers_in_a_quadratic_step_pass_the_optimum(seed):
    (problem, best), random = small_quadratic(seed), np.random.default_rng(seed)
    rules = Rules(form := factorable(dcsolve.load(problem).statement))
    n, count, units = form.inputs, form.rows.count, problem["data"]["u"]

    def entries(width, most):
        numbers = random.integers(most, size=(random.integers(4), width)).tolist()
        return [[*own, best * random.normal() * 10 ** random.uniform(-2, 2)] for own in numbers]

    for _ in range(25):
        semidefinite = {
            "rows": entries(1, count),
            "products": entries(2, 2 * (n + count) + 1),
            "cliques": entries(3, 2 * n + 1) + entries(4, 2 * n + 1),
            "squares": (best * random.normal(size=n)).tolist(),
            "level": best * random.normal(),
        }
        convex = {"inputs": range(n), "point": units * random.normal(size=n), "rows": range(count)}
        convex["weights"] = best * random.normal(size=count)
        for step in ({"semidefinite": semidefinite}, {"convex": convex}, "fit"):
            rules.apply(box := form.root.copy(), step)
            assert form.least(box) <= best
