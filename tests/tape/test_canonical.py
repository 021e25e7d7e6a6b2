"""Spellings of one function give the solver one tape, with the values that Python gives the text."""

import numpy as np
import pytest

import dcsolve
from dcsolve.algebra.piecewise import Piecewise
from dcsolve.components.piecewise import QuadraticSpline
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program
from tests.language.oracle import POINT, by_python, problem_with

SPELLINGS = {
    "capped": [
        "capped_l1(E, 0.7)",
        "sum(minimum(abs(E), 0.7))",
        "norm1(E) - sum(pos(abs(E) - 0.7))",
        "norm1(E) - sum(maximum(E - 0.7, 0, -E - 0.7))",
        "sum(abs(E) + 0.7 - abs(E - 0.7) / 2 - abs(E + 0.7) / 2)",
        "sum(minimum(pos(E), 0.7) + minimum(neg(E), 0.7))",
        "sum(minimum(maximum(E, -E), 0.7))",
        "sum(minimum(abs(E[i]), 0.7) for i in range(3))",
        "minimum(abs(E[0]), 0.7) + minimum(abs(E[1]), 0.7) + minimum(abs(E[2]), 0.7)",
    ],
    "absolute": ["norm1(E)", "sum(pos(E) + neg(E))", "sum(maximum(E, -E))", "sum(abs(abs(E)))"],
    "ramp": [
        "sum(minimum(pos(E), 2))",
        "sum(pos(E) - pos(E - 2))",
        "sum(maximum(minimum(E, 2), 0))",
        "sum(abs(E) - abs(E - 2) + 2) / 2",
    ],
    "dead zone": ["sum(pos(abs(E) - 1))", "sum(maximum(E - 1, 0, -E - 1))", "sum(pos(E - 1) + pos(-E - 1))"],
    "trimmed": ["sum(minimum(E^2, 4))", "sum_squares(E) - sum(pos(E^2 - 4))", "sum_squares(minimum(abs(E), 2))"],
    "huber": [
        "sum(huber(E, 0.3))",
        "sum_squares(E) - sum_squares(pos(abs(E) - 0.3))",
        "sum(0.6 * abs(E) - 0.09 + pos(0.3 - abs(E))^2)",
        "sum(minimum(abs(E), 0.3) * (2 * abs(E) - minimum(abs(E), 0.3)))",
    ],
    "mcp": ["mcp(E, 0.3, 3)", "sum(0.3 * minimum(abs(E), 0.9) - minimum(abs(E), 0.9)^2 / 6)"],
    "scad": ["scad(E, 0.3, 3.7)", "sum(0.3 * minimum(abs(E), 1.11) - pos(minimum(abs(E), 1.11) - 0.3)^2 / 5.4)"],
    "squares": ["sum_squares(E)", "sum(E^2)", "E @ E", "norm2(E)^2", "sum(E * E)", "sum(E[i]^2 for i in range(3))"],
    "weighted squares": ["sum_squares([1, 0.5, 0.25] * E)", "[1, 0.25, 0.0625] @ E^2"],
    "smallest magnitudes": ["sum_smallest(abs(E), 2)", "norm1(E) - sum_largest(abs(E), 1)", "norm1(E) - norm_inf(E)"],
    "smallest squares": ["sum_smallest(E^2, 2)", "sum_squares(E) - max(E^2)", "sum(E^2) - sum_largest(E^2, 1)"],
    "least": ["min(exp(E))", "kth_largest(exp(E), 3)", "-max(-exp(E))"],
}


def tape_of(text):
    return Program.of(problem_with(minimize=text)).tape


def flat(point):
    return np.concatenate([np.ravel(value) for value in point.values()])


def assert_true_values(text, tape, random):
    for size in (0.1, 1, 5):
        point = {name: size * random.normal(size=value.shape) for name, value in POINT.items()}
        wanted = by_python(text, **point)
        assert evaluate(tape, flat(point)).values[0] == pytest.approx(wanted, rel=1e-10, abs=1e-11), text


