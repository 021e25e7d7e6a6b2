"""Every function against NumPy, and every operation against finite differences and samples."""

import re
from pathlib import Path

import numpy as np
import pytest

from dcsolve.algebra.matrix import dense
from dcsolve.components import circular, powers, smooth
from dcsolve.components.elementwise import Elementwise
from dcsolve.language.functions import FUNCTIONS, matrices
from tests.language.oracle import POINT, assert_agrees, atoms, by_python, compiled, jacobian

CALLS = """
sum(X); sum(X, axis=0); sum(Z, axis=(0, 2)); mean(X); mean(X, axis=-1); diff(x); diff(X, 2, axis=1); cumsum(x)
cumsum(Z, axis=1); hstack([x, t, a]); hstack([X, A]); hstack(X); hstack(Z); vstack([X, a]); vstack([t, 1]); vstack(Z)
reshape(X, (2, -1)); diag(x); diag(X); trace(X.T @ A); Z.T; A @ x; x @ Q; X @ Q; A @ X.T; x @ y; X @ x; X @ X.T
x @ Q @ x; x * y; X * x; x / a; a / x; x / y; x^3; x^4; x^-1; x^-2; (x^2 + 1)^1.5; (x^2 + 1)^-0.5; x^p; 2^x; exp(x)^y
power(exp(x), a); square(X); sum_squares(X); sum_squares(X, axis=0); quad_form(x, Q); quad_form(x - a, Q)
quad_form(a, X.T @ X); huber(X); huber(x, abs(a)); exp(X); log(x^2 + 1); sqrt(x^2 + 1); sqrt(sum_squares(x) + 2 * t^2)
entr(exp(x)); logistic(X); log_sum_exp(X); log_sum_exp(X, axis=0); sin(X); cos(X); tanh(X); abs(X); pos(X); neg(X)
maximum(x, y, 0.1); minimum(X, a); max(X); max(X, axis=0); min(Z, axis=1); norm1(X, axis=1); norm2(X); norm2(t)
norm2(X, axis=0); norm2(X, axis=1)^2; norm_inf(X); norm_inf(X, axis=0); norm(x); norm(X, 1); norm(x, 3); norm(x, 1.5)
norm(x, inf); norm(x, 0.5); sum_largest(X, 5); sum_largest(X, 2, axis=1); sum_largest(x, 4); sum_smallest(X, 2, axis=0)
kth_largest(x, 1); kth_largest(X, 7); kth_largest(X, 3, axis=0); capped_l1(X, 0.5); capped_l1(X, abs(a), axis=0)
mcp(X, 0.4, 2); mcp(X, abs(a), 2, axis=1); scad(X, 0.3, 3.7); card(p); card(E, axis=0); rows(X); columns(X)
ones(3); ones((2, 3)); zeros(2); eye(3); eye(2, 3); arange(4); arange(1, 2, 0.25); range(5, 0, -2); linspace(0, pi, 5)
sigmoid(X); log1p(x^2); log2(x^2); log10(x^2); tan(x); sinh(X); cosh(X); asin(x / 3); acos(x / 3); atan(X); asinh(X)
acosh(2 + x^2); atanh(x / 3); atan2(X, y); erf(X); normcdf(X); log_normcdf(X); loggamma(x^2); xlogy(p, x^2)
xlogy(x, y^2); rel_entr(x^2, y^2); kl_div(X^2, a^2); geo_mean(X^2, axis=0); harmonic_mean(X^2, axis=1); prod(X)
prod(X, axis=0); cumprod(x); cumprod(X, axis=0); median(x); median(X, axis=0); clip(X, -0.5, 0.4); dotsort(X, a); tv(x)
tv(X); convolve(a, x); convolve(x, a[:2]); convolve(x, y[:3]); kron(E, X); kron(x, X); outer(x, y); where(a > 0, X, y)
log(sum(exp(X), axis=0)); log(2 + 3 * exp(x)); log(exp(x) + exp(y) + p); log(exp(x) + y^2); log(3 - exp(x / 9))
log(2 * normcdf(x)); log(1 - normcdf(x)); log(1 - sigmoid(x)); log(1 + sigmoid(x)); log(cosh(x)); (x^2 + y^2)^0.3
a * (x + 3) * log(x + 3); (x + 3) * (1 - log(2 * x + 6)); (x + 3) @ log(x + 3); (x + p + 3) * log(x + 3); x * abs(x)
a * x * abs(x)^0.852; (2 * abs(x - y))^0.5 * (y - x); x * abs(x[::-1])^0.5; (x + 3) * sqrt(x + 3); x * abs(x + p)
exp(X) / sum(exp(X), axis=0); y / (2 + exp(x)); a / (exp(x) + p - 0.01); real(x); imag(x); conj(X)
std(A); std(A, axis=0); lstsq(A.T, a); p // 2; (p - 1) % 3; (a > 0) * x; 2^-1^2; -2^2; 2^3^2; 1 - 2 - 3; 8 / 2 / 2
"""
TABLE = [text.strip() for text in re.split("[;\n]", CALLS) if text.strip()]


