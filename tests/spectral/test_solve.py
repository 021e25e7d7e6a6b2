"""Models of matrices whose answers are known in closed form, in random units."""

import numpy as np
import pytest

import dcsolve
from tests.spectral.oracle import eigenvalues, singular_values

RANDOM = np.random.default_rng(0)
M = RANDOM.normal(size=(5, 4))
S, C = M.T @ M, M[:4] + M[:4].T
RING = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
VALUES, SIZES = eigenvalues(C), singular_values(M)
SYMMETRIC, TALL = {"shape": [4, 4], "symmetric": True}, {"shape": [5, 4]}

# X stands for the variable over its unit.
MODELS = {
    "nearest semidefinite": (SYMMETRIC, "sum_squares(X - C)", ["X >> 0"], (np.minimum(VALUES, 0) ** 2).sum()),
    "Ky Fan": (SYMMETRIC, "-sum(C * X)", ["0 << X << eye(4)", "trace(X) == 2"], -VALUES[:2].sum()),
    "Lovasz": ({"shape": [5, 5], "symmetric": True}, "lambda_max(1 - ring + ring * X)", [], 5**0.5),
    "two spellings": (SYMMETRIC, "lambda_max(X) + lambda_max(2 * X / 2)", ["trace(X) == 4"], 2.0),
    "likelihood": (SYMMETRIC, "sum(S * X) - log_det(X)", [], 4 + np.linalg.slogdet(S)[1]),
    "square root": (SYMMETRIC, "trace(X) + matrix_frac(M.T, X)", [], 2 * SIZES.sum()),
    "shrinkage": (TALL, "sum_squares(X - M) + 3 * norm_nuc(X)", [], (SIZES**2 - np.maximum(SIZES - 1.5, 0) ** 2).sum()),
    "all shrunk": (TALL, "sum_squares(X - M) + 99 * norm_nuc(X)", [], (M**2).sum()),
    "dual norm": (TALL, "-sum(M * X)", ["sigma_max(X) <= 1"], -SIZES.sum()),
    "Eckart and Young": (TALL, "sum_squares(X - M)", ["rank(X) <= 2"], (SIZES[2:] ** 2).sum()),
}


def solved(name, unit=1.0, weight=1.0, **options):
    variable, objective, rows, wanted = MODELS[name]
    problem = {
        "data": {"M": M, "S": S, "C": C, "ring": RING},
        "variables": {"Y": variable},
        "define": {"X": f"Y / {unit}"},
        "minimize": f"{weight} * ({objective})",
        "subject_to": rows,
    }
    result = dcsolve.solve(problem, search=0, **options)
    assert result.status == "solved", result.message
    assert result.objective / weight == pytest.approx(wanted, rel=1e-10)
    assert dcsolve.verify(problem, result).accepted
    return result


@pytest.mark.parametrize("name", MODELS)
def test_closed_forms(name):
    assert solved(name).certificate["optimality"] == (None if name == "Eckart and Young" else "global")
    solved(name, *10.0 ** np.random.default_rng(len(name)).integers(-12, 13, 2))


@pytest.mark.parametrize("name", ["nearest semidefinite", "Ky Fan", "likelihood", "square root"])
def test_each_line_may_have_its_own_unit(name):
    lines = 10.0 ** np.random.default_rng(len(name)).uniform(-6, 6, 4)
    variable, objective, rows, wanted = MODELS[name]
    problem = {"data": {"M": M, "S": S, "C": C, "U": np.outer(lines, lines)}, "variables": {"Y": variable}}
    rows = [row.replace("X << eye(4)", "Y << U * eye(4)").replace("X >> 0", "lambda_min(Y) >= 0") for row in rows]
    result = dcsolve.solve(problem | {"define": {"X": "Y / U"}, "minimize": objective, "subject_to": rows})
    assert (result.status, result.objective) == ("solved", pytest.approx(wanted, rel=1e-10))


@pytest.mark.parametrize("method", ["pm", "sca"])
def test_every_method(method):
    assert solved("Ky Fan", method=method).inner == "spectral"


def test_other_solvers_refuse():
    with pytest.raises(dcsolve.InputError, match="need the solver `spectral`"):
        solved("Ky Fan", inner="newton")


def test_a_larger_model_is_solved_by_products():
    random = np.random.default_rng(1)
    truth, seen = random.normal(size=(24, 2)) @ random.normal(size=(2, 20)), random.random((24, 20)) < 0.7
    problem = {"data": {"Y": truth * seen, "seen": seen}, "variables": {"X": {"shape": [24, 20]}}}
    result = dcsolve.solve(problem | {"minimize": "norm_nuc(X)", "subject_to": ["X[seen] == Y[seen]"]})
    assert (result.status, result.iterations["factorisations"]) == ("solved", 0)
    np.testing.assert_allclose(result["X"], truth, atol=1e-9)


@pytest.mark.parametrize(
    ("objective", "rows", "status"),
    [("trace(X)", ["diag(X) == 1", "X[0, 1] == 2", "X >> 0"], "infeasible"), ("-trace(X)", ["X >> 0"], "unbounded")],
)
def test_proofs(objective, rows, status):
    problem = {"variables": {"X": SYMMETRIC}, "minimize": objective, "subject_to": rows}
    result = dcsolve.solve(problem)
    assert result.status == status
    assert dcsolve.verify(problem, result).accepted


def test_the_largest_eigenvalue_of_a_complex_matrix_is_no_tie():
    H = C + 1j * (M[:4] - M[:4].T)
    objective = "lambda_max(x * H) + lambda_min(x * H) / 9 + sigma_max(x * H)"
    result = dcsolve.solve({"data": {"H": H}, "variables": {"x": {"lower": 1, "upper": 2}}, "maximize": objective})
    values = eigenvalues(H)
    assert result.status == "solved"
    assert result.objective == pytest.approx(2 * (values[0] + values[-1] / 9 + np.abs(values).max()))


def test_a_domain_that_cannot_be_entered_is_named():
    result = dcsolve.solve({"variables": {"X": SYMMETRIC | {"upper": -1}}, "maximize": "log_det(X)"}, search=0)
    assert result.status == "unknown"
    assert "start inside its domain" in result.message


def test_a_symmetric_variable_keeps_the_bounds_of_both_triangles():
    variable = {"shape": [2, 2], "symmetric": True, "lower": [[0, 0], [3, 0]]}
    result = dcsolve.solve({"variables": {"X": variable}, "minimize": "sum_squares(X - [[1, 0], [4, 5]])"})
    np.testing.assert_allclose(result["X"], [[1, 3], [3, 5]])
