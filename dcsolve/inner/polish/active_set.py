"""A guess at the pieces, rows and bounds that are active, and how far a point is from its KKT equations."""

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Mask, finite, largest
from dcsolve.algebra.matrix import Matrix, absolute_times, take_columns, take_rows, times_absolute
from dcsolve.budget import Budget
from dcsolve.inner.base import Estimate
from dcsolve.inner.polish.few_rows import Condensed, Solver
from dcsolve.inner.small_tape import for_newton
from dcsolve.model.lifted_kinks import Epigraph, Pins
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.model.selection import Selection

ROW_ROUNDING = 1e-13
"""A row holds if its value is below this share of its terms."""
SLOPE_SHARE = 1e-9
"""A slope counts as zero below this share of its terms."""
PIECE_SHARE = 3e-11
"""The same if kinks are lifted. The certificate allows the weights of their pieces no more error than rounding."""
ZERO_NORM = 1e-6
"""A norm in the convex part is held at zero if it is below this share of the largest such norm, or of 1."""
WEAK = 1e-5
"""A row is weak if its slopes in the free unknowns are below this share of those in the held ones."""
SMALL_MOVE = 1e-6
"""After a step of at most this relative length, the last factorisation is reused."""
LONG_SUM = 1_000
"""With more nonzero terms, the rounding of a sum outgrows a fixed share of it."""


