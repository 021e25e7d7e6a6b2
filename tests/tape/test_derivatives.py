"""The tape's values against NumPy, and its derivatives against finite differences, on random expressions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dcsolve
from dcsolve.algebra.matrix import dense
from dcsolve.model.model import Model
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program
from dcsolve.tape.restriction import restricted

SIZE, STEP = 4, 1e-6
VECTORS = (
    "({0} + {1})",
    "({0} * {1})",
    "(b - A @ {0})",
    "({0}[::-1] * {s})",
    "sin({0})",
    "exp(tanh({0}))",
    "log(1 + {0} ** 2)",
    "abs({0} - 0.37)",
    "pos({0} - 0.23)",
    "minimum({0}, {1} + 0.41)",
)
SCALARS = ("sum({0})", "b @ {0}", "sum_squares({0})", "quad_form({0}, A)", "norm2({0} - b)", "max({0} + b)")
NUMPY = {name: getattr(np, name) for name in ("sin", "exp", "tanh", "log", "abs", "minimum", "sum", "max")} | {
    "pos": lambda v: np.maximum(v, 0),
    "sum_squares": lambda v: v @ v,
    "quad_form": lambda v, A: v @ A @ v,
    "norm2": np.linalg.norm,
}


def vector(random, depth):
    if not depth:
        return random.choice(["x", "y"])
    parts = [vector(random, random.integers(depth)) for _ in range(2)]
    return random.choice(VECTORS).format(*parts, s=scalar(random, depth - 1))


def scalar(random, depth):
    return f"({random.choice(SCALARS).format(vector(random, depth))})"


def differences(function, point):
    steps = STEP * np.eye(len(point))
    return np.column_stack([(function(point + step) - function(point - step)) / (2 * STEP) for step in steps])


def assert_close(found, expected):
    assert_allclose(found, expected, atol=1e-6 * (1 + abs(expected).max()))


@pytest.mark.parametrize("seed", range(60))
def test_values_and_derivatives(seed):
    random = np.random.default_rng(seed)
    data = {"A": random.normal(size=(SIZE, SIZE)), "b": random.normal(size=SIZE)}
    texts = [f"{scalar(random, 3)} - {scalar(random, 2)}", scalar(random, 3), vector(random, 3)][: 2 + seed % 2]
    rows = [f"{text} <= 0" for text in texts[1:]]
    problem = {"data": data, "variables": {"x": SIZE, "y": SIZE}, "minimize": texts[0], "subject_to": rows}
    program = Program.of(dcsolve.load(problem))
    outputs = 2 + SIZE * (seed % 2)  # domains may follow

    def values(point):
        return np.hstack([eval(text, NUMPY | data | {"x": point[:SIZE], "y": point[SIZE:]}) for text in texts])

    point, weights = random.uniform(-1, 1, 2 * SIZE), np.zeros(program.outputs)
    weights[:outputs] = random.normal(size=outputs) * (random.random(outputs) < 0.8)
    evaluation, jacobian = evaluate(program.tape, point), differences(values, point)
    assert_allclose(evaluation.values[:outputs], values(point), rtol=1e-10, atol=1e-12)
    assert_close(dense(evaluation.jacobian)[:outputs], jacobian)
    assert_close(dense(evaluation.gradients)[:outputs], jacobian)
    assert_close(evaluation.gradient(weights), weights[:outputs] @ jacobian)
    hessian, some = differences(lambda near: evaluate(program.tape, near).gradient(weights), point), np.array([0, 2, 5])
    assert_close(dense(evaluation.hessian(weights)), hessian)
    assert_close(dense(evaluation.hessian(weights, some)), hessian[np.ix_(some, some)])
    with np.errstate(all="ignore"):
        model = Model(program, point)
    assert_allclose(
        model.evaluate(point).values, model.factors * evaluation.values[model.sources], rtol=1e-10, atol=1e-12
    )
    taken = np.flatnonzero(random.random(outputs) < 0.5)
    part = evaluate(restricted(program.tape, taken), point)
    assert_allclose(part.values, values(point)[taken], rtol=1e-10, atol=1e-12)
    if len(taken):
        assert_close(dense(part.jacobian), jacobian[taken])


def test_an_output_without_a_value_spoils_no_other():
    problem = {"variables": {"x": 2}, "minimize": "x[0] + log(x[1])", "subject_to": ["x[0] + exp(x[0]) <= 3"]}
    with np.errstate(all="ignore"):
        values = evaluate(Program.of(dcsolve.load(problem)).tape, np.array([0.0, -1.0])).values
    assert not np.isfinite(values[0])
    assert values[1] == -2


def test_the_model_evaluates_again_when_a_point_is_changed_in_place():
    model = Model(Program.of(dcsolve.load({"variables": {"x": 2}, "minimize": "sum_squares(x)"})))
    point = np.array([1.0, 2.0])
    with model.remembering() as model:
        assert model.evaluate(point).values[0] == 5
        point[0] = 3
        assert model.evaluate(point).values[0] == 13


def test_least_squares_shares_its_matrix_in_either_order():
    data = {"A": np.random.default_rng(0).normal(size=(30, 20)), "b": np.ones(30)}
    for residual in ("A @ x - b", "b - A @ x"):
        document = {"data": data, "variables": {"x": 20}, "define": {"M": "A"}, "minimize": f"sum_squares({residual})"}
        problem = dcsolve.load(document)
        (term,) = Program.of(problem).tape.stages[0].argument.terms
        assert np.shares_memory(term.matrix, problem.defined["M"].offset)
