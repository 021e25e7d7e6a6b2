"""Seeded small models of every discrete kind, against enumeration. DCSOLVE_MIXED_MODELS=500 runs that many."""

import os
from itertools import combinations, product

import numpy as np

import dcsolve

COUNT = int(os.environ.get("DCSOLVE_MIXED_MODELS", "18"))
N = 4
KINDS = ("semicontinuous", "sos1", "sos2", "card", "minimum", "parabola", "implies", "complementarity")


def on_a_grid(random):
    """Whole, listed and semi-integer values under an indefinite quadratic, with a kink and an implication."""
    listed = np.sort(random.choice(np.arange(-9, 10), 3, replace=False)) / 4
    listed = listed if random.random() < 0.6 else listed[0] + 0.75 * np.arange(3)
    Q, c, a = random.integers(-3, 4, (N, N)), random.integers(-6, 7, N), random.integers(-3, 4, (2, N))
    level, is_equation = int(random.integers(0, 5)), random.random() < 0.3
    problem = {
        "data": {"Q": Q, "c": c, "a": a},
        "variables": {
            "k": {"integer": True, "lower": -2, "upper": 3},
            "v": {"values": listed.tolist()},
            "s": {"integer": True, "semicontinuous": True, "lower": 2, "upper": 4},
            "b": {"binary": True},
        },
        "define": {"x": "hstack([k, v, s, b])"},
        "minimize": "x @ Q @ x + c @ x - abs(k - v)",
        "subject_to": [f"a[0] @ x {'==' if is_equation else '<='} {level}", "implies(1 - b, a[1] @ x + k*s <= 1)"],
    }
    x = np.array(list(product(range(-2, 4), listed, (0, 2, 3, 4), (0, 1))))
    (k, v, s, b), (first, second) = x.T, a @ x.T
    holds = (first == level if is_equation else first <= level) & ((b == 1) | (second + k * s <= 1))
    return problem, (((x @ Q) * x).sum(axis=1) + x @ c - abs(k - v))[holds].min(initial=np.inf)


def boxes_of(kind, least, most):
    """The pieces of each kind: the bounds of x, and which entries are on."""
    supports = {
        "sos1": list(combinations(range(N), 1)),
        "sos2": [(i, i + 1) for i in range(N - 1)],
        "card": list(combinations(range(N), 2)),
        "complementarity": list(product((0, 1), (2, 3))),
    }
    if kind in supports:
        masks = np.array([np.isin(range(N), support) for support in supports[kind]])
        return 0.0 * masks, most * masks, masks
    masks = np.array(list(product((False, True), repeat=N)))
    return least * masks, most * masks, masks


def in_boxes(random, kind):
    """A separable parabola with one equation, in which an integer moves the level. It is written in random units."""
    least, most, weights = random.uniform(1, 2, N), random.uniform(3, 6, N), random.uniform(0.3, 2, N)
    targets, fees, level = random.uniform(-1, 5, N), random.uniform(0, 3, N), random.uniform(0.5, 5)
    unit, worth = 10.0 ** random.integers(-6, 7, 2) if random.random() < 0.5 else (1.0, 1.0)
    variables = {"x": {"shape": N, "lower": 0, "upper": "u*most"}, "k": {"integer": True, "lower": 0, "upper": 2}}
    objective, rows = "weights @ square(x/u - targets) + 0.7*k", [f"sum(x) == u*({level!r} + k)"]
    if kind == "semicontinuous":
        variables["x"] |= {"semicontinuous": True, "lower": "u*least"}
    elif kind == "implies":
        variables |= {"x": N, "on": {"shape": N, "binary": True}}
        objective += " + fees @ on"
        rows += ["implies(on, u*least <= x <= u*most)", "implies(1 - on, x == 0)"]
    else:
        special = {
            "card": "card(x) <= 2",
            "minimum": "minimum(x, u*least - x) <= 0",
            "parabola": "x*(x - u*least) >= 0",
            "complementarity": "x[::2]*x[1::2] == 0",
        }
        rows.append(special.get(kind, f"{kind}(x)"))
    data = {
        "u": unit,
        "worth": worth,
        "least": least,
        "most": most,
        "weights": weights,
        "targets": targets,
        "fees": fees,
    }
    problem = {"data": data, "variables": variables, "maximize": f"-worth*({objective})", "subject_to": rows}
    (lower, upper, masks), best = boxes_of(kind, least, most), np.inf
    for k in range(3):
        low, high = np.full((2, len(masks), 1), [[[-1e3]], [[1e3]]])
        for _ in range(70):  # bisection on the equation's multiplier
            middle = (low + high) / 2
            x = np.clip(targets + middle / weights, lower, upper)
            is_short = x.sum(axis=1, keepdims=True) < level + k
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        values = (x - targets) ** 2 @ weights + 0.7 * k + (kind == "implies") * (masks @ fees)
        best = min(best, values[abs(x.sum(axis=1) - level - k) < 1e-9].min(initial=np.inf))
    return problem, worth * best


def test_small_models_against_enumeration():
    missed = []
    for seed in range(COUNT):
        random, kind = np.random.default_rng(seed), seed % (len(KINDS) + 1)
        problem, best = in_boxes(random, KINDS[kind]) if kind < len(KINDS) else on_a_grid(random)
        result, sign = dcsolve.solve(problem), -1 if "maximize" in problem else 1
        assert dcsolve.verify(problem, result).accepted, seed
        if best == np.inf:
            assert result.status in ("infeasible", "unknown"), seed
            continue
        room = 1e-6 * abs(best) + 1e-12 * (kind == len(KINDS))
        assert result.status not in ("infeasible", "unbounded"), seed
        assert result.status == "unknown" or sign * result.objective >= best - room, seed
        assert result.bound is None or sign * result.bound["value"] <= best + room, seed
        if result.status != "solved" or sign * result.objective > best + 10 * room:
            missed.append((seed, result.status, sign * result.objective, best))
    assert len(missed) <= 0.02 * COUNT, missed
