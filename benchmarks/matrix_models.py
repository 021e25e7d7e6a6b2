"""Convex models of matrices in CVXPY, most of them from Boyd and Vandenberghe (2004) and Boyd et al. (1994).

Each takes a generator, and a function that draws the units of so many features or states. The optimum does not depend
on those units, so a conic solver on the model with units of 1 is the reference for all.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

Units = Callable[[int], Any]


def _covariance(random: Any, n: int) -> Any:
    return np.cov((random.normal(size=(3 * n, 3)) @ random.normal(size=(3, n)) + random.normal(size=(3 * n, n))).T)


def _plant(random: Any, units: Units, n: int) -> tuple[Any, Any, Any]:
    A, B, C = random.normal(size=(n, n)), random.normal(size=(n, 2)), random.normal(size=(2, n))
    A, d = A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n), units(n)
    return d[:, None] * A / d, d[:, None] * B, C / d


def max_cut(random: Any, units: Units, n: int = 40) -> cp.Problem:
    W, d, X = np.triu(random.random((n, n)) < 0.3, 1) * 1.0, units(n), cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(W / np.outer(d, d) @ X)), [cp.diag(X) == d**2])


def nearest_covariance(random: Any, units: Units, n: int = 30) -> cp.Problem:
    C, d, X = random.uniform(-1, 1, (n, n)), units(n), cp.Variable((n, n), symmetric=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(X / np.outer(d, d) - (C + C.T) / 2)), [X >> 0, cp.diag(X) == d**2])


def h_infinity_norm(random: Any, units: Units, n: int = 8) -> cp.Problem:
    (A, B, C), P, gain = _plant(random, units, n), cp.Variable((n, n), symmetric=True), cp.Variable()
    bounded_real = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -gain * np.eye(2)]])
    return cp.Problem(cp.Minimize(gain), [bounded_real << 0, P >> 0])


def regulator(random: Any, units: Units, n: int = 8) -> cp.Problem:
    (A, B, C), P = _plant(random, units, n), cp.Variable((n, n), symmetric=True)
    riccati = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, np.eye(2)]])
    return cp.Problem(cp.Maximize(cp.trace(B.T @ P @ B)), [riccati >> 0])


def common_lyapunov(random: Any, units: Units, n: int = 4, count: int = 30) -> cp.Problem:
    d, P = units(n), cp.Variable((n, n), symmetric=True)
    plants = d[:, None] * (0.3 * random.normal(size=(count, n, n)) - 1.5 * np.eye(n)) / d
    return cp.Problem(cp.Minimize(d**2 @ cp.diag(P)), [A.T @ P + P @ A << -np.diag(d**-2.0) for A in plants])


def factor_analysis(random: Any, units: Units, n: int = 25) -> cp.Problem:
    S, d, noise = _covariance(random, n), units(n), cp.Variable(n, nonneg=True)
    return cp.Problem(cp.Maximize(noise @ d**-2.0), [S * np.outer(d, d) >> cp.diag(noise)])


def graphical_lasso(random: Any, units: Units, n: int = 25) -> cp.Problem:
    S, d, K = _covariance(random, n), units(n), cp.Variable((n, n), symmetric=True)
    fit = cp.trace(S * np.outer(d, d) @ K) - cp.log_det(K) - 2 * np.log(d).sum()
    return cp.Problem(cp.Minimize(fit + 0.2 * cp.sum(cp.abs(cp.multiply(np.outer(d, d), K)))))


def enclosing_ellipsoid(random: Any, units: Units, n: int = 5, count: int = 60) -> cp.Problem:
    points, d, P = random.normal(size=(count, n)), units(n), cp.Variable((n, n), PSD=True)
    inside = cp.sum(cp.multiply(points * d @ P, points * d), axis=1) <= 1
    return cp.Problem(cp.Maximize(cp.log_det(P) + 2 * np.log(d).sum()), [inside])


def d_optimal_design(random: Any, units: Units, n: int = 6, count: int = 60) -> cp.Problem:
    V, d, share = random.normal(size=(count, n)), units(n), cp.Variable(count, nonneg=True)
    information = (V * d).T @ cp.diag(share) @ (V * d)
    return cp.Problem(cp.Maximize(cp.log_det(information) - 2 * np.log(d).sum()), [cp.sum(share) == 1])


def a_optimal_design(random: Any, units: Units, n: int = 6, count: int = 40) -> cp.Problem:
    V, d, share = random.normal(size=(count, n)), units(n), cp.Variable(count, nonneg=True)
    variance = cp.matrix_frac(np.diag(d), (V * d).T @ cp.diag(share) @ (V * d))
    return cp.Problem(cp.Minimize(variance), [cp.sum(share) == 1])


def e_optimal_design(random: Any, units: Units, n: int = 6, count: int = 40) -> cp.Problem:
    V, d, share, least = random.normal(size=(count, n)), units(n), cp.Variable(count, nonneg=True), cp.Variable()
    information = (V * d).T @ cp.diag(share) @ (V * d)
    return cp.Problem(cp.Maximize(least), [information >> least * np.diag(d**2), cp.sum(share) == 1])


def truss(random: Any, units: Units, n: int = 10, bars: int = 40) -> cp.Problem:
    G, load, d = random.normal(size=(bars, n)), random.normal(size=(n, 1)), units(n + 1)
    areas, compliance = cp.Variable(bars, nonneg=True), cp.Variable((1, 1))
    G, load = G * d[1:], load * d[1:, None] * d[0]
    schur = cp.bmat([[compliance, load.T], [load, G.T @ cp.diag(areas) @ G]])
    return cp.Problem(cp.Minimize(cp.sum(compliance) / d[0] ** 2), [schur >> 0, cp.sum(areas) <= 1])


def polynomial_minimum(random: Any, units: Units, half: int = 4) -> cp.Problem:
    coefficients, unit = np.append(random.normal(size=2 * half), 1.0), units(1)[0] ** 0.5
    moments, powers = cp.Variable(2 * half + 1), np.arange(half + 1)
    hankel = moments[powers[:, None] + powers]
    expected = coefficients / unit ** np.arange(2 * half + 1) @ moments
    return cp.Problem(cp.Minimize(expected), [hankel >> 0, moments[0] == 1])


def fastest_mixing(random: Any, units: Units, n: int = 20) -> cp.Problem:
    i, j = np.nonzero(np.triu(random.random((n, n)) < 0.2, 2) | np.eye(n, k=1, dtype=bool))
    incidence, weights = np.eye(n)[i] - np.eye(n)[j], cp.Variable(len(i), nonneg=True)
    laplacian = incidence.T @ cp.diag(weights / units(len(i))) @ incidence
    return cp.Problem(cp.Minimize(cp.sigma_max(np.eye(n) - laplacian - 1 / n)), [cp.diag(laplacian) <= 1])


def sensor_localisation(random: Any, units: Units, n: int = 15) -> cp.Problem:
    places, unit = random.uniform(-1, 1, (n + 4, 2)), units(1)[0]
    ends = np.block([[np.zeros((n, 2)), np.eye(n)], [places[n:] * unit, np.zeros((4, n))]])
    i, j = np.nonzero(np.triu(np.linalg.norm(places[:, None] - places, axis=2) < 1.1, 1)[:n])
    measured = ((places[i] - places[j]) ** 2).sum(axis=1) * random.uniform(0.9, 1.1, len(i))
    Z = cp.Variable((n + 2, n + 2), PSD=True)
    squares = cp.sum(cp.multiply((ends[i] - ends[j]) @ Z, ends[i] - ends[j]), axis=1)
    return cp.Problem(cp.Minimize(cp.norm1(squares / unit**2 - measured)), [Z[:2, :2] == np.eye(2)])


def robust_pca(random: Any, units: Units, m: int = 20, n: int = 15) -> cp.Problem:
    M = random.normal(size=(m, 2)) @ random.normal(size=(2, n)) + 5 * (random.random((m, n)) < 0.08)
    L, unit = cp.Variable((m, n)), units(1)[0]
    return cp.Problem(cp.Minimize((cp.normNuc(L) + cp.sum(cp.abs(M * unit - L)) / m**0.5) / unit))


def multicast_relaxation(random: Any, units: Units, n: int = 8, users: int = 12) -> cp.Problem:
    H, d, W = random.normal(size=(users, n, 2)) @ [1, 1j], units(n), cp.Variable((n, n), hermitian=True)
    gains = cp.real(cp.sum(cp.multiply(H / d @ W, H.conj() / d), axis=1))
    return cp.Problem(cp.Minimize(cp.real(cp.trace(np.diag(d**-2.0) @ W))), [W >> 0, gains >= 1])


def phase_lift(random: Any, units: Units, n: int = 8) -> cp.Problem:
    A, signal = random.normal(size=(6 * n, n, 2)) @ [1, 1j], random.normal(size=(n, 2)) @ [1, 1j]
    d, X = units(n), cp.Variable((n, n), hermitian=True)
    intensities = cp.real(cp.sum(cp.multiply(A / d @ X, A.conj() / d), axis=1))
    return cp.Problem(
        cp.Minimize(cp.real(cp.trace(np.diag(d**-2.0) @ X))), [X >> 0, intensities == abs(A @ signal) ** 2]
    )


MODELS = [
    max_cut,
    nearest_covariance,
    h_infinity_norm,
    regulator,
    common_lyapunov,
    factor_analysis,
    graphical_lasso,
    enclosing_ellipsoid,
    d_optimal_design,
    a_optimal_design,
    e_optimal_design,
    truss,
    polynomial_minimum,
    fastest_mixing,
    sensor_localisation,
    robust_pca,
    multicast_relaxation,
    phase_lift,
]


def drawn(model: Callable[..., cp.Problem], seed: int, decades: float) -> cp.Problem:
    """With units up to so many powers of ten on either side of 1."""
    exponents = np.random.default_rng([seed, 1])
    return model(np.random.default_rng(seed), lambda count: 10 ** (decades * exponents.uniform(-1, 1, count)))
