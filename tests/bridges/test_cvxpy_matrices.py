"""CVXPY's atoms and cones of matrices, against its own solver."""

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")
pytest.importorskip("dcsolve.cvxpy")

B = np.random.default_rng(0).normal(size=(3, 3))
C = B + B.T
H = C + 1j * (B - B.T)
MODELS = {
    "cone": ({"symmetric": True}, lambda X: (cp.trace(C @ X), [X >> 0, cp.diag(X) == 1])),
    "attribute": ({"PSD": True}, lambda X: (cp.sum_squares(X - C), [])),
    "negative": ({"NSD": True}, lambda X: (cp.sum_squares(X - C), [])),
    "implied symmetry": ({}, lambda X: (cp.lambda_max(X) + cp.sum_squares(X - B), [])),
    "hidden symmetry": ({"PSD": True}, lambda X: (cp.lambda_max(B.T @ X @ B) + cp.sum_squares(X - C), [])),
    "least": ({"symmetric": True}, lambda X: (cp.sum_squares(X - C) - 9 * cp.lambda_min(X), [])),
    "sums": ({"symmetric": True}, lambda X: (cp.sum_squares(X - C) + 4 * cp.lambda_sum_largest(X, 2), [])),
    "hermitian": ({"hermitian": True}, lambda X: (cp.real(cp.trace(H @ X)), [X >> 0, cp.diag(X) == 1])),
    "complex": ({"complex": True}, lambda X: (cp.normNuc(X) + cp.sum_squares(X - H - B), [])),
    "norms": ({}, lambda X: (cp.normNuc(X - B) + 2 * cp.norm(X, 2), [])),
    "volume": ({"PSD": True}, lambda X: (cp.trace(B @ B.T @ X) - cp.log_det(X), [X << np.eye(3)])),
    "complex inverse": (
        {"hermitian": True},
        lambda X: (cp.matrix_frac(H[0], X) + cp.sum_squares(X - 2 * np.eye(3)), []),
    ),
    "inverses": ({"symmetric": True}, lambda X: (cp.tr_inv(X) + cp.matrix_frac(B[0], X) + cp.trace(X), [])),
}


@pytest.mark.parametrize("name", MODELS)
def test_values_and_duals_are_clarabels(name):
    attributes, make = MODELS[name]
    objective, rows = make(X := cp.Variable((3, 3), **attributes))
    problem = cp.Problem(cp.Minimize(objective), rows)
    value, duals = problem.solve(method="dcsolve"), [row.dual_value for row in rows]
    assert problem.status == cp.OPTIMAL
    assert X.value.shape == (3, 3)
    assert value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-6)
    for dual, row in zip(duals, rows, strict=True):
        np.testing.assert_allclose(dual, row.dual_value, atol=1e-3)


@pytest.mark.filterwarnings("ignore:Reading from a sparse")
@pytest.mark.parametrize(
    ("attributes", "expected"),
    [({"bounds": [0, 1]}, 2), ({"nonpos": True}, 1.875), ({"boolean": True}, 2), ({"sparsity": ([0], [1])}, 2)],
)
def test_symmetry_is_implied_whatever_values_the_variable_may_take(attributes, expected):
    # A symmetric X is at a squared distance of 2 + |X|^2 from a rotation by a right angle. The best is 0, or -I/4.
    X = cp.Variable((2, 2), **attributes)
    problem = cp.Problem(cp.Minimize(cp.lambda_max(X) + cp.sum_squares(X - np.array([[0, 1], [-1, 0]]))))
    assert problem.solve(method="dcsolve") == pytest.approx(expected)


def test_symmetry_is_implied_once_a_parameter_can_break_it():
    X, Y, weight = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 2)), cp.Parameter()
    distances = cp.sum_squares(X) + cp.sum_squares(Y - np.array([[0, 1], [-1, 0]]))
    problem = cp.Problem(cp.Minimize(cp.lambda_max(X + weight * Y) + distances))
    for weight.value, expected in ((0, -0.125), (1, 1.75), (0, -0.125)):
        assert problem.solve(method="dcsolve") == pytest.approx(expected)


def test_a_stack_of_symmetric_variables_with_bounds():
    lower = np.array([B, -B])
    X = cp.Variable(lower.shape, symmetric=True, bounds=[lower, np.inf])
    assert cp.Problem(cp.Minimize(cp.sum(X))).solve(method="dcsolve") == pytest.approx(
        np.maximum(lower, lower.mT).sum()
    )


def test_a_stack_of_matrices():
    X = cp.Variable((2, 3, 3))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - np.array([C, -C]))), [X >> 0])
    assert problem.solve(method="dcsolve") == pytest.approx((C**2).sum())
    assert problem.constraints[0].dual_value == pytest.approx(2 * (X.value - np.array([C, -C])))
