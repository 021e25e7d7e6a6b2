"""The test of a proof of unboundedness. Far along a ray, each entry is a polynomial of degree at most 2."""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, scatter
from dcsolve.checker.cover import Rejected
from dcsolve.checker.evaluation import ROUNDING, Evaluation
from dcsolve.checker.functions.base import Function
from dcsolve.checker.functions.kinks import Largest, Norm
from dcsolve.checker.functions.spectral import KyFan
from dcsolve.checker.graph import Linear, Node

WHOLE = 1000
"""Squares may cancel only exactly, and only along a direction of whole numbers up to this."""


@dataclass
class Polynomials:
    """A polynomial in t for each entry. Row k holds the coefficients of t^k, NaN if unknown, and their sizes."""

    values: Floats
    terms: Floats

    @property
    def leading(self) -> Floats:
        """The highest coefficient that is not zero."""
        constant, slope, curve = self.values
        return np.where(curve != 0, curve, np.where(slope != 0, slope, constant))

    @property
    def moves(self) -> Mask:
        return (self.values[1:] != 0).any(axis=0)


def check_ray(evaluation: Evaluation, direction: Floats) -> None:
    """Raise `Rejected` unless, from some whole step on, the ray is feasible and its objective falls without end."""
    statement = evaluation.statement
    if evaluation.fault:
        raise Rejected(f"the ray starts at a point that violates {evaluation.fault}")
    is_limited = np.isfinite(np.where(direction > 0, statement.upper, statement.lower))
    if (stopped := np.flatnonzero(is_limited & (direction != 0))).size:
        raise Rejected(f"the ray leaves the bounds of {statement.variable_label(stopped[0])}")
    if (broken := np.flatnonzero(statement.domains.integer & (direction % 1 != 0))).size:
        raise Rejected(f"the ray does not keep {statement.variable_label(broken[0])} whole")
    outputs = along(evaluation, direction)
    if not (outputs.moves[0] and outputs.leading[0] < 0):
        raise Rejected("the objective does not improve without end along the ray")
    excess = np.where(statement.equality, np.abs(outputs.leading), outputs.leading)
    if (broken := np.flatnonzero(~(excess <= np.where(outputs.moves, 0.0, ROUNDING * outputs.terms[0])))).size:
        raise Rejected(f"the ray is not shown to keep {statement.row_label(broken[0])}")


def along(evaluation: Evaluation, direction: Floats) -> Polynomials:
    """The outputs at `point + t * direction`, for large t."""
    statement = evaluation.statement
    is_whole = bool((direction == np.clip(direction.round(), -WHOLE, WHOLE)).all())
    lines = np.array([evaluation.point, direction, 0 * direction])
    found: dict[Node, Polynomials] = {
        variable: Polynomials(lines[:, span], np.abs(lines[:, span])) for variable, span in statement.spans.items()
    }
    for node in statement.steps:
        arguments = [found[argument] for argument in node.arguments]
        if isinstance(node, Linear):
            found[node] = _affine(node, arguments)
            continue
        arguments = [_rounded(argument, is_whole) for argument in arguments]
        if isinstance(node.function, Largest):
            own = _largest(node.function, arguments[0])
        elif node.function.is_quadratic:
            own = _rounded(_quadratic(node.function, arguments), is_whole)
        else:
            own = _other(node.function, arguments)
        found[node] = Polynomials(own.values, np.nan_to_num(own.terms, posinf=0))
    return _rounded(found[statement.output], is_whole)


def _affine(node: Linear, arguments: list[Polynomials]) -> Polynomials:
    values, terms, unknown = np.zeros((3, node.size, 3))
    for (_, step), argument in zip(node.edges, arguments, strict=True):
        is_known = np.isfinite(argument.values)
        step.add_product(values, np.where(is_known, argument.values, 0.0).T)
        step.absolute.add_product(terms, np.where(is_known, argument.terms, 0.0).T)
        step.absolute.add_product(unknown, (~is_known.T).astype(float))
    if node.offset is not None:
        values[:, 0] += node.offset
        terms[:, 0] += np.abs(node.offset)
    return Polynomials(np.where(unknown > 0, np.nan, values).T, terms.T)


