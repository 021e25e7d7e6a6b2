"""Small nonconvex problems drawn from a seed, each with its least value found by enumeration."""

from itertools import combinations, product

import numpy as np
from scipy.optimize import lsq_linear


def least_squares(A, b):
    return float(np.sum((A @ np.linalg.lstsq(A, b, rcond=None)[0] - b) ** 2))


def box_quadratic(random):
    """Each entry is on a bound, or free and stationary."""
    Q, c = random.normal(size=(6, 6)), random.normal(size=6)
    Q, values = Q + Q.T, []
    for sides in product((-1.0, 0.0, 1.0), repeat=6):
        x, free = np.array(sides), np.equal(sides, 0)
        x[free] = np.linalg.solve(Q[np.ix_(free, free)], -(c / 2 + Q @ x)[free])
        values += [x @ Q @ x + c @ x] if np.abs(x).max() <= 1 else []
    variables = {"x": {"shape": 6, "lower": -1, "upper": 1}}
    return {"data": {"Q": Q, "c": c}, "variables": variables, "minimize": "quad_form(x, Q) + c @ x"}, min(values)


def concave_over_a_polytope(random):
    R, A, b = random.normal(size=(4, 4)), random.normal(size=(4, 4)), random.uniform(0.5, 1.5, 4)
    G, h = np.vstack([A, np.eye(4), -np.eye(4)]), np.concatenate([b, np.ones(8)])
    bases = (list(rows) for rows in combinations(range(12), 4) if abs(np.linalg.det(G[list(rows)])) > 1e-9)
    vertices = [x for rows in bases if (G @ (x := np.linalg.solve(G[rows], h[rows])) <= h + 1e-9).all()]
    problem = {
        "data": {"R": R, "A": A, "b": b},
        "variables": {"x": {"shape": 4, "lower": -1, "upper": 1}},
        "minimize": "-sum_squares(R @ x)",
        "subject_to": ["A @ x <= b"],
    }
    return problem, min(-np.sum((R @ x) ** 2) for x in vertices)


def outside_slabs(random):
    """Each choice of signs leaves least squares with bounds."""
    A, b = random.normal(size=(7, 5)), random.normal(size=7)
    values = [2 * lsq_linear(A * signs, b, (1, np.inf), "bvls").cost for signs in product((-1, 1), repeat=5)]
    problem = {"data": {"A": A, "b": b}, "variables": {"x": 5}, "minimize": "sum_squares(A @ x - b)"}
    return problem | {"subject_to": ["square(x) >= 1"]}, min(values)


def best_subset(random):
    A, b = random.normal(size=(15, 12)) + random.normal(size=(15, 1)), random.normal(size=15)
    problem = {"data": {"A": A, "b": b}, "variables": {"x": 12}, "minimize": "sum_squares(A @ x - b)"}
    best = min(least_squares(A[:, list(kept)], b) for kept in combinations(range(12), 3))
    return problem | {"subject_to": ["card(x) <= 3"]}, best


def trimmed_squares(random):
    A = random.normal(size=(12, 2))
    b = A @ [1, -1] + 0.2 * random.normal(size=12) + 4 * random.normal(size=12) * (np.arange(12) < 4)
    problem = {"data": {"A": A, "b": b}, "variables": {"x": 2}, "minimize": "sum_smallest(square(A @ x - b), 8)"}
    return problem, min(least_squares(A[list(kept)], b[list(kept)]) for kept in combinations(range(12), 8))


def capped_squares(random):
    """Each residual is squared, or pays the cap."""
    A, b = random.normal(size=(8, 3)), 2 * random.normal(size=8)
    kept = (np.array(mask) for mask in product((False, True), repeat=8) if any(mask))
    problem = {"data": {"A": A, "b": b}, "variables": {"x": 3}, "minimize": "sum(minimum(square(A @ x - b), 1))"}
    return problem, min(least_squares(A[mask], b[mask]) + (~mask).sum() for mask in kept)


def three_means(random):
    """On a line, the clusters are intervals."""
    p = np.sort(random.normal(size=14) * 3)
    best = min(sum(len(part) * part.var() for part in np.split(p, cuts)) for cuts in combinations(range(1, 14), 2))
    objective = "sum(min(square(c - p[i])) for i in range(14))"
    return {"data": {"p": p}, "variables": {"c": 3}, "minimize": objective}, best


def binary_quadratic(random):
    Q, points = random.normal(size=(10, 10)), np.array(list(product((0.0, 1.0), repeat=10)))
    problem = {"data": {"Q": Q + Q.T}, "variables": {"x": {"shape": 10, "binary": True}}, "minimize": "quad_form(x, Q)"}
    return problem, (2 * (points @ Q) * points).sum(axis=1).min()


FAMILIES = (
    box_quadratic,
    concave_over_a_polytope,
    outside_slabs,
    best_subset,
    trimmed_squares,
    capped_squares,
    three_means,
    binary_quadratic,
)
