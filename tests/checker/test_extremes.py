"""Functions at extreme arguments, at poles and at the ends of their domains."""

import numpy as np
import pytest
from scipy import special

import dcsolve
from dcsolve.checker.claims import defined_values
from dcsolve.checker.convexity import as_matrix
from dcsolve.checker.functions.base import Elementwise
from dcsolve.checker.functions.circular import Atan2
from dcsolve.checker.graph import Call, in_order
from dcsolve.components import COMPONENTS
from tests.language.oracle import POINT, compiled, jacobian, problem_with, value
from tests.language.test_functions import TABLE, _within_domain

FLAT = np.concatenate([np.ravel(part) for part in POINT.values()])
STATEMENT = problem_with(define={f"e{at}": text for at, text in enumerate(TABLE)}).statement
SMOOTH = {
    (node.function.name, node.function.domain): node.function
    for node in in_order(formula.node for formula in STATEMENT.defined.values())
    if isinstance(node, Call) and isinstance(node.function, Elementwise | Atan2)
}
each_function = pytest.mark.parametrize("function", SMOOTH.values(), ids=map(" on ".join, SMOOTH))


@each_function
@np.errstate(all="ignore")
def test_solver_and_checker_agree_near_and_far(function):
    random, arity = np.random.default_rng(3), function.size * getattr(function, "width", 1)
    operation = COMPONENTS[function.name].of_primitive(function.size, *function.parameters)
    assert (operation.domain, operation.domain_ends) == (function.domain, function.domain_ends)
    for size in (1e-6, 1, 20, 400):
        a = _within_domain(function, size * random.uniform(0.3, 1.4, arity) * random.choice([-1, 1], arity))
        slopes = as_matrix(function.jacobians([a])[0], function.size, arity).toarray()
        np.testing.assert_allclose(operation.value(a), function.value([a]), rtol=1e-11, atol=1e-300)
        np.testing.assert_allclose(operation.jacobian(a).toarray(), slopes, rtol=1e-7, atol=1e-300)


@pytest.mark.parametrize(
    ("text", "at", "wanted", "slope"),
    [
        ("log(normcdf(t))", -40, special.log_ndtr(-40), 40.02496884720726),
        ("log(1 - normcdf(t))", 40, special.log_ndtr(-40), -40.02496884720726),
        ("log(sum(exp([t, t])))", 900, 900 + np.log(2), 1),
        ("log(exp(t) + 3 * exp(t - 1))", -900, -900 + np.log(1 + 3 / np.e), 1),
        ("log(1 + exp(t))", 900, 900, 1),
        ("3 / (1 + exp(-t))", -900, 0, 0),
        ("exp(t) / sum(exp([t, t + log(3)]))", 900, 0.25, 0),
        ("log(sigmoid(t))", -900, -900, 1),
        ("log(cosh(t))", -900, 900 - np.log(2), -1),
        ("t * abs(t)^0.852", 0, 0, 0),
        ("t + log(normcdf(-40)) + log(sum(exp([900, 900])))", 0, special.log_ndtr(-40) + 900 + np.log(2), 1),
    ],
)
@np.errstate(all="ignore")
def test_a_finite_composition_has_its_value_on_both_sides(text, at, wanted, slope):
    expression, point = compiled(text), POINT | {"t": np.array(float(at))}
    assert (value(expression, point), jacobian(expression, "t", point).item()) == pytest.approx((wanted, slope))
    statement = problem_with(define={"e": text}).statement
    assert defined_values(statement, np.append(at, FLAT[1:]))["e"][0] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("model", "point", "verdict"),
    [
        ({"minimize": "(x - pi/2)^2", "subject_to": ["tan(x) <= 5"]}, np.pi / 2, "violated"),
        ({"minimize": "-atan2(x, -1)"}, 0.0, "undecided"),
        ({"minimize": "log1p(x)"}, -1 + 1e-15, "undecided"),
        ({"minimize": "x + 0 * asin(x / 2)"}, 2.5, "violated"),
    ],
)
def test_poles_jumps_and_ends_of_domains_earn_no_claim(model, point, verdict):
    assert dcsolve.certify(model | {"variables": {"x": {}}}, {"x": point}, tol=1e-14).certificate["verdict"] == verdict


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("geo_mean([x, 2])", 0),
        ("harmonic_mean([x, 2])", 0),
        ("maximum(log(x), -5)", -5),
        ("minimum(x^-0.5, 3)", 3),
        ("log(x)", None),
        ("minimum(1 / x, 3)", None),
    ],
)
def test_at_the_end_of_a_domain_a_finite_limit_is_a_value_but_a_quotient_by_zero_is_not(text, limit):
    problem = {"variables": {"x": {"lower": 0}}, "minimize": text}
    result = dcsolve.certify(problem, {"x": 0})
    assert dcsolve.verify(problem, result).reason is None
    assert (None if result.status == "unknown" else result.objective) == pytest.approx(limit)


@pytest.mark.parametrize(
    ("row", "point", "holds"),
    [
        ("geo_mean([x, 2]) <= 0", 0, True),
        ("harmonic_mean([x, 2]) == 0", 0, True),
        ("geo_mean([x, 2]) >= 1e-200", 0, False),
        ("exp(-x) <= 0", 800, False),
        ("exp(-exp(x)) <= 0", 800, False),
    ],
)
def test_a_limit_of_zero_is_exact_but_an_underflow_is_not(row, point, holds):
    problem = {"variables": {"x": {"lower": 0}}, "subject_to": row}
    result = dcsolve.certify(problem, {"x": point})
    assert (result.certificate["verdict"] != "violated") == holds
    assert dcsolve.verify(problem, result).reason is None


def test_a_mean_at_its_limit_of_zero_is_no_active_row():
    problem = {"variables": {"x": {"lower": 0}}, "minimize": "x", "subject_to": "geo_mean([x, 2]) >= 0"}
    assert dcsolve.certify(problem, {"x": 0}).status == "solved"