class ActiveSet:
    """`held` marks the unknowns on a bound or a breakpoint, and `active` the rows that are held at zero.

    A breakpoint is the kink of a term `strength * abs(x - breakpoint)` in one unknown.
    """

    def __init__(self, model: Model, selection: Selection, estimate: Estimate, budget: Budget) -> None:
        self.model, self.budget, self.system = model, budget, estimate.system
        self.is_tentative = estimate.is_tentative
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
        self.tried: set[bytes] = set()
        """The active sets from which no step could be taken, since the point last moved."""
        self._is_first, self._residual = True, np.inf
        self.equations: Solver | None = None
        self._inherited = None if self.held.any() else estimate.curvature
        self.last_step, self.moved, self.moved_before = np.zeros(lift.size), np.inf, np.inf
        self.resolution = lift.scale * (self.lower < self.upper)
        """A size that is added to each unknown's magnitude when the rounding of a row is estimated."""

    def _with_pins(self, selection: Selection, point: Floats) -> Selection:
        """The selection, with a mark on each norm of the convex part that is nearly zero."""
        weights = dict(selection.weights)
        pinned = [(number, lifted.kink) for number, lifted in self.lift.lifted.items() if isinstance(lifted, Pins)]
        if pinned:
            arguments = self.model.evaluate(point).arguments
            for number, norm in pinned:
                lengths = norm.value(arguments[number])
                weights[number] = (lengths <= ZERO_NORM * max(1.0, largest(lengths)))[:, None].astype(float)
        return Selection(weights)

    def measure(self) -> bool:
        """Evaluate the majorant and the Lagrangian's gradient. False outside the domain."""
        lift = self.lift
        self.evaluation = evaluation = for_newton(self.model, lift.majorant(self.selection, self.sides), self.point)
        self.budget.products += 2
        if not np.isfinite(evaluation.values).all():
            return False
        self.rows, self.sizes = evaluation.values[1:], np.abs(self.point) + lift.scale
        self.weights = np.concatenate([[1.0], self.multipliers])
        self.jacobian = evaluation.gradients
        self.floors = ROW_ROUNDING * finite(absolute_times(self.jacobian, np.abs(self.point) + self.resolution)[1:])
        # Terms whose slopes cancel, as in a capped norm, still add rounding to the value.
        cancelling = lift.tape.output.absolute(np.abs(evaluation.entries))[1:]
        shares = np.full(len(cancelling), 0.1 * ROW_ROUNDING)
        if lift.separable_l1.stages and (count := np.count_nonzero(evaluation.entries)) > LONG_SUM:
            # A sum of many equal caps has a rounding error of one sign, and no step can mend a row with no slope.
            is_level = absolute_times(self.jacobian, ~self.held * 1.0)[1 : 1 + len(shares)] == 0
            shares[is_level] = count * EPSILON / 4
        self.floors[: len(cancelling)] += shares * finite(cancelling)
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
            self.active, self.equations = self.active | violated, None
        if self.equations is None and self.held.any():
            self._release_for_weak_rows()
        if self._inherited and isinstance(self.jacobian, np.ndarray):
            self.equations, self.moved = Condensed(*self._inherited, self.jacobian[1:][self.active]), SMALL_MOVE
        self._inherited = None
        return True

    def _release_for_weak_rows(self) -> None:
        """Free the unknowns that a weak row needs. In `x <= 1e9 * y`, y lies just off its bound, yet looks
        held by it."""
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
        """Give each lifted maximum an active row. Without one it would be unbounded below."""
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
        noise = 1e-13 * largest(self.terms[free])
        if self.equations is not None and np.count_nonzero(np.abs(self.gradient[free]) > room):
            sizes = self.sizes.copy()
            sizes[self.logarithmic] = self.point[self.logarithmic]
            rounding = 2 * EPSILON * self.equations.terms(sizes[free])
            room, noise = room + rounding, max(noise, largest(rounding))
        # A slope whose own terms are all rounding stops falling at the rounding of the largest slopes.
        last, self._residual = self._residual, largest(self.gradient[free])
        is_spent = 0.7 * last < self._residual <= noise
        return bool((np.abs(self.gradient[free]) <= room).all()) or self.moved < 1e-13 or is_spent

    def is_flat(self) -> Mask:
        """The tight inequalities with no slope in any free unknown, so that no equation sets their multipliers."""
        if not self.lift.separable_l1.stages:
            return np.zeros(len(self.rows), bool)
        is_tight = self.active | (self.rows >= -self.floors)
        return is_tight & ~self.lift.equality & (absolute_times(self.jacobian, ~self.held * 1.0)[1:] == 0)

    def raise_flat_multipliers(self) -> None:
        """Raise the multipliers of flat rows until no unknown would leave its breakpoint, if that harms no other
        unknown."""
        excess = (np.abs(self.gradient) - self.strengths) * (self.has_l1 & (self.sides == 0))
        leaving = np.flatnonzero(excess > 0)
        if not len(leaving) or not (is_flat := self.is_flat()).any():
            return
        lift, weights = self.lift, np.concatenate([[0.0], is_flat])
        slopes = weights @ self.jacobian
        strengths = lift.separable_l1.strengths(self.evaluation.adjoints(weights, False), lift.spans, lift.size)
        rates = strengths[leaving] - np.sign(self.gradient[leaving]) * slopes[leaving]
        if (rates > 0).any() and (strengths >= np.abs(slopes)).all():
            rise = (1 + SLOPE_SHARE) * float((excess[leaving] / rates)[rates > 0].max())
            self.multipliers, self.weights = self.multipliers + rise * is_flat, self.weights + rise * weights
            self.gradient, self.strengths = self.gradient + rise * slopes, self.strengths + rise * strengths
            if (is_flat & ~self.active).any():
                self.active, self.equations = self.active | is_flat, None

    @property
    def is_definite(self) -> bool:
        """Whether the last factorisation showed the Hessian to be positive definite on the free unknowns."""
        return isinstance(self.equations, Condensed)

    def release(self) -> bool:
        """Free the held unknowns along which the Lagrangian falls. False if there are none."""
        kink_weights = self.strengths * (self.sides == 0)
        room = kink_weights + 10 * SLOPE_SHARE * (self.terms + kink_weights) + 1e-15
        rises = self.held & (self.point < self.upper) & (self.gradient < -room)
        falls = self.held & (self.point > self.lower) & (self.gradient > room)
        if not (rises.any() or falls.any()):
            return False
        self.sides = np.where(self.sides == 0, rises * 1.0 - falls, self.sides)
        self.held, self.equations, self.moved = self.held & ~rises & ~falls, None, np.inf
        return True

    def reduced(self, free: Mask, active: Mask) -> tuple[Matrix, Matrix]:
        """The Lagrangian's Hessian and the rows' Jacobian, on these unknowns and rows."""
        columns = np.flatnonzero(free)
        jacobian = take_columns(take_rows(self.jacobian, np.flatnonzero(active) + 1), columns)
        return self.evaluation.hessian(self.weights, columns), jacobian

    def lifted_multipliers(self) -> dict[int, Floats]:
        return self.lift.by_piece(self.multipliers)
