"""The convex model of a merit function at a point of the lift, as a program that OSQP or Clarabel can take."""

from dataclasses import dataclass, replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, finite
from dcsolve.algebra.matrix import Block, assemble_sparse, diagonal, patterned, scale_columns, scale_rows
from dcsolve.algebra.sparse import Sparse
from dcsolve.inner.convex.convex_part import convex_part
from dcsolve.inner.convex.structure import Structure
from dcsolve.model.lifted_kinks import ConeRows
from dcsolve.model.merit import Merit
from dcsolve.tape.evaluation import TapeEvaluation

REGION_WEIGHT = 1e4
"""The weight of the exact penalty that keeps a point in the region of its selected pieces."""
STEEPEST = 1e8
"""The stand-in for an infinite slope."""
LIFTED_SHARE = 1e-4
"""The weight of lifted unknowns in the proximal term. It is small, so that they follow the other unknowns freely."""


@dataclass
class Cones:
    """Consecutive runs of `width` entries of `matrix @ v + offset`, each in a cone.

    With no `power`, a run is (t, a) with |a| <= t. Otherwise it is (w, 1, u) with |u| ** power <= w.
    """

    matrix: Sparse
    offset: Floats
    width: int
    power: float | None = None


@dataclass
class ConvexProgram:
    """Minimise `v @ hessian @ v / 2 + costs @ v` subject to `lower <= matrix @ v <= upper` and the cones."""

    hessian: Sparse
    costs: Floats
    matrix: Sparse
    lower: Floats
    upper: Floats
    cones: list[Cones]
    sizes: Floats | None = None
    """For an exact model, the magnitudes of the current point. The first unknowns are a step from that point."""


@dataclass
class Penalty:
    """The merit on the lift's rows. Those that are neither `elastic` nor of a `Region` are hard constraints."""

    merit: Merit
    structure: Structure
    elastic: Mask

    def __post_init__(self) -> None:
        self.shift = np.zeros(len(self.elastic))
        self.shift[: len(self.merit.shift)] = self.merit.shift
        self.shift *= self.elastic

    def excess(self, rows: Floats) -> Floats:
        shifted = rows + self.shift
        return np.where(self.structure.lift.equality, np.abs(shifted), np.maximum(shifted, 0.0))

    def value(self, values: Floats) -> float:
        """Infinite outside the domain."""
        if not np.isfinite(values).all():
            return np.inf
        excess = self.excess(values[1:])
        regions = REGION_WEIGHT * excess[self.structure.is_region].sum()
        return float(values[0] + self.merit.rho * (excess[self.elastic] ** self.merit.power).sum() + regions)


