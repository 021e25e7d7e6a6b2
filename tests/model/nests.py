"""Seeded random nests of kinks and smooth functions in a vector x of 3, as text that Python can evaluate too."""

import random

import numpy as np

NUMPY = {
    "abs": np.abs,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "pos": lambda a: np.maximum(a, 0),
    "hstack": np.hstack,
    "norm2": np.linalg.norm,
    "norm1": lambda a: np.abs(a).sum(),
    "sum_largest": lambda a, k: np.sort(a)[-k:].sum(),
    "kth_largest": lambda a, k: np.sort(a)[-k],
    "exp": np.exp,
    "tanh": np.tanh,
}
PIECEWISE_AFFINE = [
    *("abs(#)", "maximum(#, #)", "minimum(#, #)", "pos(#)", "(# + #)", "(# - #)", "(# - 2 * #)", "norm1(x - #)"),
    *("sum_largest(hstack([#, #, x]), 2)", "kth_largest(hstack([#, x]), 2)"),
]
CURVED = ["(#)**2 / 4", "tanh(#)", "exp(tanh(#))", "norm2(hstack([#, x[0] - 1]))", "(# + x[1] * x[2])"]


def nest(seed, rules, depth=3):
    choose = random.Random(seed).choice

    def draw(depth):
        if depth == 0:
            return f"({choose([1, -1, 2, 0.5])} * x[{choose(range(3))}] + {choose([0, 0, 1, -0.5])})"
        parts = choose(rules).split("#")
        return "(" + "".join(part + draw(choose(range(depth))) for part in parts[:-1]) + parts[-1] + ")"

    return draw(depth)


def by_numpy(text, x):
    return float(eval(text, {**NUMPY, "x": np.asarray(x)}))
