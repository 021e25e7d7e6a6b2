"""CVXPY's atoms of eigenvalues and singular values, and its semidefinite cone. Each may take a stack of matrices."""

from typing import Any

import numpy as np

from dcsolve.cvxpy.atoms import rule
from dcsolve.cvxpy.draft import Draft, dense, numbered
from dcsolve.cvxpy.structure import stored_places
from dcsolve.cvxpy.terms import Term, call, number
from dcsolve.result import Result

_FORMULAS = {
    "lambda_max": "lambda_max({0})",
    "sigma_max": "sigma_max({0})",
    "normNuc": "norm_nuc({0})",
    "log_det": "log_det({0})",
    "tr_inv": "matrix_frac(eye(rows({0})), {0})",
    "condition_number": "lambda_max({0}) / lambda_min({0})",
}


def _for_each(formula: str, x: Term) -> str:
    """A formula of one matrix, as a generator if there is a stack. No translated name begins with an underscore."""
    if len(x.shape) <= 2:
        return formula.format(x.padded(2).reshaped(x.shape or (1, 1)).text)
    stack = x.reshaped((x.size // (x.shape[-2] * x.shape[-1]), *x.shape[-2:]))
    return f"{formula.format('_matrix')} for _matrix in {stack}"


def _each(formula: str, x: Term) -> Term:
    if len(x.shape) <= 2:
        return Term(_for_each(formula, x), (), False)
    return Term(f"[{_for_each(formula, x)}]", (int(np.prod(x.shape[:-2])),))


@rule(*_FORMULAS)
def _spectral(draft: Draft, atom: Any, x: Term) -> Term:
    kind = type(atom).__name__
    if kind in ("lambda_max", "tr_inv", "condition_number"):
        _require_symmetric(draft, atom.args[0], x)
    if kind == "condition_number":
        draft.domains[semidefinite(x)] = None
    return _each(_FORMULAS[kind], x)


@rule("MatrixFrac")
def _matrix_fraction(draft: Draft, atom: Any, x: Term, matrix: Term) -> Term:
    if atom.args[1].variables():
        _require_symmetric(draft, atom.args[1], matrix)
    return call("matrix_frac", (), x, matrix)


@rule("lambda_sum_largest")
def _largest_eigenvalues(draft: Draft, atom: Any, x: Term) -> Term:
    _require_symmetric(draft, atom.args[0], x)
    whole, part = divmod(min(float(atom.k), x.shape[-1]), 1)
    low, high = (f"lambda_sum_largest({{0}}, {int(k)})" for k in (whole, whole + 1))
    return _each(f"{number(1 - part)} * {low} + {number(part)} * {high}" if part else low, x)


def _require_symmetric(draft: Draft, argument: Any, term: Term) -> None:
    """Add the symmetry constraint that CVXPY implies, unless it always holds: its rows would then be only rounding."""
    if argument.is_hermitian():
        return
    if argument.parameters():
        draft.tested_for_symmetry.append(argument)
    if is_always_symmetric(argument):
        return
    places, (i, j) = numbered(term.shape), np.triu_indices(term.shape[-1], int(not argument.is_complex()))
    upper, lower = (draft.gather([term], side.ravel()) for side in (places[..., i, j], places[..., j, i]))
    draft.domains[f"{upper.text} == conj({lower.text})"] = None


def is_always_symmetric(argument: Any) -> bool:
    """An expression that is symmetric at a random point is almost surely symmetric everywhere."""
    random, kept = np.random.default_rng(0), [(variable, variable._value) for variable in argument.variables()]
    try:
        for variable, _ in kept:
            variable.save_value(_random_value(variable, random))
        matrix = dense(argument.value)
    finally:
        for variable, value in kept:
            variable._value = value
    return bool(np.abs(matrix - matrix.swapaxes(-1, -2).conj()).max() <= 1e-12 * np.abs(matrix).max())


def _random_value(variable: Any, random: np.random.Generator) -> Any:
    """A value with the variable's structure. Bounds and integrality are ignored, as they would make entries equal."""
    if variable.is_complex():
        return variable.project(random.uniform(1, 2, (*variable.shape, 2)) @ [1, 1j])
    return np.append(0.0, random.uniform(1, 2, variable.size))[stored_places(variable)]


def semidefinite(x: Term, relation: str = ">>") -> str:
    return _for_each(f"{{0}} {relation} 0", x)


def dual_matrices(result: Result, row: str, multipliers: Any, shape: tuple[int, ...]) -> Any:
    """The duals of a semidefinite row: each multiplier times its subgradient. None if the witness lacks one."""
    if shape[-1] == 1:
        return multipliers.reshape(shape)
    stated = (result.certificate or {}).get("witness", {}).get("subgradients", [])
    own = sorted((part, entries) for name, _, part, entries in stated if name == row)
    if len(own) != multipliers.size:
        return None
    duals = multipliers.reshape(-1, 1) * np.array([entries for _, entries in own])
    if duals.size > np.prod(shape):  # of the real form [[A, -B], [B, A]] of a complex matrix
        (a, b), (c, d) = duals.reshape(-1, 2, shape[-1], 2, shape[-1]).transpose(1, 3, 0, 2, 4)
        duals = a + d + 1j * (c - b)
    return duals.reshape(shape)
