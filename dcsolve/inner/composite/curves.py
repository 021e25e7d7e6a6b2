"""Curves: piecewise linear-quadratic functions of one argument, known by their breakpoints however they were spelt.

Each becomes a spline plus multiples of `abs`. The multipliers of those `abs` are then converted into multipliers of the
calls that were written.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.algebra.piecewise import Piecewise, net
from dcsolve.checker.graph import Call, Node, Variable
from dcsolve.checker.sweeps import Values
from dcsolve.inner.composite.forms import ONE, ZERO, Form, Primitive, Term, compact

MOST_BREAKPOINTS = 8
ASIDE = 1e-9
"""The relative distance by which an argument is moved off a kink, to see which pieces are active on each side."""


class Argument:
    """An affine form t. Forms with proportional terms are all built on one node, and share their kinks."""

    def __init__(self, form: Form, terms: list[Term]) -> None:
        """`terms` are those of the form, with each curve replaced by a node."""
        self.form, self.size = form, form.size
        self.is_input = len(terms) == 1 and isinstance(terms[0].source, Variable)
        if len(terms) == 1:
            self._base = Term(terms[0].gathered(), None, terms[0].factors)
        else:
            self._base = Term(Form(form.size, terms).as_node())
        is_length = len(terms) == 1 and isinstance(terms[0].source, Call) and terms[0].source.function.name == "norm"
        self.side = np.sign(terms[0].factors) if is_length else ZERO
        """The sign of t minus its offset if t is a multiple of a norm, and otherwise 0."""
        self.kinks: list[tuple[Floats, Call]] = []
        """Pairs of points p and the call `abs(t - p)`."""

    def is_among(self, values: Values) -> bool:
        return self._base.source in values

    def value(self, values: Values) -> Floats:
        return self._base.factors * values[self._base.source] + self.form.offset

    def node(self, factors: Floats = ONE, shifts: Floats = ZERO) -> Node:
        """The node of `factors * t + shifts`."""
        form = Form(self.size, [self._base], self.form.offset).scaled(factors) + Form(self.size, [], shifts)
        is_base = len(form.terms) == 1 and (form.terms[0].factors == 1).all() and not form.offset.any()
        return self._base.source if is_base else form.as_node()

    def magnitude(self, points: Floats) -> Node:
        """The node of `abs(t - points)`."""
        if self.side.all() and (self.side * (self.form.offset - points) >= 0).all():
            return self.node(self.side, -self.side * points)
        for known, call in self.kinks:
            if not net(known, -points).any():
                return call
        self.kinks.append((points, Primitive("abs", self.size).of(self.node(ONE, -points))))
        return self.kinks[-1][1]


class Piece(NamedTuple):
    """An operand of a call as a function of t, and the curves that are among its terms."""

    function: Piecewise
    inner: list[Term]


@dataclass(eq=False)
class Curve:
    """A call whose operands, the `pieces`, are all functions of one argument."""

    argument: Argument
    pieces: list[Piece]
    call: Call | None = None
    """The call that was written. Without one, the curve is its only piece."""
    function: Piecewise = field(init=False)

    def __post_init__(self) -> None:
        first, *others = (piece.function for piece in self.pieces)
        match self.call.function.name if self.call else None:
            case "abs" | "largest":
                self.function = reduce(Piecewise.maximum, others, first)
            case "sum_squares" | "multiply":
                self.function = first * others[0]
            case "huber":
                inner = abs(first).minimum(Piecewise.polynomial(self._thresholds))
                self.function = inner * (abs(first) + abs(first) - inner)
            case _:
                self.function = first

    @property
    def size(self) -> int:
        return self.argument.size

    @property
    def _thresholds(self) -> Floats:
        return self.call.function.parameters[0]  # type: ignore[union-attr, return-value]

    @property
    def is_defined(self) -> bool:
        return bool(self.function.is_defined.all()) and self.function.breakpoints.shape[1] <= MOST_BREAKPOINTS

    def add_weights(self, found: dict[Call, Floats], adjoint: Floats, t: Floats, beside: Floats) -> None:
        """Add to `found` the weights of the written kinks' pieces that are active at `beside`, a point close to t."""
        name = self.call.function.name if self.call else None
        if self.call and name in ("abs", "largest"):
            values = np.column_stack([piece.function(beside) for piece in self.pieces])
            slopes = list(np.eye(len(self.pieces))[:, values.argmax(axis=1)])
            found[self.call] = found.get(self.call, 0.0) + adjoint[:, None] * np.column_stack(slopes)
        elif not any(piece.inner for piece in self.pieces):
            return
        elif name == "huber":
            slopes = [2 * np.clip(self.pieces[0].function(t), -self._thresholds, self._thresholds)]
        else:
            slopes = [piece.function(t) for piece in self.pieces[::-1]] if name else [ONE]
        for piece, slope in zip(self.pieces, slopes, strict=True):
            for curve, _, factors in piece.inner:
                curve.add_weights(found, adjoint * slope * factors, t, beside)


