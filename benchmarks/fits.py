"""Estimation problems, each with the tool or the textbook method that its user would otherwise take.

`size` multiplies the number of observations. A peer returns its variables, and `value` judges both sides alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator


@dataclass
class Fit:
    problem: dict[str, Any]
    value: Callable[..., float]
    peer: Callable[[], dict[str, Any]]


def _problem(goal: str, shapes: dict[str, Any], *rows: str, lower: float | None = None, **data: Any) -> dict[str, Any]:
    bounds = {} if lower is None else {"lower": lower}
    variables = {name: {"shape": shape, **bounds} if shape else {} for name, shape in shapes.items()}
    return {"data": data, "variables": variables, "minimize": goal, "subject_to": list(rows)}


def _design(random: Generator, rows: float, columns: int) -> np.ndarray:
    """Columns that share a few factors."""
    shared = random.normal(size=(round(rows), 5)) @ random.normal(size=(5, columns))
    return random.normal(size=shared.shape) + 0.3 * shared


def sparse_logistic(random: Generator, size: float) -> Fit:
    from sklearn.linear_model import LogisticRegression

    X = _design(random, 1500 * size, 2500)
    y, weight = np.sign(X[:, :30].sum(axis=1) + random.logistic(size=len(X))), 20 * size**0.5
    peer = LogisticRegression(C=1 / weight, l1_ratio=1, solver="liblinear", fit_intercept=False, tol=1e-7)
    return Fit(
        _problem("sum(log(1 + exp(-y * (X @ w)))) + weight * sum(abs(w))", {"w": 2500}, X=X, y=y, weight=weight),
        lambda w: np.logaddexp(0, -y * (X @ w)).sum() + weight * abs(w).sum(),
        lambda: {"w": peer.fit(X, y).coef_[0]},
    )


def several_tasks(random: Generator, size: float) -> Fit:
    from sklearn.linear_model import MultiTaskLasso

    X = _design(random, 400 * size, 2000)
    Y = X[:, :25] @ random.normal(size=(25, 8)) + 2 * random.normal(size=(len(X), 8))
    goal = "sum((X @ W - Y)^2) / (2 * rows(X)) + 0.4 * sum(sqrt(sum(W^2, axis=1)))"
    return Fit(
        _problem(goal, {"W": [2000, 8]}, X=X, Y=Y),
        lambda W: ((X @ W - Y) ** 2).sum() / (2 * len(X)) + 0.4 * np.linalg.norm(W, axis=1).sum(),
        lambda: {"W": MultiTaskLasso(0.4, fit_intercept=False, tol=1e-8, max_iter=10_000).fit(X, Y).coef_.T},
    )


def trimmed_squares(random: Generator, size: float) -> Fit:
    X = _design(random, 8000 * size, 12)
    y, kept, spoilt = X.sum(axis=1) + 5 + random.normal(size=len(X)), len(X) * 7 // 10, len(X) // 5
    X[:spoilt, :3] += 6
    design = np.column_stack([X, np.ones(len(X))])

    def concentrated(rows: np.ndarray, steps: int) -> tuple[float, np.ndarray, np.ndarray]:
        for _ in range(steps):
            fit = np.linalg.lstsq(design[rows].T @ design[rows], y[rows] @ design[rows])[0]
            squares = (design @ fit - y) ** 2
            rows = np.argpartition(squares, kept)[:kept]
        return squares[rows].sum(), rows, fit

    def fast_lts() -> dict[str, Any]:
        """Rousseeuw and Van Driessen (2006)."""
        starts = sorted((concentrated(random.choice(len(X), 13), 3) for _ in range(150)), key=lambda one: one[0])
        fit = min((concentrated(rows, 30) for _, rows, _ in starts[:10]), key=lambda one: one[0])[2]
        return {"w": fit[:-1], "b": fit[-1]}

    return Fit(
        _problem("sum_smallest(square(y - X @ w - b), kept)", {"w": 12, "b": None}, X=X, y=y, kept=kept),
        lambda w, b: np.sort((y - X @ w - b) ** 2)[:kept].sum(),
        fast_lts,
    )


def ramp_classifier(random: Generator, size: float) -> Fit:
    from sklearn.svm import LinearSVC

    X = _design(random, 6000 * size, 40)
    y = np.sign(X @ random.normal(size=40) + random.normal(size=len(X))) * np.where(random.random(len(X)) < 0.1, -1, 1)

    def refits() -> dict[str, Any]:
        """Without the points on the flat part, until those stay the same."""
        is_used = np.ones(len(X), bool)
        for _ in range(30):
            machine = LinearSVC(C=0.1, loss="hinge", fit_intercept=False, max_iter=20_000, random_state=0)
            w = machine.fit(X[is_used], y[is_used]).coef_[0]
            if np.array_equal(is_used, is_used := y * (X @ w) > -1):
                break
        return {"w": w}

    return Fit(
        _problem("w @ w / 2 + 0.1 * sum(clip(1 - y * (X @ w), 0, 2))", {"w": 40}, X=X, y=y),
        lambda w: w @ w / 2 + 0.1 * np.clip(1 - y * (X @ w), 0, 2).sum(),
        refits,
    )


def weighted_quantile(random: Generator, size: float) -> Fit:
    from sklearn.linear_model import QuantileRegressor

    X = _design(random, 2500 * size, 40)
    y, c = X[:, :10].sum(axis=1) + random.standard_t(2, len(X)), random.uniform(0.5, 1.5, len(X))

    def by_highs() -> dict[str, Any]:
        fit = QuantileRegressor(quantile=0.9, alpha=0.01).fit(X, y, c)
        return {"w": fit.coef_, "b": fit.intercept_}

    goal = "c @ (0.9 * pos(y - X @ w - b) + 0.1 * neg(y - X @ w - b)) / sum(c) + 0.01 * norm1(w)"
    return Fit(
        _problem(goal, {"w": 40, "b": None}, X=X, y=y, c=c),
        lambda w, b: c @ np.maximum(0.9 * (r := y - X @ w - b), -0.1 * r) / c.sum() + 0.01 * abs(w).sum(),
        by_highs,
    )


def tensor_factors(random: Generator, size: float) -> Fit:
    lengths = round(60 * size), 40, 30
    T = np.einsum("ir,jr,kr->ijk", *(0.7 + random.normal(size=(length, 5)) for length in lengths))
    T += 0.3 * random.normal(size=lengths)

    def value(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> float:
        return ((np.einsum("ir,jr,kr->ijk", A, B, C) - T) ** 2).sum()

    def alternated() -> dict[str, Any]:
        factors = [random.normal(size=(length, 5)) for length in lengths]
        tables = [np.moveaxis(T, axis, 0).reshape(lengths[axis], -1) for axis in range(3)]
        for axis in [0, 1, 2] * 200:
            first, second = factors[:axis] + factors[axis + 1 :]
            sides = tables[axis] @ (first[:, None] * second).reshape(-1, 5)
            factors[axis] = np.linalg.solve((first.T @ first) * (second.T @ second), sides.T).T
        return dict(zip("ABC", factors, strict=True))

    goal = "sum_squares(T - sum(A[:, None, None, :] * B[None, :, None, :] * C[None, None, :, :], axis=3))"
    return Fit(
        _problem(goal, {name: [length, 5] for name, length in zip("ABC", lengths, strict=True)}, T=T),
        value,
        lambda: min((alternated() for _ in range(3)), key=lambda found: value(**found)),
    )


def topics(random: Generator, size: float) -> Fit:
    from sklearn.decomposition import NMF

    means = random.gamma(0.5, size=(round(300 * size), 6)) @ random.gamma(0.5, size=(6, 200))
    Y = random.poisson(3 * means + 0.1).astype(float)
    level = (Y * np.log(np.maximum(Y, 1)) - Y).sum()

    def by_multiplicative_steps() -> dict[str, Any]:
        model = NMF(6, beta_loss="kullback-leibler", solver="mu", tol=1e-7, max_iter=2000, random_state=0)
        return {"U": model.fit_transform(Y), "V": model.components_}

    goal = "sum(U @ V) - sum(xlogy(Y, U @ V)) + level"
    return Fit(
        _problem(goal, {"U": [len(Y), 6], "V": [6, 200]}, lower=0, Y=Y, level=level),
        lambda U, V: (U @ V).sum() - Y[Y > 0] @ np.log((U @ V)[Y > 0]) + level,
        by_multiplicative_steps,
    )


def mixture(random: Generator, size: float) -> Fit:
    from scipy.special import logsumexp, softmax
    from sklearn.cluster import KMeans

    X = random.normal(size=(round(5000 * size), 4))
    X += (1.5 * random.normal(size=(7, 4)))[random.integers(7, size=len(X))]

    def logs(C: np.ndarray) -> np.ndarray:
        return X @ C.T - (C**2).sum(axis=1) / 2 - (X**2).sum(axis=1, keepdims=True) / 2

    def by_expectations() -> dict[str, Any]:
        C = KMeans(7, n_init=3, random_state=0).fit(X).cluster_centers_
        for _ in range(200):
            shares = softmax(logs(C), axis=1)
            C = shares.T @ X / shares.sum(axis=0)[:, None]
        return {"C": C}

    goal = "-sum(log(sum(exp(-sum((X[:, None, :] - C)^2, axis=2) / 2), axis=1)))"
    return Fit(_problem(goal, {"C": [7, 4]}, X=X), lambda C: -logsumexp(logs(C), axis=1).sum(), by_expectations)


def scaling(random: Generator, size: float) -> Fit:
    from scipy.spatial.distance import pdist, squareform
    from sklearn.manifold import smacof

    count = round(200 * size**0.5)
    d, pairs = pdist(random.normal(size=(count, 4)) * [3, 2, 0.7, 0.5]), np.triu_indices(count, 1)
    return Fit(
        _problem("sum((norm2(P[I] - P[J], axis=1) - d)^2)", {"P": [count, 2]}, I=pairs[0], J=pairs[1], d=d),
        lambda P: ((pdist(P) - d) ** 2).sum(),
        lambda: {"P": smacof(squareform(d), n_init=4, eps=1e-9, random_state=0)[0]},
    )


def dictionary(random: Generator, size: float) -> Fit:
    from sklearn.decomposition import dict_learning

    codes = random.normal(size=(count := round(400 * size), 8)) * (random.random((count, 8)) < 0.25)
    Y = codes @ random.normal(size=(8, 30)) + 0.1 * random.normal(size=(count, 30))

    def value(A: np.ndarray, D: np.ndarray) -> float:
        return ((A @ D - Y) ** 2).sum() / 2 + abs(A).sum() if (D**2).sum(axis=1).max() <= 1 + 1e-9 else np.inf

    shapes = {"A": [count, 8], "D": [8, 30]}
    return Fit(
        _problem("sum_squares(A @ D - Y) / 2 + norm1(A)", shapes, "norm2(D, axis=1) <= 1", Y=Y),
        value,
        lambda: dict(zip("AD", dict_learning(Y, 8, alpha=1, method="cd", random_state=0), strict=False)),
    )


def level_shifts(random: Generator, size: float) -> Fit:
    y = np.repeat(2 * random.normal(size=round(40 * size)), 250)
    y += random.normal(size=len(y))

    def by_pruned_partitions() -> dict[str, Any]:
        """Killick, Fearnhead and Eckley (2012)."""
        sums, best, before, starts = np.append(0, y.cumsum()), np.zeros(len(y) + 1), {}, np.zeros(1, int)
        for end in range(1, len(y) + 1):
            costs = best[starts] - (sums[end] - sums[starts]) ** 2 / (end - starts)
            best[end], before[end] = costs.min() + 20, starts[costs.argmin()]
            starts = np.append(starts[costs <= best[end]], end)
        x, end = y.copy(), len(y)
        while end:
            x[before[end] : end], end = y[before[end] : end].mean(), before[end]
        return {"x": x}

    return Fit(
        _problem("sum_squares(x - y) + 20 * card(diff(x))", {"x": len(y)}, y=y),
        lambda x: ((x - y) ** 2).sum() + 20 * np.count_nonzero(abs(np.diff(x)) > 1e-9),
        by_pruned_partitions,
    )


FITS = {
    make.__name__: make
    for make in (
        sparse_logistic,
        several_tasks,
        trimmed_squares,
        ramp_classifier,
        weighted_quantile,
        tensor_factors,
        topics,
        mixture,
        scaling,
        dictionary,
        level_shifts,
    )
}