def _rounded(a: Polynomials, is_whole: bool) -> Polynomials:
    """Set a slope that is only rounding to zero.

    A coefficient of t^2 that is only rounding becomes unknown, since it could hide an error of 1e-6 in the direction.
    """
    values, terms = a.values.copy(), a.terms.copy()
    is_rounding = (np.abs(values) <= ROUNDING * terms) & (terms > 0)
    values[1, is_rounding[1]], terms[1, is_rounding[1]] = 0.0, 0.0
    values[2, is_rounding[2] & ((values[2] != 0) | (not is_whole))] = np.nan
    return Polynomials(values, terms)


def _largest(kink: Largest, a: Polynomials) -> Polynomials:
    values = np.array([kink.pieces(row) for row in a.values])
    terms = np.abs([kink.pieces(row) for row in a.terms])
    # Slopes within rounding of the last one that counts are equal, so that the constants decide between them.
    last = np.lexsort(-values, axis=-1)[:, kink.k - 1 : kink.k]
    slope, size = (np.take_along_axis(rows[1], last, axis=1) for rows in (values, terms))
    values[1] = np.where(np.abs(values[1] - slope) <= ROUNDING * (terms[1] + size), slope, values[1])
    chosen = np.lexsort(-values, axis=-1)[None, :, : kink.k]
    sums, sizes = (np.take_along_axis(rows, chosen, axis=2).sum(axis=2) for rows in (values, terms))
    sums[np.logical_or.accumulate(np.isnan(values).any(axis=2)[::-1])[::-1]] = np.nan
    return Polynomials(sums, sizes)


def _quadratic(form: Function, arguments: list[Polynomials]) -> Polynomials:
    """q(a + t d) = q(a) + t J(d) a + t^2 J(d) d / 2, where an entry of J(d) that is rounding is zero."""
    starts, start_terms = [a.values[0] for a in arguments], [a.terms[0] for a in arguments]
    steps, step_terms = (
        [np.where(a.values[2] == 0, a.values[1], np.nan) for a in arguments],
        [a.terms[1] for a in arguments],
    )
    values, terms = np.zeros((2, 3, form.size))
    values[0], outputs = form.value(starts), np.arange(form.size)
    for at, bound in enumerate(form.jacobian_terms(starts, form.jacobians(starts))):
        bound.add_product(terms[0], start_terms[at])
    bounds = form.jacobian_terms(step_terms, form.jacobians(step_terms))
    for at, (jacobian, bound) in enumerate(zip(form.jacobians(steps), bounds, strict=True)):
        (rows, columns, slopes), gross = jacobian.rows(outputs), bound.rows(outputs)[2]
        kept = ~(np.abs(slopes) <= ROUNDING * gross)
        rows, columns, slopes, gross = rows[kept], columns[kept], slopes[kept], gross[kept]
        for degree, own, sizes in ((1, starts[at], start_terms[at]), (2, steps[at] / 2, step_terms[at] / 2)):
            values[degree] += scatter(rows, slopes * own[columns], form.size)
            terms[degree] += scatter(rows, gross * sizes[columns], form.size)
    return Polynomials(values, terms)


def _other(function: Function, arguments: list[Polynomials]) -> Polynomials:
    """Any other function is known only where its arguments are constant.

    The exceptions are norms and sums of eigenvalues or singular values, whose slope along a straight line is known.
    """
    values, terms = np.zeros((2, 3, function.size))
    values[0] = function.value([a.values[0] for a in arguments])
    terms[0], moved = np.abs(values[0]), np.zeros(function.size)
    for reads, a in zip(function.pattern(), arguments, strict=True):
        reads.add_product(moved, a.moves.astype(float))
    values[:, moved > 0] = np.nan
    if isinstance(function, Norm):
        (a,) = arguments
        is_straight = (moved > 0) & (function.pieces(a.values[2]) == 0).all(axis=1)
        values[1, is_straight], values[2, is_straight] = function.value([a.values[1]])[is_straight], 0.0
        terms[1] = function.value([a.terms[1]])
    elif isinstance(function, KyFan) and moved.any() and not (a := arguments[0]).values[2].any():
        values[1], values[2], terms[1] = function.value([a.values[1]]), 0.0, a.terms[1].sum()
    return Polynomials(values, terms)
