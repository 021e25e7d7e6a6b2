"""Models written for DCCP's interface, of the kinds that Shen, Diamond, Gu and Boyd (2016) describe."""

import cvxpy as cp
import numpy as np
from numpy.random import Generator


def farthest_points(random: Generator) -> cp.Problem:
    x, y = cp.Variable(2), cp.Variable(2)
    return cp.Problem(cp.Maximize(cp.norm(x - y, 2)), [x >= 0, x <= 1, y >= 0, y <= 1])


def circle_packing(random: Generator) -> cp.Problem:
    radii = np.linspace(1, 3, 6)
    c = cp.Variable((6, 2))
    apart = [cp.norm(c[i, :] - c[j, :]) >= radii[i] + radii[j] for i in range(6) for j in range(i)]
    return cp.Problem(cp.Minimize(cp.max(cp.max(cp.abs(c), axis=1) + radii)), apart)


def boolean_least_squares(random: Generator) -> cp.Problem:
    A = random.normal(size=(12, 10))
    y = A @ random.choice([-1, 1], 10) + 0.3 * random.normal(size=12)
    x = cp.Variable(10)
    return cp.Problem(cp.Minimize(cp.norm(A @ x - y, 2)), [cp.square(x) == 1])


def path_planning(random: Generator) -> cp.Problem:
    n, x, length = 15, cp.Variable((2, 16)), cp.Variable()
    rows = [x[:, 0] == [0, 0], x[:, n] == [10, 10]]
    for i in range(1, n + 1):
        rows.append(cp.norm(x[:, i] - x[:, i - 1]) <= length / n)
        rows += [cp.norm(x[:, i] - centre) >= 1.2 for centre in np.array([[3, 3.5], [7, 6.4]])]
    return cp.Problem(cp.Minimize(length), rows)


def collision_avoidance(random: Generator) -> cp.Problem:
    steps, rows, fuel, paths = 8, [], 0, []
    for start, end in ([-2, 0.1], [2, 0]), ([2, 0], [-2, -0.2]):
        position, speed, force = (cp.Variable((2, steps + extra)) for extra in (1, 1, 0))
        rows += [position[:, 0] == start, position[:, -1] == end, speed[:, 0] == 0, speed[:, -1] == 0]
        rows += [position[:, 1:] == position[:, :-1] + speed[:, :-1], speed[:, 1:] == 0.95 * speed[:, :-1] + force]
        rows.append(cp.abs(force) <= 0.6)
        fuel += cp.sum(cp.abs(force))
        paths.append(position)
    rows += [cp.norm(paths[0][:, t] - paths[1][:, t]) >= 1 for t in range(steps)]
    return cp.Problem(cp.Minimize(fuel), rows)


def sparse_recovery(random: Generator) -> cp.Problem:
    A, signal = random.normal(size=(12, 20)), np.pad([3.0, 1.0, 2.0], (4, 13))
    x = cp.Variable(20, nonneg=True)
    x.value = np.ones(20)
    return cp.Problem(cp.Minimize(cp.sum(cp.sqrt(x))), [A @ x == A @ signal])


def phase_retrieval(random: Generator) -> cp.Problem:
    real, imaginary = random.normal(size=(2, 24, 4))
    sizes = np.abs((real + 1j * imaginary) @ (random.normal(size=4) + 1j * random.normal(size=4)))
    x, turn = cp.Variable((2, 4)), np.array([[0, -1], [1, 0]])
    x.value = random.normal(size=(2, 4))
    return cp.Problem(cp.Minimize(0), [cp.norm(x @ real[k] + turn @ x @ imaginary[k]) == sizes[k] for k in range(24)])


def filter_design(random: Generator) -> cp.Problem:
    h, ceiling, rows = cp.Variable(6), cp.Variable(), []
    for angle in np.linspace(0, np.pi, 24):
        gain = cp.norm(np.array([np.cos(angle * np.arange(6)), np.sin(angle * np.arange(6))]) @ h, 2)
        rows += [gain >= 0.9, gain <= 1.1] if angle < 0.7 else [gain <= (1.1 if angle < 1.6 else ceiling)]
    return cp.Problem(cp.Minimize(ceiling), rows)


def sparse_singular_vector(random: Generator) -> cp.Problem:
    A, x, budget = random.normal(size=(10, 8)), cp.Variable(8), cp.Parameter(nonneg=True, value=1.8)
    return cp.Problem(cp.Minimize(cp.norm(A @ x)), [cp.norm(x) == 1, cp.norm(x, 1) <= budget])


def bilinear_split(random: Generator) -> cp.Problem:
    x, y = cp.Variable(3), cp.Variable(3)
    product = [cp.square(x + y) >= cp.square(x - y) + 4 * np.array([1, 4, 9]), x >= 0, y >= 0]
    return cp.Problem(cp.Minimize(cp.sum(x + y)), product)


def sparse_regression(random: Generator) -> cp.Problem:
    A, x = random.normal(size=(15, 8)), cp.Variable(8)
    b = A[:, :2] @ [2, -3] + 0.1 * random.normal(size=15)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)), [cp.norm1(x) <= cp.sum_largest(cp.abs(x), 2)])


def entropy_minimisation(random: Generator) -> cp.Problem:
    p = cp.Variable(4)
    return cp.Problem(cp.Minimize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, p >= [0.05, 0.1, 0.15, 0.2]])


def covariance_estimation(random: Generator) -> cp.Problem:
    n, count = 6, 30
    truth = np.eye(n) + 0.25 * (np.eye(n, k=1) - np.eye(n, k=2) + np.eye(n, k=-1) - np.eye(n, k=-2))
    samples = random.multivariate_normal(np.zeros(n), truth, count)
    covariance, fit = cp.Variable((n, n), PSD=True), cp.Variable(1)
    covariance.value, fit.value = np.eye(n), np.ones(1)
    factor = np.linalg.cholesky(samples.T @ samples / count)
    signs = [covariance[truth > 0] >= 0, covariance[truth < 0] <= 0, covariance[truth == 0] == 0]
    volume = cp.Variable(1)
    rows = [cp.matrix_frac(factor, covariance) <= fit, cp.log_det(covariance) <= volume, *signs]
    return cp.Problem(cp.Minimize(cp.sum(volume + fit)), rows)


MODELS = [
    farthest_points,
    circle_packing,
    boolean_least_squares,
    path_planning,
    collision_avoidance,
    sparse_recovery,
    phase_retrieval,
    filter_design,
    sparse_singular_vector,
    bilinear_split,
    sparse_regression,
    entropy_minimisation,
    covariance_estimation,
]
