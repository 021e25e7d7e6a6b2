"""The final solve: Newton's method on the KKT equations of the pieces, rows and bounds found active.

It gives exact zeros, and residuals at the level of rounding. A wrong guess is mended by ratio tests and releases.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import EPSILON, HUGE, Floats, Mask, finite, largest
from dcsolve.algebra.matrix import (
    Matrix,
    absolute_times,
    row_maxima,
    take_columns,
    take_rows,
    times_absolute,
)
from dcsolve.budget import Budget
from dcsolve.inner.base import Estimate
from dcsolve.inner.polish.few_rows import Condensed, Solver, equations_at
from dcsolve.inner.polish.refinement import refined
from dcsolve.model.lifted_kinks import Epigraph, Pins, Region
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.model.presolve import MARGIN
from dcsolve.model.selection import Selection
from dcsolve.tape.multipliers import MultiplierEstimate

ROW_ROUNDING = 1e-13
SLOPE_SHARE = 1e-9
"""A slope counts as zero below this share of its terms."""
PIECE_SHARE = 3e-11
"""And below this one among the pieces of kinks, which the certificate allows only rounding."""
FINE = 2e-14
"""Of its own terms, what a refined row or slope may keep: a fifth of what the certificate allows."""
SMALLEST = 1e-300
STEEPEST_FALL = 30.0
"""Of a logarithm in one step. Any more, and the step would cancel the value."""
ZERO_NORM = 1e-6
"""A kept norm is held at zero below this share of the largest, or of 1."""
WEAK = 1e-5
"""Of a row's slopes in held unknowns, below which those in the free ones cannot be what meets it."""
STILL = 1e-6
"""After a step of at most this share, the equations are not formed anew."""
LARGE, CHORD, CONTRACTION = 2000, 1e-2, 0.03
"""Nor, with so many unknowns, after a step up to this share that is this much shorter than the one before."""
RUNAWAY = 1e7
"""Multipliers that grow by this factor show that the active rows contradict each other."""


@dataclass
class Polished:
    point: Floats
    multipliers: Floats
    multiplier_estimate: MultiplierEstimate
    is_kkt_point: bool
    """Whether it is stationary, with multipliers of the right signs. The rows hold either way."""
    solver: "ActiveSet"


def polish(
    model: Model, selection: Selection, estimate: Estimate, budget: Budget, iterations: int = 20
) -> Polished | None:
    """None if the iterations do not reach a point that satisfies the rows."""
    solver, found = ActiveSet(model, selection, estimate, budget), None
    for iteration in range(iterations):
        if budget.is_over() or not solver.measure():
            break
        if solver.is_converged():
            solver.stiffen()
            found = solver.result()
            if not solver.release():
                if (finer := refined(solver)) is not solver:
                    found = finer.result()
                found.is_kkt_point = True
                break
            solver.measure()
        elif iteration > 1 and solver.rows_hold():
            found = solver.result()
        if not solver.advance() or largest(solver.multipliers) > RUNAWAY * max(1.0, largest(estimate.multipliers)):
            break
    return found


