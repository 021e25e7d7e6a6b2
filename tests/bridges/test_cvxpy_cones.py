"""Cones and complex variables from CVXPY. Clarabel's answer to the same problem is the reference."""

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")
pytest.importorskip("dcsolve.cvxpy")

RANDOM = np.random.default_rng(2)
C, c = RANDOM.normal(size=(3, 3, 2)) @ [1, 1j], RANDOM.normal(size=(3, 2)) @ [1, 1j]
a = np.array([1.0, 2.0, 0.5])


def near(*pairs):
    return cp.Minimize(sum(cp.sum_squares(variable - target) for variable, target in pairs))


def exponential():
    x, y, z = (cp.Variable(3) for _ in range(3))
    return cp.Problem(near((x, a), (y, 1), (z, 1)), [cp.ExpCone(x, y, z)])


def power():
    x, y, z = (cp.Variable(3) for _ in range(3))
    return cp.Problem(near((x, a), (y, 1), (z, -3)), [cp.PowCone3D(x, y, z, [0.2, 0.5, 0.7])])


def power_of_many():
    W, z = cp.Variable((2, 3)), cp.Variable(2)
    return cp.Problem(near((W, a[None]), (z, 4)), [cp.PowConeND(W, z, np.array([[0.2, 0.3, 0.5]] * 2), axis=1)])


def rotated():
    t, u, x = cp.Variable(), cp.Variable(), cp.Variable(3)
    return cp.Problem(near((t, 0.5), (u, 1), (x, a)), [cp.constraints.RSOC(t, u, x)])


def perspective():
    x, s = cp.Variable(3), cp.Variable(nonneg=True)
    return cp.Problem(cp.Minimize(cp.perspective(cp.log_sum_exp(x), s) + near((x, a), (s, 2)).expr))


def complex_lasso():
    z, w = cp.Variable(3, complex=True), cp.Variable(imag=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(C @ z - c + w) + cp.norm1(z) + cp.abs(w - 3j)), [c.conj() @ z == 1j])


def hermitian():
    H = cp.Variable((3, 3), hermitian=True)
    return cp.Problem(near((H, C)), [H >> 0, cp.real(cp.trace(H)) == 1])


def geometric():
    x = cp.Variable(2, pos=True)
    return cp.Problem(cp.Minimize(cp.sum(cp.gmatmul(np.array([[1.0, 2], [-1, 0.5], [0, -3]]), x))))


def logic():
    b = [cp.Variable(boolean=True) for _ in a]
    truths = [cp.logic.Xor(b[0], b[1], b[2]) == 1, cp.logic.Or(b[0], b[1]) == 1, cp.logic.And(~b[1], b[0]) == 0]
    return cp.Problem(cp.Maximize(a @ cp.hstack(b)), truths)


MODELS = [exponential, power, power_of_many, geometric, complex_lasso, hermitian]
MODELS += [rotated, perspective, logic] * hasattr(cp.constraints, "RSOC")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("make", MODELS)
def test_values_and_duals_match_cvxpy(make):
    ours, theirs = make(), make()
    ours.solve(method="dcsolve", gp=make is geometric)
    theirs.solve(solver="HIGHS" if make is logic else "CLARABEL", gp=make is geometric)
    assert (ours.status, ours.value) == ("optimal", pytest.approx(theirs.value, rel=1e-5))
    for found, wanted in zip(ours.variables(), theirs.variables(), strict=True):
        np.testing.assert_allclose(found.value, wanted.value, atol=2e-3)
    if make in (exponential, power, complex_lasso, hermitian):
        np.testing.assert_allclose(ours.constraints[0].dual_value, theirs.constraints[0].dual_value, atol=5e-3)
