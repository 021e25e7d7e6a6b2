"""Seeded problems in two variables and odd units, each with the best value on a grid, computed by NumPy alone."""

import numpy as np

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
