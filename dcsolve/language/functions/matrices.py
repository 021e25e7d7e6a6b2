"""Functions of eigenvalues and singular values, the semidefinite order, and the constraint on rank."""

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.definite import LogDet, MatrixFraction
from dcsolve.checker.functions.spectral import KyFan
from dcsolve.checker.graph import Formula
from dcsolve.formats.errors import InputError
from dcsolve.language import affine
from dcsolve.language.affine import Value, negative
from dcsolve.language.builder import call
from dcsolve.language.functions.smooth import sum_squares
from dcsolve.language.functions.table import function


def _sides(x: Value, name: str) -> tuple[int, int]:
    if len(x.shape) != 2 or not x.size:
        raise InputError(
            f"{name} takes a matrix, and this has the shape {x.shape}",
            "Give it two axes: diag(v) puts a vector on a diagonal, and reshape(v, [m, n]) folds it.",
        )
    return x.shape[0], x.shape[1]


def _order(x: Value, name: str) -> int:
    height, width = _sides(x, name)
    if height != width:
        raise InputError(
            f"{name} takes a square matrix, and this has the shape {x.shape}",
            "A rectangular one has singular values: see sigma_max and norm_nuc.",
        )
    return height


def _require_count(k: int, most: int, what: str) -> None:
    if not 0 <= k <= most:
        raise InputError(f"k is {k}, but the matrix has {most} {what}", f"Choose k from 1 to {most}.")


def _diagonal(x: Value) -> Value:
    return affine.take(x, affine.positions(x.shape).diagonal().copy())


@function(vectorised=False)
def lambda_sum_largest(X: Value, k: int) -> Value:
    _require_count(k, order := _order(X, "lambda_sum_largest"), "eigenvalues")
    if k in (0, order):
        return affine.total(_diagonal(X)) if k else np.zeros(())
    return call(KyFan(order, order, k, False), [X], ())


@function(vectorised=False)
def lambda_max(X: Value) -> Value:
    _order(X, "lambda_max")
    return lambda_sum_largest(X, 1)


@function(vectorised=False)
def lambda_min(X: Value) -> Value:
    _order(X, "lambda_min")
    return negative(lambda_max(negative(X)))


@function(vectorised=False)
def sigma_sum_largest(X: Value, k: int) -> Value:
    _require_count(k, min(sides := _sides(X, "sigma_sum_largest")), "singular values")
    return call(KyFan(*sides, k, True), [X], ()) if k else np.zeros(())


@function(vectorised=False)
def sigma_max(X: Value) -> Value:
    _sides(X, "sigma_max")
    return sigma_sum_largest(X, 1)


@function(vectorised=False)
def norm_nuc(X: Value) -> Value:
    return sigma_sum_largest(X, min(_sides(X, "norm_nuc")))


@function(vectorised=False)
def log_det(X: Value) -> Value:
    return call(LogDet(_order(X, "log_det")), [X], ())


@function(vectorised=False)
def matrix_frac(x: Value, P: Value) -> Value:
    order = _order(P, "the second argument of matrix_frac")
    if len(x.shape) not in (1, 2) or x.shape[0] != order or not x.size:
        raise InputError(
            f"matrix_frac cannot join the shapes {x.shape} and {P.shape}",
            "Write matrix_frac(x, P) for x @ inv(P) @ x, where x has as many rows as P.",
        )
    if not isinstance(P, Formula):
        return sum_squares(affine.premultiply(_inverse_factor(P), x))
    return call(MatrixFraction(order, x.size // order), [affine.concatenate([*map(affine.flatten, (x, P))])], ())


def _inverse_factor(matrix: Floats) -> Floats:
    try:
        return np.linalg.inv(np.linalg.cholesky((matrix + matrix.T) / 2))
    except np.linalg.LinAlgError:
        raise InputError("the matrix of matrix_frac is not positive definite", "Check its data.") from None


@function(vectorised=False)
def rank(X: Value) -> Value:
    """The rank of data. That of a formula is read only as a whole side of a constraint, by `limit_rank`."""
    _sides(X, "rank")
    if isinstance(X, Formula):
        raise InputError(
            "rank of an expression can only stand alone in a constraint rank(X) <= k, where k is data",
            "To penalise rank, write norm_nuc(X), or norm_nuc(X) - sigma_sum_largest(X, k).",
        )
    return np.array(float(np.linalg.matrix_rank(X)))


def limit_rank(x: Value, k: float) -> Value:
    """The row g <= 0 that says `rank(x) <= k`: all but the k largest singular values add up to nothing."""
    most = min(_sides(x, "rank"))
    if k < 0:
        raise InputError(f"no matrix has a rank of at most {k:g}", "Give rank a limit of 0 or more.")
    if not isinstance(x, Formula):
        return affine.subtract(rank(x), np.array(k))
    limit = int(min(k * (1 + 1e-12), most))  # 0.29 * 100 falls short of the whole number that is meant
    return np.array(-1.0) if limit == most else affine.subtract(norm_nuc(x), sigma_sum_largest(x, limit))


def semidefinite_row(difference: Value) -> Value:
    """The row g <= 0 that says `difference << 0`."""
    order = _order(difference, "the semidefinite order")
    return (
        affine.reshape(difference, ())
        if order == 1
        else call(KyFan(order, order, 1, False), [affine.as_formula(difference)], ())
    )