def piece_of(inner: list[Term], factors: Floats = ZERO, shifts: Floats = ZERO) -> Piece:
    """`factors * t + shifts`, plus multiples of curves."""
    parts = (curve.function.scaled(np.atleast_1d(weights)) for curve, _, weights in inner)
    return Piece(sum(parts, Piecewise.polynomial(shifts, factors)), inner)


def written_out(curve: Curve, *, keeps_concave: bool | np.bool_ = False, is_exact: bool = False) -> Form:
    """The curve as a spline plus multiples of `abs`.

    Kinks that stay in the spline are not smoothed: the concave ones with `keeps_concave`, and all with `is_exact`.
    """
    argument, rest = curve.argument, curve.function
    jumps = rest.slope_jumps * (not is_exact)
    form = Form(curve.size, [])
    jumps = np.maximum(jumps, 0.0) if keeps_concave else jumps
    for points, weights in zip(rest.breakpoints.T, jumps.T / 2, strict=True):
        if weights.any():
            points = compact(np.where(weights != 0, points, points[np.flatnonzero(weights)[0]]))
            form += Form(curve.size, [Term(argument.magnitude(points), None, compact(weights))])
            rest -= abs(Piecewise.polynomial(-points, 1.0)).scaled(weights)
    constants, slopes, squares = map(compact, rest.coefficients[:, 0].T)
    if rest.breakpoints.size or (squares.any() and not squares.all()):
        return form + Form.of(Primitive("spline", curve.size, (Pieces(rest),)).of(argument.node()))
    if squares.any():
        centres = -slopes / (2 * squares)
        call = Primitive("sum_squares", curve.size).of(argument.node(ONE, -centres))
        return form + Form(curve.size, [Term(call, None, squares)], net(constants, -squares * centres**2))
    return form + Form(curve.size, [Term(argument.node(), None, slopes)] if slopes.any() else [], constants)


class Pieces:
    """A spline's pieces, each as `level + (t - centre) * (slope + square * (t - centre))`, to lose no digits."""

    def __init__(self, function: Piecewise) -> None:
        constants, slopes, squares = np.moveaxis(function.coefficients, 2, 0)
        centres = np.where(squares != 0, -slopes / (2 * squares), 0.0)
        levels = net(constants, -squares * centres**2)
        self.table = [one.ravel() for one in (levels, centres, slopes * (squares == 0), squares)]
        self.breakpoints, self.firsts = function.breakpoints.T, np.arange(function.size) * squares.shape[1]
        self.curvatures = compact(2 * np.abs(squares).max(axis=1))
        """The largest curvature of each function."""
        self.is_convex = bool((squares >= 0).all() and (function.slope_jumps >= 0).all())

    def at(self, t: Floats) -> list[Floats]:
        """The level, centre, slope and square of the piece in which each t lies."""
        numbers = self.firsts + np.zeros(len(t), np.intp)
        for points in self.breakpoints:
            numbers += points <= t
        return [column.take(numbers) for column in self.table]


def add_multipliers(
    found: dict[Call, Floats], curve: Curve, adjoint: Floats, values: Values, subgradients: Mapping[Call, Floats]
) -> None:
    """Add to `found` the weights of the written pieces, from the subgradients of the argument's smoothed kinks.

    A subgradient of the curve is a convex combination of its slopes on the two sides of a kink. The weights are the
    same combination of those on the two sides.
    """
    argument = curve.argument
    kinks = [(points, subgradients[call]) for points, call in argument.kinks if call in subgradients]
    if (argument.is_input and not kinks) or not argument.is_among(values):
        return  # the checker needs no multiplier for a kink of one input
    t, rising = argument.value(values), (argument.side >= 0) * np.ones(curve.size)
    step = ASIDE * np.abs(t).mean() or ASIDE
    for points, own in kinks:
        is_near = (np.abs(own) < 1) | (np.abs(t - points) <= step)
        t, rising = np.where(is_near, points, t), np.where(is_near, (1 + own) / 2, rising)
    for side, shares in ((1, rising), (-1, 1 - rising)):
        curve.add_weights(found, adjoint * shares, t, t + side * (step + ASIDE * np.abs(t)))
