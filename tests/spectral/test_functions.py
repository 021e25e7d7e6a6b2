"""Each function of a matrix against NumPy and differences, in the checker and in the solver; and bad input."""

import numpy as np
import pytest

import dcsolve
from dcsolve.algebra.matrix import dense
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.sweeps import reverse
from dcsolve.components.projections import on_balls, on_capped_simplices
from dcsolve.components.spectral import KyFan, LogDet, MatrixFraction
from dcsolve.language.functions import FUNCTIONS, matrices
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program
from tests.language.test_functions import differences
from tests.spectral.oracle import eigenvalues, singular_values


def even(X):
    return (X + X.T) / 2


BY_NUMPY = {
    "lambda_max(X)": lambda X: eigenvalues(even(X))[0],
    "lambda_min(X)": lambda X: eigenvalues(even(X))[-1],
    "lambda_sum_largest(X, 3)": lambda X: eigenvalues(even(X))[:3].sum(),
    "lambda_sum_largest(X, 4)": np.trace,
    "sigma_max(X[:3])": lambda X: np.linalg.norm(X[:3], 2),
    "sigma_sum_largest(X[:, :3], 2)": lambda X: singular_values(X[:, :3])[:2].sum(),
    "norm_nuc(X[:2])": lambda X: np.linalg.norm(X[:2], "nuc"),
    "log_det(X)": lambda X: np.linalg.slogdet(even(X))[1],
    "matrix_frac(X[0], X)": lambda X: X[0] @ np.linalg.solve(even(X), X[0]),
    "matrix_frac(X[:, :2], X)": lambda X: np.trace(X[:, :2].T @ np.linalg.solve(even(X), X[:, :2])),
    "matrix_frac(X[0], eye(4) + 1)": lambda X: X[0] @ np.linalg.solve(np.eye(4) + 1, X[0]),
    "rank(ones((3, 2))) * sum(lambda_max(X[:k, :k]) for k in (1, 2))": lambda X: (
        X[0, 0] + eigenvalues(even(X[:2, :2]))[0]
    ),
}


def test_the_table_holds_every_function():
    own = [name for name, one in FUNCTIONS.items() if one.call.__module__ == matrices.__name__]
    assert [name for name in own if not any(f"{name}(" in text for text in BY_NUMPY)] == []


@pytest.mark.parametrize("text", BY_NUMPY)
def test_values_and_gradients(text):
    X = np.random.default_rng(len(text)).normal(size=(4, 4)) + 4 * np.eye(4)
    problem, wanted = dcsolve.load({"variables": {"X": {"shape": [4, 4]}}, "minimize": text}), BY_NUMPY[text]
    statement, solver = problem.statement, evaluate(Program.of(problem).tape, X.ravel())
    checker = Evaluation(statement, X.ravel())
    assert [checker.values[0], solver.values[0]] == pytest.approx([wanted(X)] * 2, rel=1e-12)
    own = statement.joined(reverse(checker.derivatives.jacobians, {statement.output: np.ones(1)}))
    for gradient in (own, solver.gradient(np.ones(1))):
        np.testing.assert_allclose(gradient, differences(wanted, X)[0], atol=1e-7)


PROJECTIONS = [
    *((KyFan(4, 4, k, False).projection, 16) for k in (1, 2, 3)),
    *((KyFan(*shape, k, True).projection, 15) for shape in ((5, 3), (3, 5)) for k in (1, 2, 3)),
    (lambda z: on_capped_simplices(z.reshape(3, 4), 2), 12),
    (lambda z: on_balls(z.reshape(4, 3)), 12),
    (lambda z: LogDet(3).gradient_expansion(z + 9 * np.eye(3).ravel()), 9),
    (lambda z: MatrixFraction(3, 2).gradient_expansion(z + np.append(np.zeros(6), 9 * np.eye(3))), 15),
]


@pytest.mark.parametrize(("project", "size"), PROJECTIONS)
@pytest.mark.parametrize("spread", [0.2, 0.7, 2.0])
def test_generalised_jacobians_match_differences(project, size, spread):
    z = spread * np.random.default_rng(size).normal(size=size)
    wanted = differences(lambda moved: project(moved).point, z)
    np.testing.assert_allclose(project(z).derivative(np.eye(size)), wanted, atol=1e-7)


@pytest.mark.parametrize("operation", [KyFan(4, 4, 2, False), KyFan(3, 5, 1, True), KyFan(5, 3, 3, True)])
def test_a_projection_is_a_subgradient_at_what_it_leaves(operation):
    for z in np.random.default_rng(0).normal(size=(5, operation.arity)):
        y = operation.projection(z).point
        assert y @ (z - y) == pytest.approx(operation.value(z - y)[0], abs=1e-12)
        assert y @ z <= dense(operation.jacobian(z))[0] @ z + 1e-12


def test_a_stated_gradient_of_a_matrix_fraction_must_be_true_in_every_entry():
    function, lines = matrices.MatrixFraction(3, 2), np.array([[1e-9], [1], [1e9]])
    plain = np.random.default_rng(0).normal(size=15) + np.append(np.zeros(6), 9 * np.eye(3))
    a = plain * np.append(lines * np.ones(2), lines * lines.T)
    gradient = function.subgradient(a)
    assert function.misfit(a, 1e-13 * abs(a), gradient) < 0.1
    assert min(function.misfit(a, 1e-13 * abs(a), gradient * (1 + 1e-7 * one)) for one in np.eye(15)) > 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"minimize": "lambda_max(v)"}, r"lambda_max takes a matrix, and this has the shape \(3,\)"),
        ({"minimize": "norm_nuc(v)"}, "norm_nuc takes a matrix"),
        ({"minimize": "log_det(R)"}, "takes a square matrix"),
        ({"minimize": "sigma_sum_largest(R, 3)"}, "has 2 singular values"),
        ({"minimize": "matrix_frac(v[:2], X)"}, "cannot join the shapes"),
        ({"minimize": "matrix_frac(v, -eye(3))"}, "not positive definite"),
        ({"minimize": "rank(X)"}, "can only stand alone"),
        ({"minimize": "sum(v) + log_det(-eye(2))"}, "not a number"),
        ({"minimize": "sum(eye(2) >> 0)"}, "has no value"),
        ({"subject_to": ["rank(X) >= 2"]}, "limited from above"),
        ({"subject_to": ["rank(X) == 2"]}, "limited from above"),
        ({"subject_to": ["rank(X) <= v[0]"]}, "limit of rank"),
        ({"subject_to": ["rank(X) <= -1"]}, "no matrix has"),
        ({"subject_to": ["v >> 0"]}, "takes a matrix"),
        ({"subject_to": ["X >> v"]}, "cannot compare the shapes"),
        ({"subject_to": ["0 << X <= 1"]}, "cannot be chained"),
        ({"variables": {"R": {"shape": [2, 3], "symmetric": True}}}, "is symmetric, and has the shape"),
        ({"variables": {"X": {"shape": [2, 2], "symmetric": True, "start": [[1, 2], [3, 4]]}}}, "must be symmetric"),
    ],
)
def test_bad_input_names_its_cause(keys, cause):
    variables = {"v": 3, "R": {"shape": [2, 3]}, "X": {"shape": [3, 3], "symmetric": True}}
    with pytest.raises(dcsolve.InputError, match=cause):
        dcsolve.load({"variables": variables} | keys)