class ActiveSet:
    """`held` marks the unknowns on a bound or a corner, and `active` the rows that are held at zero."""

    def __init__(self, model: Model, selection: Selection, estimate: Estimate, budget: Budget) -> None:
        self.model, self.budget = model, budget
        lift = self.lift = lift_of(model, is_direct=True)
        self.lower, self.upper = lift.bounds(model)
        further = lift.size - model.size
        self.breakpoints = np.concatenate([lift.separable_l1.breakpoints, np.zeros(further)])
        point = estimate.point.copy()
        for number, hinge in lift.separable_l1.stages.items():
            if number in estimate.pieces:
                tied = hinge.inputs[(estimate.pieces[number] > 0).all(axis=1)]
                point[tied] = self.breakpoints[tied]
        point = model.clip(point)
        self.selection = self._with_pins(selection, point)
        self.point = lift.majorant(self.selection).extend(point)
        self.sides = np.sign(self.point - self.breakpoints)
        self.logarithmic = np.flatnonzero(model.is_logarithmic)
        self.has_l1 = np.concatenate([lift.separable_l1.has_l1, np.zeros(further, bool)])
        self.held = (self.point <= self.lower) | (self.point >= self.upper) | (self.has_l1 & (self.sides == 0))
        self.multipliers = np.concatenate([estimate.multipliers, np.zeros(len(lift.equality) - model.rows)])
        for number, lifted in lift.lifted.items():
            if number in estimate.pieces and not isinstance(lifted, Pins):
                self.multipliers[lift.rows[number]] = estimate.pieces[number][lifted.segments].ravel()
        self.active: Mask = lift.equality | (self.multipliers > 0)
        self._tried: set[bytes] = set()
        """The active sets from which no step could be taken, since the point last moved."""
        self._is_first, self._residual = True, np.inf
        self._equations: Solver | None = None
        self._inherited = None if self.held.any() else estimate.curvature
        self._last_step, self._moved, self._moved_before = np.zeros(lift.size), np.inf, np.inf
        self.resolution = lift.scale * (self.lower < self.upper)
        """What each unknown counts for in the rounding of a row, beyond its own magnitude."""

    def _with_pins(self, selection: Selection, point: Floats) -> Selection:
        """The choice, with the kept norms that are nearly zero marked."""
        weights = dict(selection.weights)
        pinned = [(number, lifted.kink) for number, lifted in self.lift.lifted.items() if isinstance(lifted, Pins)]
        if pinned:
            arguments = self.model.evaluate(point).arguments
            for number, norm in pinned:
                lengths = norm.value(arguments[number])
                weights[number] = (lengths <= ZERO_NORM * max(1.0, largest(lengths)))[:, None].astype(float)
        return Selection(weights)

    def measure(self) -> bool:
        """Evaluate the branch and the Lagrangian's slopes. False outside the domain."""
        lift = self.lift
        self.evaluation = evaluation = lift.majorant(self.selection, self.sides).evaluate(self.point)
        self.budget.products += 2
        if not np.isfinite(evaluation.values).all():
            return False
        self.rows, self.sizes = evaluation.values[1:], np.abs(self.point) + lift.scale
        self.weights = np.concatenate([[1.0], self.multipliers])
        self.jacobian = evaluation.gradients
        self.floors = ROW_ROUNDING * finite(absolute_times(self.jacobian, np.abs(self.point) + self.resolution)[1:])
        # Terms that cancel in the slope, as those of a capped norm, still round the value.
        cancelling = lift.tape.output.absolute(np.abs(evaluation.entries))[1:]
        self.floors[: len(cancelling)] += 0.1 * ROW_ROUNDING * finite(cancelling)
        if self._is_first:
            self._hold_maxima()
        self.gradient = self.weights @ self.jacobian
        self.terms = times_absolute(np.abs(self.weights), self.jacobian)
        self.strengths = np.zeros(lift.size)
        if lift.separable_l1.stages:
            self.strengths = lift.separable_l1.strengths(
                evaluation.adjoints(self.weights, False), lift.spans, lift.size
            )
        if (violated := ~self.active & (self.rows > self.floors)).any():
            self.active, self._equations = self.active | violated, None
        if self._equations is None and self.held.any():
            self._release_for_weak_rows()
        if self._inherited and isinstance(self.jacobian, np.ndarray):
            self._equations, self._moved = Condensed(*self._inherited, self.jacobian[1:][self.active]), STILL
        self._inherited = None
        return True

    def _release_for_weak_rows(self) -> None:
        """In `x <= 1e9 * y` the row holds y just off its bound, though both look active. Only y can meet the row."""
        free = absolute_times(self.jacobian, np.abs(self.point) * ~self.held)[1:]
        if not (is_weak := (free > 0) & (self.rows > 1e-3 * free)).any():
            return
        is_weak &= np.append(~self.model.is_curved[1:], np.zeros(len(free) - self.model.rows, bool))
        free = absolute_times(self.jacobian, self.sizes * ~self.held)[1:]
        is_weak &= free < WEAK * absolute_times(self.jacobian, self.sizes * (self.held & (self.lower < self.upper)))[1:]
        if is_weak.any():
            slopes = np.append(0.0, is_weak) @ self.jacobian
            can_help = np.where(slopes < 0, self.point < self.upper, (slopes > 0) & (self.point > self.lower))
            self.held, self.active = self.held & ~(can_help & ~self.has_l1), self.active | is_weak

    def _hold_maxima(self) -> None:
        """A lifted maximum with no active row would be free to fall."""
        self._is_first = False
        for number, lifted in self.lift.lifted.items():
            if isinstance(lifted, Epigraph):
                span = self.lift.rows[number]
                active, rows = self.active[span].reshape(lifted.count, -1), self.rows[span].reshape(lifted.count, -1)
                bare = np.flatnonzero(~active.any(axis=1))
                active[bare, rows[bare].argmax(axis=1)] = True

    def rows_hold(self) -> bool:
        return not (np.abs(self.rows) > self.floors)[self.active].any()

    def is_converged(self) -> bool:
        if not self.rows_hold():
            return False
        free = ~self.held
        room = (PIECE_SHARE if self.lift.lifted else SLOPE_SHARE) * self.terms[free]
        if self._equations is not None and np.count_nonzero(np.abs(self.gradient[free]) > room):
            sizes = self.sizes.copy()
            sizes[self.logarithmic] = self.point[self.logarithmic]
            room += 2 * EPSILON * self._equations.terms(sizes[free])
        # Where all of a slope's terms are noise, it stops falling at the rounding of the largest ones.
        last, self._residual = self._residual, largest(self.gradient[free])
        is_spent = 0.7 * last < self._residual <= 1e-13 * largest(self.terms[free])
        return bool((np.abs(self.gradient[free]) <= room).all()) or self._moved < 1e-13 or is_spent

    def errors(self) -> tuple[float, float]:
        """The worst row and the worst slope, each as a multiple of what the rounding of its own terms explains."""
        free, magnitudes = ~self.held, np.abs(self.point)
        terms = absolute_times(self.jacobian, magnitudes)[1:]
        cancelling = self.lift.tape.output.absolute(np.abs(self.evaluation.entries))[1:]
        terms[: len(cancelling)] = np.maximum(terms[: len(cancelling)], cancelling)
        gaps = np.where(self.active, np.abs(self.rows), np.maximum(self.rows, 0.0))
        objective = np.eye(1, len(self.weights))[0] @ self.jacobian
        room = (FINE * self.terms + SLOPE_SHARE * np.abs(objective))[free]
        if self._equations is not None:
            room += 4 * EPSILON * self._equations.terms(magnitudes[free])
        return _worst(gaps, FINE * terms), _worst(self.gradient[free], room)

    def with_relative_rounding(self) -> "ActiveSet":
        """A copy that resolves small values relative to themselves, with no margin under logarithms."""
        own = copy(self)
        own.resolution = np.zeros(len(self.point))
        if len(parked := self.logarithmic[self.point[self.logarithmic] <= self.lower[self.logarithmic]]):
            parked = parked[self.lower[parked] < np.minimum(self.upper[parked], 2 * MARGIN * self.lift.scale[parked])]
            own.lower, own.held, own._equations = self.lower.copy(), self.held.copy(), None
            own.lower[parked], own.held[parked] = SMALLEST, False
        return own

    def snapped(self, fraction: float) -> "ActiveSet | None":
        """A copy, not yet measured, with what is this near a corner, a bound or zero put on it. None if nothing is."""
        point, reach = self.point.copy(), fraction * self.sizes
        reach[self.logarithmic] = 0.0
        for targets in (self.breakpoints, self.lower, self.upper):
            is_near = np.abs(point - targets) <= np.where(
                targets == 0, reach, np.minimum(reach, 8 * EPSILON * self.sizes)
            )
            np.copyto(point, targets, where=is_near & (self.lower <= targets) & (targets <= self.upper))
        if np.array_equal(point, self.point):
            return None
        own = copy(self)
        own.point = point
        return own

    def _is_flat(self) -> Mask:
        """The tight inequalities with no slope in any free unknown, so that no equation sets their multipliers."""
        if not self.lift.separable_l1.stages:
            return np.zeros(len(self.rows), bool)
        is_tight = self.active | (self.rows >= -self.floors)
        return is_tight & ~self.lift.equality & (absolute_times(self.jacobian, ~self.held * 1.0)[1:] == 0)

    def stiffen(self) -> None:
        """Raise the multipliers of flat rows until their corners hold, if that is all it takes."""
        excess = (np.abs(self.gradient) - self.strengths) * (self.has_l1 & (self.sides == 0))
        slipping = np.flatnonzero(excess > 0)
        if not len(slipping) or not (is_flat := self._is_flat()).any():
            return
        lift, weights = self.lift, np.concatenate([[0.0], is_flat])
        slopes = weights @ self.jacobian
        strengths = lift.separable_l1.strengths(self.evaluation.adjoints(weights, False), lift.spans, lift.size)
        grips = strengths[slipping] - np.sign(self.gradient[slipping]) * slopes[slipping]
        if (grips > 0).any() and (strengths >= np.abs(slopes)).all():
            rise = (1 + SLOPE_SHARE) * float((excess[slipping] / grips)[grips > 0].max())
            self.multipliers, self.weights = self.multipliers + rise * is_flat, self.weights + rise * weights
            self.gradient, self.strengths = self.gradient + rise * slopes, self.strengths + rise * strengths
            if (is_flat & ~self.active).any():
                self.active, self._equations = self.active | is_flat, None

    @property
    def is_definite(self) -> bool:
        """Whether the last factorisation showed the Hessian to be positive definite on the free unknowns."""
        return isinstance(self._equations, Condensed)

    def release(self) -> bool:
        """Free the held unknowns along which the Lagrangian falls. False if there are none."""
        resistance = self.strengths * (self.sides == 0)
        room = resistance + 10 * SLOPE_SHARE * (self.terms + resistance) + 1e-15
        rises = self.held & (self.point < self.upper) & (self.gradient < -room)
        falls = self.held & (self.point > self.lower) & (self.gradient > room)
        if not (rises.any() or falls.any()):
            return False
        self.sides = np.where(self.sides == 0, rises * 1.0 - falls, self.sides)
        self.held, self._equations, self._moved = self.held & ~rises & ~falls, None, np.inf
        return True

    def reduced(self, free: Mask, active: Mask) -> tuple[Matrix, Matrix]:
        """The Lagrangian's Hessian and the rows' Jacobian, on these unknowns and rows."""
        columns = np.flatnonzero(free)
        jacobian = take_columns(take_rows(self.jacobian, np.flatnonzero(active) + 1), columns)
        return self.evaluation.hessian(self.weights, columns), jacobian

    def advance(self) -> bool:
        free = ~self.held
        if self._equations is None or (self._moved > STILL and not self._is_contracting()):
            columns, damping = np.flatnonzero(free), None
            jacobian = take_columns(take_rows(self.jacobian, np.flatnonzero(self.active) + 1), columns)
            if self.lift.has_curved_rows:
                # Where the solutions form a curved surface, a full step along it would leave it (Levenberg-Marquardt).
                residual = max(largest(self.gradient[free]), largest(self.rows[self.active]))
                damping = min(residual, 1e-3) / self.sizes[free] ** 2
            self._equations = equations_at(self.evaluation, self.weights, columns, jacobian, damping, self.budget)
        step, changes = np.zeros(len(free)), np.zeros(len(self.rows))
        # To mend the last bits of dependent rows would only scatter their multipliers.
        gaps = np.where(np.abs(self.rows) <= self.floors * (2 * EPSILON / ROW_ROUNDING), 0.0, self.rows)
        step[free], changes[self.active] = self._equations.solve(-self.gradient[free], -gaps[self.active])
        if not np.isfinite(step.sum() + changes.sum()):
            return False
        # Under a logarithm Newton's step is one in the exponent, and a tiny step may be a large share.
        sizes, own = self.point[self.logarithmic], step[self.logarithmic]
        grown = np.minimum(
            sizes * np.expm1(np.maximum(own / sizes, -STEEPEST_FALL)),
            np.maximum(own, 1e-6 * self.sizes[self.logarithmic]),
        )
        step[self.logarithmic] = grown
        step = self._extrapolated(step).copy()
        step[self.logarithmic] = grown  # a longer step would leave the domain
        active, held, self._moved_before = self.active, self.held, self._moved
        length = self._take(step, changes)
        self._moved = max(self._moved, largest(own / sizes))
        if length:
            self._tried.clear()
            return True
        is_new = (state := active.tobytes() + held.tobytes()) not in self._tried
        self._tried.add(state)
        return is_new

    def _is_contracting(self) -> bool:
        """Whether large equations still give steps that shrink fast, so that new ones would not repay their cost."""
        return len(self.point) >= LARGE and self._moved <= min(CHORD, CONTRACTION * self._moved_before)

    def _extrapolated(self, step: Floats) -> Floats:
        """At a degenerate minimum, as of x^4, Newton's steps shrink by a constant ratio: go to their limit."""
        last, self._last_step = self._last_step, step
        ratio = float(step @ last) / (float(last @ last) or 1.0)
        if 0.45 < ratio < 1.001 and largest(step - ratio * last) <= 1e-3 * largest(step):
            self._last_step = np.zeros(len(step))
            return step / max(1 - ratio, 1e-3)  # steps that repeat are creeping down a flat face
        return step

    def _take(self, step: Floats, changes: Floats) -> float:
        """The length of a step a little beyond the first thing that blocks. All that is passed changes its status."""
        is_firm = self.strengths > 0
        lower = np.where(is_firm & (self.sides > 0), np.maximum(self.lower, self.breakpoints), self.lower)
        upper = np.where(is_firm & (self.sides < 0), np.minimum(self.upper, self.breakpoints), self.upper)
        climbs = np.where(self.active, 0.0, finite(self.jacobian @ step, HUGE)[1:])
        is_signed = self.active & ~self.lift.equality
        noise = 1e-14 * max(1.0, largest(self.multipliers))
        grain = 1e-15 * (np.abs(self.point) + self.resolution)
        ratios = (
            _ratios(np.where(step > 0, upper - self.point, self.point - lower), np.abs(step), grain),
            _ratios(np.maximum(-self.rows, 0.0), climbs, self.floors),
            _ratios(np.where(is_signed, self.multipliers, np.inf), -changes, noise),
        )
        first = min(float(ratio.min(initial=np.inf)) for ratio in ratios)
        self._moved = largest(step / self.sizes)
        length = min(1.0, 10 * first, 1 / max(self._moved, 1e-300))
        stopped, entering, leaving = (ratio <= length for ratio in ratios)
        self.point = np.minimum(np.maximum(self.point + length * step, lower), upper)
        self.point[stopped] = np.where(step > 0, upper, lower)[stopped]
        # A row that leaves a coordinate no room takes it to its corner, but for the row's own rounding.
        if (landed := is_firm & ~stopped & (np.abs(self.point - self.breakpoints) < 1e-6 * np.abs(step))).any():
            self.point[landed] = np.clip(self.breakpoints, lower, upper)[landed]
            stopped, first = stopped | landed, min(first, length)
        self.multipliers = self.multipliers + length * changes
        self.multipliers[leaving | (is_signed & (self.multipliers < 0))] = 0.0
        steepest = row_maxima(self.jacobian)[1:]
        self.multipliers[(np.abs(self.multipliers) * steepest < noise / 10) & ~self._is_flat()] = 0.0
        self.sides = np.where(
            stopped | (self.point != self.breakpoints), np.sign(self.point - self.breakpoints), self.sides
        )
        if first <= length:
            self.held, self.active = self.held | stopped, (self.active | entering) & ~leaving
            self._equations, self._moved, self._last_step = None, np.inf, np.zeros(len(step))
        return length

    def result(self) -> Polished:
        model, lift = self.model, self.lift
        point = self.point[: model.size].copy()
        sizes = (np.abs(point) + self.resolution[: model.size]) * ~model.is_logarithmic
        for targets in (lift.separable_l1.breakpoints, model.lower, model.upper):
            np.copyto(point, targets, where=np.abs(point - targets) <= 8 * EPSILON * sizes)
        point[model.program.is_counted & (np.abs(point) <= 1e-12 * sizes)] = 0.0
        point = np.clip(point, self.lower[: model.size], self.upper[: model.size])
        # A corner takes up what it can of the slope, and a bound the rest.
        resistance = self.strengths * (self.sides == 0)
        unbalanced = (self.gradient - np.clip(self.gradient, -resistance, resistance))[: model.size]
        multipliers = self.multipliers[: model.rows].copy()
        return Polished(
            point, multipliers, model.multiplier_estimate(point, multipliers, self._pieces(), unbalanced), False, self
        )

    def lifted_multipliers(self) -> dict[int, Floats]:
        return self.lift.by_piece(self.multipliers)

    def _pieces(self) -> dict[int, Floats]:
        """The Lagrangian's derivative in each piece of the kinks that are not hinges."""
        lift, pieces = self.lift, self.lifted_multipliers()
        adjoints = self.evaluation.adjoints(self.weights, False) if self.selection.weights else None
        for number, chosen in self.selection.weights.items():
            lifted = lift.lifted.get(number)
            if adjoints is not None and not isinstance(lifted, Pins):
                held = (1 - 2 * chosen) * pieces[number] if isinstance(lifted, Region) else 0.0
                pieces[number] = adjoints[lift.spans[number]][:, None] * chosen + held
        return pieces


def _worst(errors: Floats, room: Floats) -> float:
    return largest(errors / np.maximum(finite(room), SMALLEST))


def _ratios(room: Floats, rates: Floats, noise: Floats | float) -> Floats:
    """The step lengths at which each room is used up; infinite where a full step overshoots by no more than noise."""
    return np.where(rates > room + noise, room / rates, np.inf)