@pytest.mark.parametrize("argument", ["x[:3]", "(A @ x - a[:3])"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_one_tape(name, argument):
    random, forms = np.random.default_rng(0), []
    for text in (text.replace("E", argument) for text in SPELLINGS[name]):
        assert_true_values(text, tape := tape_of(text), random)
        outputs = {}
        for stage in tape.stages:
            key = type(stage.operation), stage.operation.arity // stage.operation.size
            outputs[key] = outputs.get(key, 0) + stage.operation.size
        forms.append(outputs)
    assert forms == [forms[0]] * len(forms)


def random_function(random, argument, depth):
    number = round(random.normal(), 1)
    if not depth:
        return f"({random.choice([-2, -1, 1, 1, 0.3])} * {argument} + {random.choice([0, number])})"
    first, second = (random_function(random, argument, random.integers(depth)) for _ in range(2))
    forms = ["abs({0})", "pos({0})", "maximum({0}, {1})", "minimum({0}, {2})", "maximum({0}, {1}, {2})", "({0} + {1})"]
    forms += ["({0} - {1})", "square({0})", "huber({0}, 0.5)", "({0} * {1})", "minimum({0}, a)", "(a * abs({0}))"]
    return random.choice(forms).format(first, second, number)


@pytest.mark.parametrize("seed", range(2))
def test_random_functions_keep_their_values(seed):
    random = np.random.default_rng(seed)
    for _ in range(40):
        arguments = random.choice(["x", "x", "(Q @ x - a)", "sin(x)", "x[p]", "(abs(x) - y)"], 2)
        parts = [random_function(random, arguments[k // 2], 4) for k in range(3)]
        text = random.choice(["sum({} - {} + {})", "a @ ({} + {}) + max({})", "sum(tanh({} - {}) * {})"]).format(*parts)
        assert_true_values(text, tape_of(text), random)


def test_rows_that_differ_in_a_tiny_coefficient_are_different_arguments():
    tape = tape_of("abs(t + 1e-15 * x[0]) - pos(t + 2e-15 * x[0]) - neg(t + 2e-15 * x[0])")
    point = POINT | {"t": 0.0, "x": np.full(4, 1e15)}
    assert evaluate(tape, flat(point)).values[0] == pytest.approx(-1)


@pytest.mark.parametrize("high", [0, 1])
def test_a_far_breakpoint_costs_no_digits(high):
    tape = tape_of(f"minimum(maximum(t, -1e12), {high})")
    assert evaluate(tape, flat(POINT | {"t": -0.1})).values[0] == -0.1


@np.errstate(all="ignore")
def squared_hinges(random, size):
    hinge = Piecewise.polynomial(random.normal(size=size), 1.0).maximum(Piecewise.polynomial(0.0))
    return hinge * hinge


@np.errstate(all="ignore")
def test_a_spline_knows_its_derivatives_and_shape():
    random = np.random.default_rng(2)
    function = squared_hinges(random, 40) - squared_hinges(random, 40).scaled(random.uniform(0, 2, 40))
    spline, (low, high) = QuadraticSpline(40, function), np.sort(2 * random.normal(size=(2, 40)), axis=0)
    points = np.linspace(low, high, 400)
    values, slopes = (np.array([rule(a) for a in points]) for rule in (spline.value, spline.derivative))
    np.testing.assert_allclose(np.gradient(values, axis=0) / (points[1] - points[0]), slopes, atol=0.05)
    np.testing.assert_allclose(spline.interval_bounds(low, high), [values.min(axis=0), values.max(axis=0)], atol=1e-3)
    assert (spline.monotonicity(low, high) * slopes >= -1e-12).all()
    assert (spline.convexity(low, high) * np.diff(slopes, axis=0) >= -1e-12).all()
    least, most = spline.interval_bounds(low - np.inf, high + np.inf)
    assert (np.isinf(least) | np.isinf(most)).all() and (least <= values).all() and (values <= most).all()


@pytest.mark.parametrize("row", SPELLINGS["capped"][:7])
def test_a_signal_is_recovered_in_every_spelling(row):
    random = np.random.default_rng(3)
    A, signal = random.normal(size=(40, 120)) / 6, np.zeros(120)
    signal[:8] = 7 * random.choice([-1, 1], 8)
    problem = {"data": {"A": A, "b": A @ signal}, "variables": {"x": 120}, "minimize": "sum_squares(A @ x - b)"}
    result = dcsolve.solve(problem | {"subject_to": [row.replace("E", "x") + " <= 0.7 * 8"]})
    assert result.status == "solved"
    np.testing.assert_allclose(result["x"], signal, atol=1e-6)


@pytest.mark.parametrize("row", ["sum(pos(0.1 - abs(x))) >= 0.1 * 964", "sum(0.1 - pos(0.1 - abs(x))) <= 6"])
def test_the_constants_of_many_terms_cancel_exactly(row):
    """Both rows are capped_l1(x, 0.1) <= 6. Added in turn, 1,024 tenths are off by 1.5e-12."""
    problem = dcsolve.load({"variables": {"x": 1024}, "minimize": "sum(x)", "subject_to": [row]})
    assert Program.of(problem).tape.output.offset[1] == pytest.approx(-6, abs=3e-14)
