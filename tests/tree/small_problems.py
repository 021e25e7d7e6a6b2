"""Seeded problems in odd units, each with its best value on a grid or by enumeration, computed by NumPy alone."""

from itertools import combinations, product

import numpy as np

QUADRATICS = "box", "rows", "binary", "fit", "portfolio", "integers"
TERMS = {
    "({a})*({b})": lambda a, b: a * b,
    "abs({a})": lambda a, b: np.abs(a),
    "({a})^2": lambda a, b: a**2,
    "({a})^3": lambda a, b: a**3,
    "maximum({a}, {b})": np.maximum,
    "minimum(square({a}), abs({b}))": lambda a, b: np.minimum(a**2, np.abs(b)),
    "sin(2*({a}))": lambda a, b: np.sin(2 * a),
    "cos({a})*({b})": lambda a, b: np.cos(a) * b,
    "exp(-square({a}))": lambda a, b: np.exp(-(a**2)),
    "tanh({a})": lambda a, b: np.tanh(a),
    "log(1 + square({a}))": lambda a, b: np.log(1 + a**2),
    "sqrt(0.1 + abs({a}))": lambda a, b: np.sqrt(0.1 + np.abs(a)),
    "({a})/(1 + square({b}))": lambda a, b: a / (1 + b**2),
    "norm(hstack([{a}, {b}]))": np.hypot,
    "(2 + abs({a}))*log((2 + abs({a}))/(1 + square({b})))": lambda a, b: (
        (2 + abs(a)) * np.log((2 + abs(a)) / (1 + b**2))
    ),
    "(3/(1 + abs({a})))^0.5": lambda a, b: np.sqrt(3 / (1 + np.abs(a))),
    "atan2({a}, 1 + abs({b}))": lambda a, b: np.arctan2(a, 1 + np.abs(b)),
    "sum_largest(hstack([{a}, {b}, 0.5, -({a})]), 2)": lambda a, b: np.sort([a, b, 0.5 + 0 * a, -a], 0)[2:].sum(0),
}


def small_problem(seed):
    """The problem, and the least objective on the grid: infinite if no point of it is feasible."""
    random = np.random.default_rng(seed)
    variables, axes, names = {}, [], []
    for name in "xy":
        unit, kind = float(10 ** random.uniform(-5, 5)), random.integers(6)
        if kind == 0:
            variables[name], axis, unit = {"integer": True, "lower": -2, "upper": 3}, np.arange(-2.0, 4), 1.0
        elif kind == 1:
            axis = np.array([-1.5, 0.25, 0.5, 2.0])
            variables[name] = {"values": (axis * unit).tolist()}
        else:
            axis = np.linspace(random.uniform(-2, 0.5), random.uniform(1, 2), 201)
            variables[name] = {"lower": float(axis[0] * unit), "upper": float(axis[-1] * unit)}
        axes.append(axis)
        names.append(f"{name}/{unit!r}")
    x, y = np.meshgrid(*axes)

    def affine():
        p, q, r = random.uniform(-1, 1, 3).round(2).tolist()
        return f"{p}*{names[0]} + {q}*{names[1]} + {r}", p * x + q * y + r

    def expression(count):
        texts, total = [], 0.0
        for term in random.choice(list(TERMS), count):
            (a, first), (b, second), factor = affine(), affine(), round(random.uniform(-2, 2), 2)
            texts.append(f"{factor}*({term.format(a=a, b=b)})")
            total = total + factor * TERMS[term](first, second)
        return " + ".join(texts), total

    (goal, values), unit = expression(3), float(10 ** random.uniform(-6, 6))
    problem = {"variables": variables, "minimize": f"{unit!r}*({goal})"}
    if random.random() < 0.6:
        (row, sides), row_unit = expression(2), float(10 ** random.uniform(-6, 6))
        limit = float(sides.min() + random.uniform(-0.1, 0.6) * np.ptp(sides))
        problem["subject_to"] = [f"{row_unit!r}*({row}) <= {row_unit * limit!r}"]
        values = np.where(sides <= limit - 1e-9, values, np.inf)
    return problem, unit * values.min()


def _least_on_faces(hessian, slopes, rows, sides, faces):
    """The least of `x @ hessian @ x + slopes @ x` on the unit cube, where the first row is an equality.

    A face holds each entry at 0, at 1, or nowhere (None). Every stationary point of every face is tried.
    """
    best, size = np.inf, len(slopes)
    for face, active in product(faces, range(min(len(rows), 1), len(rows) + 1)):
        held = [entry for entry in range(size) if face[entry] is not None]
        normals, values = (
            np.vstack([np.eye(size)[held], rows[:active]]),
            [*(face[own] for own in held), *sides[:active]],
        )
        system = np.block([[2 * hessian, normals.T], [normals, np.zeros((len(values),) * 2)]])
        x = np.linalg.lstsq(system, np.append(-slopes, values))[0][:size]
        excess = np.concatenate([-x, x - 1, rows @ x - sides, np.abs(normals @ x - values)])
        best = min(best, x @ hessian @ x + slopes @ x) if excess.max() < 1e-11 else best
    return best


def small_quadratic(seed):
    """A quadratic problem in odd units, and its optimum by enumeration. The kinds come in turn."""
    random, kind = np.random.default_rng(seed), QUADRATICS[seed % len(QUADRATICS)]
    size, unit = 5 if kind in ("box", "rows") else 7, float(10 ** random.uniform(-6, 6))
    units, factor = 10 ** random.uniform(-5, 5, size), random.normal(size=(size + 2, size))
    hessian, slopes = factor[:size] + factor[:size].T, 2 * random.normal(size=size)
    variable, rows, goal = {"shape": size, "lower": 0, "upper": units.tolist()}, [], "quad_form(t, Q) + c @ t"
    matrix, sides = np.vstack([np.ones(size), random.normal(size=size)]), np.array([random.uniform(1, 1.8), 0.2])
    if kind in ("fit", "portfolio", "integers"):
        hessian = factor.T @ factor
    if kind in ("rows", "portfolio"):
        rows = ["A[0] @ t == b[0]", "A[1] @ t <= b[1]"]
    if kind in ("box", "rows"):
        best = _least_on_faces(
            hessian, slopes, matrix[: len(rows)], sides[: len(rows)], product([0, 1, None], repeat=size)
        )
    elif kind == "portfolio":
        faces = [face for face in product([0, 1, None], repeat=size) if face.count(0) >= size - 2]
        best, rows = _least_on_faces(hessian, slopes, matrix, sides, faces), [*rows, "card(x) <= 2"]
    elif kind == "fit":
        slopes = random.normal(size=size + 2)
        best = min(np.linalg.lstsq(factor[:, own], slopes)[1][0] for own in combinations(range(size), 3))
        variable, rows, goal = {"shape": size}, ["card(x) <= 3"], "sum_squares(F @ t - c)"
    else:
        values = [0, 1] if kind == "binary" else [-1, 0, 1]
        if kind == "binary":
            hessian, slopes, unit = np.round(5 * hessian), np.round(5 * slopes), 3.0
        points, slopes = np.array(list(product(values, repeat=size))), 4 * slopes
        best = (((points @ hessian + slopes) * points).sum(axis=1)).min()
        variable, units = {"shape": size, "integer": True, "lower": values[0], "upper": 1}, np.ones(size)
    data = {"Q": hessian, "c": slopes, "A": matrix, "b": sides, "F": factor, "u": units}
    problem = {"data": data, "variables": {"x": variable}, "define": {"t": "x/u"}, "subject_to": rows}
    return problem | {"minimize": f"{unit!r}*({goal})"}, unit * float(best)