def differences(function, point, step=1e-6):
    moves = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([np.ravel(function(point + move) - function(point - move)) / (2 * step) for move in moves]).T


def test_the_table_holds_every_function():
    of_matrices = {
        name for name, one in FUNCTIONS.items() if one.call.__module__ == matrices.__name__
    }  # tests/spectral
    assert set(FUNCTIONS) - of_matrices == set(re.findall(r"(\w+)\(", CALLS))


@pytest.mark.parametrize("text", TABLE)
def test_value_and_slopes_match_numpy(text):
    assert_agrees(text)
    expression = compiled(text)
    for name in set(POINT) & set(re.findall(r"\w+", text)):
        wanted = differences(lambda moved, name=name: by_python(text, **{name: moved}), POINT[name])
        np.testing.assert_allclose(jacobian(expression, name), wanted, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("text", TABLE)
def test_every_function_takes_data(text):
    as_data = re.sub(r"\b[txyXZ]\b", lambda name: f"{name[0]}0", text)
    assert_agrees(as_data, **{f"{name}0": value for name, value in POINT.items()})


def _operations():
    found = {}
    for text in TABLE:
        for atom in atoms(compiled(text)):
            operation = atom.operation
            key = type(operation), operation.size, operation.arity, *(one.tobytes() for one in operation.parameters)
            found.setdefault(key, pytest.param(operation, id=f"{type(operation).__name__} of {text}"))
    return list(found.values())


OPERATIONS = _operations()


def _within_domain(operation, a):
    low, high = operation.domain_ends
    return 0.9 * np.tanh(a) if np.isfinite(high) else low + np.abs(a) if np.isfinite(low) else a


@pytest.mark.parametrize("operation", OPERATIONS)
def test_derivatives_match_differences(operation):
    random = np.random.default_rng(1)
    a = _within_domain(operation, random.uniform(0.3, 2, operation.arity) * random.choice([-1, 1], operation.arity))
    weights = random.normal(size=operation.size)
    slopes = dense(operation.jacobian(a))
    np.testing.assert_allclose(slopes, differences(operation.value, a), rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(operation.vjp(a, weights), weights @ slopes, atol=1e-12)
    hessian, outer = operation.hessian(a, weights), operation.outer(a, weights)
    whole = np.zeros((len(a), len(a))) if hessian is None else dense(hessian)
    if outer is not None:
        whole = whole + slopes.T @ (outer[:, None] * slopes)
    np.testing.assert_allclose(whole, differences(lambda b: operation.vjp(b, weights), a), rtol=1e-5, atol=1e-7)
    twice = type(operation).join([operation] * 2)
    arguments = a if operation.shares_arguments else np.tile(a, 2)
    np.testing.assert_allclose(twice.value(arguments), np.tile(operation.value(a), 2))


@pytest.mark.parametrize("operation", OPERATIONS)
@np.errstate(all="ignore")
def test_image_monotonicity_and_convexity_hold_on_samples(operation):
    random = np.random.default_rng(2)
    for trial in range(24):
        ends = random.normal(size=(2, operation.arity)) * 2 + (0, 0, 4, -4)[trial % 4]
        low, high = np.sort(_within_domain(operation, ends), axis=0)
        bounds = (low, high) if trial < 16 else (low, high + np.inf) if trial % 2 else (low - np.inf, high)
        (least, most), rising, bent = (
            operation.interval_bounds(*bounds),
            operation.monotonicity(*bounds),
            operation.convexity(*bounds),
        )
        for _ in range(4):
            a, b = random.uniform(low, high, (2, operation.arity))
            first, second, middle = operation.value(a), operation.value(b), operation.value((a + b) / 2)
            rounding = 1e-12 * (1 + np.abs(first) + np.abs(second))
            assert (least - rounding <= first).all() and (first <= most + rounding).all()
            assert (bent * ((first + second) / 2 - middle) >= -rounding).all()
            raised = np.where(rising * (b - a) > 0, b, a)
            assert (operation.value(raised) >= first - rounding).all()


@pytest.mark.parametrize("operation", [one for one in OPERATIONS if isinstance(one.values[0], Elementwise)])
@np.errstate(all="ignore")
def test_the_domain_is_where_the_value_is_finite(operation):
    ends = [(end, outward) for end, outward in zip(operation.domain_ends, (-1.5, 1.5), strict=True) if np.isfinite(end)]
    inside = {end + outward: False for end, outward in ends} or {-1.5: True, 0.0: operation.domain != "nonzero"}
    inside |= {end: operation.domain in ("nonnegative", "closed") for end, _ in ends}
    for number, finite in inside.items():
        assert (np.isfinite(operation.value(np.full(operation.size, number))) == finite).all()


@pytest.mark.parametrize(
    ("operation", "low", "high", "image", "monotonicity", "convexity"),
    [
        (powers.Power(1, np.array([3.0])), -2, -1, (-8, -1), 1, -1),
        (powers.Power(1, np.array([4.0])), -2, 1, (0, 16), 0, 1),
        (powers.Power(1, np.array([-1.0])), 0, 2, (0.5, np.inf), -1, 1),
        (powers.Power(1, np.array([0.5])), -1, 4, (0, 2), 1, -1),
        (smooth.Log(1), -1, 1, (-np.inf, 0), 1, -1),
        (smooth.Entr(1), 0, 1, (0, 1 / np.e), 0, -1),
        (circular.Sin(1), 0, 1, (0, np.sin(1)), 1, -1),
        (circular.Cos(1), 2, 3, (np.cos(3), np.cos(2)), -1, 1),
        (powers.Huber(1, np.ones(1)), -3, -2, (3, 5), -1, 1),
    ],
)
@np.errstate(all="ignore")
def test_what_is_known_on_an_interval_is_sharp(operation, low, high, image, monotonicity, convexity):
    bounds = np.array([float(low)]), np.array([float(high)])
    np.testing.assert_allclose(np.ravel(operation.interval_bounds(*bounds)), image)
    assert (operation.monotonicity(*bounds)[0], operation.convexity(*bounds)[0]) == (monotonicity, convexity)


def test_large_arguments_do_not_overflow():
    assert smooth.Logistic(2).value(np.array([1e4, -1e4])).tolist() == [1e4, 0]
    assert smooth.LogSumExp(1, 2).value(np.array([1e4, 1e4]))[0] == pytest.approx(1e4 + np.log(2))


def test_the_manual_lists_every_function():
    manual = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")
    assert set(FUNCTIONS) <= set(re.findall(r"`(\w+)\(", manual))


def test_the_norm_of_a_matrix_warns_and_stays_entrywise():
    with pytest.warns(UserWarning, match="sigma_max"):
        assert_agrees("norm(X, 2)")
