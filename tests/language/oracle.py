"""Two ways to a value that share nothing with the solver: Python on the text, and plain recursion on the graph."""

import builtins
from collections.abc import Generator
from functools import reduce

import numpy as np
from scipy import special, stats

from dcsolve.algebra.matrix import dense
from dcsolve.expression.graph import Atom
from dcsolve.loader import load


def _reduction(rule):
    def call(x, axis=None):
        return rule(np.array(list(x)), axis=0) if isinstance(x, Generator) else rule(np.array(x), axis=axis)

    return call


def _ordered(x, axis):
    return np.sort(np.ravel(x) if axis is None else np.moveaxis(x, axis, 0), axis=0)


def _norm(x, p=2, axis=None):
    return np.max(np.abs(x), axis=axis) if p == np.inf else np.sum(np.abs(x) ** p, axis=axis) ** (1 / p)


def _mcp(x, lam, gamma, axis=None):
    t = np.minimum(np.abs(x), gamma * lam)
    return np.sum(lam * t - t**2 / (2 * gamma), axis=axis)


def _scad(x, lam, a, axis=None):
    t = np.minimum(np.abs(x), a * lam)
    return np.sum(lam * t - np.maximum(t - lam, 0) ** 2 / (2 * (a - 1)), axis=axis)


_SAME = "abs arange cos cumsum diag exp eye linspace log ones power reshape sin sqrt square std tanh trace zeros pi inf"
_SAME += " log1p log2 log10 tan sinh cosh asin acos atan atan2 asinh acosh atanh prod cumprod median clip convolve"
_SAME += " kron outer where real imag conj"
NUMPY = {name: getattr(np, name) for name in _SAME.split()} | {
    **{name: getattr(special, name) for name in ("erf", "loggamma", "xlogy", "rel_entr", "kl_div")},
    "sigmoid": special.expit,
    "normcdf": stats.norm.cdf,
    "log_normcdf": stats.norm.logcdf,
    "geo_mean": stats.gmean,
    "harmonic_mean": stats.hmean,
    "dotsort": lambda x, w: np.sort(x, axis=None) @ np.sort(np.pad(w, (0, x.size - w.size))),
    "tv": lambda x: np.sum(np.abs(np.diff(x)) if x.ndim == 1 else np.hypot(np.diff(x)[:-1], np.diff(x.T)[:-1].T)),
    "sum": lambda x, axis=None: builtins.sum(x) if isinstance(x, Generator) else np.sum(x, axis=axis),
    "mean": _reduction(np.mean),
    "max": _reduction(np.max),
    "min": _reduction(np.min),
    "diff": lambda x, k=1, axis=0: np.diff(x, k, axis),
    "hstack": lambda items: np.hstack(list(items)),
    "vstack": lambda items: np.vstack(list(items)),
    "sum_squares": lambda x, axis=None: np.sum(np.square(x), axis=axis),
    "quad_form": lambda x, Q: x @ Q @ x,
    "huber": lambda x, M=1: np.where(np.abs(x) <= M, np.square(x), 2 * M * np.abs(x) - M**2),
    "entr": lambda x: -x * np.log(x),
    "logistic": lambda x: np.logaddexp(0, x),
    "log_sum_exp": lambda x, axis=None: np.log(np.sum(np.exp(x), axis=axis)),
    "pos": lambda x: np.maximum(x, 0),
    "neg": lambda x: np.maximum(-x, 0),
    "maximum": lambda *xs: reduce(np.maximum, xs),
    "minimum": lambda *xs: reduce(np.minimum, xs),
    "norm": _norm,
    "norm1": lambda x, axis=None: _norm(x, 1, axis),
    "norm2": lambda x, axis=None: _norm(x, 2, axis),
    "norm_inf": lambda x, axis=None: _norm(x, np.inf, axis),
    "sum_largest": lambda x, k, axis=None: _ordered(x, axis)[-k:].sum(axis=0),
    "sum_smallest": lambda x, k, axis=None: _ordered(x, axis)[:k].sum(axis=0),
    "kth_largest": lambda x, k, axis=None: _ordered(x, axis)[-k],
    "capped_l1": lambda x, s, axis=None: np.sum(np.minimum(np.abs(x), s), axis=axis),
    "mcp": _mcp,
    "scad": _scad,
    "card": np.count_nonzero,
    "rows": len,
    "columns": lambda x: x.shape[1],
    "lstsq": lambda A, b: np.linalg.pinv(A) @ b,
    "range": range,
}

_random = np.random.default_rng(7)
POINT = {"t": np.array(0.7), "x": _random.normal(size=4), "y": _random.normal(size=4)}
POINT |= {"X": _random.normal(size=(3, 4)), "Z": _random.normal(size=(2, 3, 4))}
DATA = {"a": _random.normal(size=4), "A": _random.normal(size=(3, 4)), "Q": _random.normal(size=(4, 4))}
DATA |= {"B": _random.normal(size=(2, 3, 4)), "p": np.array([2, 0, 1, 2]), "E": np.array([[0, 1], [2, 0], [1, 3]])}


def by_python(text, **names):
    with np.errstate(all="ignore"):
        return np.array(eval(text.replace("^", "**"), NUMPY | DATA | POINT | names), dtype=float)


def problem_with(data=None, **keys):
    """A problem over the variables of POINT and the entries of DATA."""
    variables = {name: {"shape": list(value.shape)} for name, value in POINT.items()}
    return load({"data": DATA | (data or {}), "variables": variables} | keys)


def compiled(text, **data):
    return problem_with(data, define={"e": text}).defined["e"]


def value(expression, point=POINT):
    total = expression.offset.copy()
    for node, matrix in expression.terms.items():
        if isinstance(node, Atom):
            with np.errstate(all="ignore"):
                total += matrix @ node.operation.value(value(node.argument, point).ravel())
        else:
            total += matrix @ np.ravel(np.asarray(point[node.name], dtype=float))
    return total.reshape(expression.shape)


def jacobian(expression, name, point=POINT):
    total = np.zeros((expression.size, np.size(point[name])))
    for node, matrix in expression.terms.items():
        if isinstance(node, Atom):
            slopes = dense(node.operation.jacobian(value(node.argument, point).ravel()))
            total += dense(matrix) @ slopes @ jacobian(node.argument, name, point)
        elif node.name == name:
            total += dense(matrix)
    return total


def atoms(*expressions):
    """Each atom once, inner ones first."""
    found = {}
    for expression in expressions:
        for node in expression.terms:
            if isinstance(node, Atom):
                found |= dict.fromkeys([*atoms(node.argument), node])
    return list(found)


def assert_agrees(text, **data):
    dense_data = {name: one.toarray() if hasattr(one, "toarray") else one for name, one in data.items()}
    got, wanted = value(compiled(text, **data)), by_python(text, **dense_data)
    assert got.shape == wanted.shape, text
    np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-11, err_msg=text)