class ConvexModel:
    """Linearised rows, the convex part of the Lagrangian's Hessian, and a proximal term.

    The program's unknowns are the step, the excesses of the elastic rows, and the residuals of the sums of squares that
    stay factored. Its rows are the lift's, the bounds, and those that define the further unknowns.
    """

    def __init__(
        self, evaluation: TapeEvaluation, penalty: Penalty, multipliers: Floats, lower: Floats, upper: Floats
    ) -> None:
        structure = penalty.structure
        self.evaluation, self.penalty, self.lift = evaluation, penalty, structure.lift
        self.bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self.room = (lower - evaluation.point)[self.bounded], (upper - evaluation.point)[self.bounded]
        jacobian = patterned(evaluation.jacobian)
        slopes = finite(jacobian.values, STEEPEST)
        self.jacobian = jacobian.with_values(slopes * np.concatenate([[True], ~structure.is_cone])[jacobian.rows])
        self.curvature = convex_part(evaluation.curvatures(np.concatenate([[1.0], multipliers])), self.lift.size)
        self.is_exact = structure.is_quadratic and self.curvature.is_whole
        self.units = self.lift.scale if self.is_exact else self.lift.scale + np.abs(evaluation.point)
        self.metric = np.where(np.arange(self.lift.size) < self.lift.inputs, 1.0, LIFTED_SHARE)

    def step(self, unknowns: Floats) -> Floats:
        return unknowns[: self.lift.size] * self.units

    def linear(self, step: Floats) -> Floats:
        return self.evaluation.values + self.jacobian @ step

    def predicted(self, step: Floats) -> float:
        """The model's value, without the proximal term."""
        return self.penalty.value(self.linear(step)) + 0.5 * float(step @ self.curvature.times(step))

    def program(self, proximity: float, values: Floats) -> ConvexProgram:
        """`values` are those of the outputs at a zero step."""
        lift, penalty, draft = self.lift, self.penalty, _Draft()
        hessian = self._in_units(patterned(scale_rows(self.units, self.curvature.matrix)))
        draft.unknowns(self._in_units(self.jacobian.window(0, 1)).toarray()[0], proximity * self.metric)
        draft.curvatures.append((0, 0, hessian))
        limits = np.where(penalty.structure.is_cone, np.inf, -values[1:] - penalty.shift)
        rows = self._in_units(self.jacobian.window(1, len(values)))
        draft.rows([(0, rows)], np.where(lift.equality, limits, -np.inf), limits)
        draft.rows([(0, Sparse.selection(self.bounded, lift.size))], *(r / self.units[self.bounded] for r in self.room))
        self._add_excesses(draft, penalty.elastic, penalty.merit.power, penalty.merit.rho)
        self._add_excesses(draft, penalty.structure.is_region, 1.0, REGION_WEIGHT)
        for outer, weights in self.curvature.factors:
            zeros = np.zeros(len(weights))
            residuals = draft.unknowns(zeros, weights)
            draft.rows([(0, self._in_units(outer)), (residuals, -Sparse.identity(len(zeros)))], zeros, zeros)
        for number, tap in self.evaluation.taps:
            if type(tap) is ConeRows:
                runs = np.column_stack([tap.heights, tap.entries])
                slopes = self._in_units(patterned(self.evaluation.jacobians.arguments[number]).take_rows(runs.ravel()))
                draft.cones.append(Cones(slopes, self.evaluation.arguments[number][runs.ravel()], runs.shape[1]))
        return replace(draft.finished(), sizes=np.abs(self.evaluation.point) / self.units if self.is_exact else None)

    def _in_units(self, matrix: Sparse) -> Sparse:
        return patterned(scale_columns(matrix, self.units))

    def _add_excesses(self, draft: "_Draft", marked: Mask, power: float, rho: float) -> None:
        """For a power above 1, an excess is scaled so that its weight is 1, since rho may be enormous."""
        if not marked.any():
            return
        rows, unit = np.flatnonzero(marked), 1.0 if power == 1 else rho ** (-1 / power)
        entries = np.full(len(rows), -unit)
        if power == 1:
            mirrored = rows[self.lift.equality[rows]]
            rows, entries = np.concatenate([rows, mirrored]), np.concatenate([entries, np.ones(len(mirrored))])
        count, zeros = len(rows), np.zeros(len(rows))
        first = draft.unknowns(zeros + rho * (power == 1), zeros + 2 * (power == 2))
        draft.blocks.append((0, first, Sparse.selection(rows, len(marked), entries).T))
        if power == 1:
            draft.rows([(first, Sparse.identity(count))], zeros, zeros + np.inf)
        elif power != 2:
            heights, each = draft.unknowns(zeros + 1, zeros), np.arange(count)
            places = np.concatenate([3 * each, 3 * each + 2]), np.concatenate([heights + each, first + each])
            runs = Sparse.from_entries(*places, np.ones(2 * count), (3 * count, draft.width))
            draft.cones.append(Cones(runs, np.tile([0.0, 1.0, 0.0], count), 3, power))


class _Draft:
    """A program that is being put together."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self.costs: list[Floats] = []
        self.curvatures: list[Block] = []
        self.blocks: list[Block] = []
        self.limits: list[tuple[Floats, Floats]] = []
        self.cones: list[Cones] = []

    def unknowns(self, costs: Floats, curvatures: Floats) -> int:
        """Add unknowns, and return the index of the first."""
        first, self.width = self.width, self.width + len(costs)
        self.costs.append(costs)
        self.curvatures.append((first, first, diagonal(curvatures)))
        return first

    def rows(self, blocks: list[tuple[int, Sparse]], lower: Floats, upper: Floats) -> None:
        self.blocks += [(self.height, column, block) for column, block in blocks]
        self.limits.append((lower, upper))
        self.height += len(lower)

    def finished(self) -> ConvexProgram:
        hessian = assemble_sparse((self.width, self.width), self.curvatures)
        matrix = assemble_sparse((self.height, self.width), self.blocks)
        lower, upper = map(np.concatenate, zip(*self.limits, strict=True))
        return ConvexProgram(hessian, np.concatenate(self.costs), matrix, lower, upper, self.cones)
