"""`batched-splitting`: ADMM from many random points at once, where rows put lower bounds on norms.

It runs once, on a quadratic under affine rows and limits on the norms of dense affine maps, as in beamforming. Each
step is one product and a projection on spheres (Huang and Sidiropoulos, 2016).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import dense
from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.search import Departure
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.tape.tape import Stage

MOST_UNKNOWNS, MOST_ENTRIES, DENSITY = 300, 1_000, 0.3
"""MOST_ENTRIES is for all the maps together. Some map must read DENSITY of the unknowns: sparse ones have other
moves."""
POINTS, STEPS, WORK = 80, 300, 100
"""The points and steps for each penalty, and the work of all of them in evaluations of the model."""
RHOS = (1.7, 2.2, 3.2)
"""The penalties, as multiples of the objective's curvature. Under a weak one the points wander, and under a strong
one they settle at once."""
SOLVES = 2


class BatchedSplitting(Heuristic):
    name = "batched-splitting"

    def opening(self, first: Outcome, origin: Floats, random: Generator) -> Iterator[Outcome]:
        if not self.search.is_unstructured or (program := ShellProgram.of(self.model)) is None:
            return
        ends: list[tuple[float, Floats]] = []
        for rho in RHOS:
            if self.search.budget.is_over():
                return
            ends += program.best_end(rho, random)
        self.search.budget.products += WORK
        for _, point in sorted(ends, key=lambda end: end[0])[:SOLVES]:
            found = self.search.solve_from(Departure(self.model.clip(point * self.model.scale), 1e-4), random)
            self.has_swept |= found.is_kkt_point and not first.improves_on(found, 1e-6)
            yield found


@dataclass
class ShellProgram:
    """Minimise `x @ hessian @ x / 2 + linear @ x`, with each group of `matrix @ x + offset` between two lengths.

    The last groups are single entries, whose limits are on their signed values.
    """

    hessian: Floats
    linear: Floats
    matrix: Floats
    offset: Floats
    firsts: Indices
    limits: Floats
    norms: int
    """How many groups are norms. The single entries follow them."""

    @classmethod
    def of(cls, model: Model) -> "ShellProgram | None":
        """The model in this form, with its unknowns in units of their scale; None if it has another form."""
        tape, n = model.tape, model.size
        entries = model.rows + sum(stage.argument.size for stage in tape.stages)
        if n > MOST_UNKNOWNS or entries > MOST_ENTRIES or not (model.rows and tape.stages):
            return None
        if not all(stage.argument.reads_only_inputs for stage in tape.stages):
            return None
        outputs = np.zeros((model.rows + 1, tape.length))
        for source, row, column, block in tape.output.terms:
            first = column + (tape.stages[source].span.start if source >= 0 else 0)
            outputs[row : row + block.shape[0], first : first + block.shape[1]] += dense(block)
        lengths = [part for stage in tape.stages for part in _lengths(stage, n)]
        shells, planes = [], []
        for weights, constant, is_equality in zip(outputs[1:], tape.output.offset[1:], model.equality[1:], strict=True):
            if not weights[n:].any():
                planes.append((np.append(weights[:n], constant)[None], 0.0 if is_equality else -np.inf, 0.0))
            elif weights[:n].any() or (found := _joined(lengths, weights[n:])) is None:
                return None
            else:
                (table, degree), sign = found, np.sign(weights[n:].sum())
                radius = max(-sign * constant, 0.0) ** (1 / degree)
                shells.append(
                    (table, radius * (is_equality or sign < 0), radius if is_equality or sign > 0 else np.inf)
                )
        if not any(low > 0 and np.count_nonzero(table[:, :n].any(axis=0)) >= DENSITY * n for table, low, _ in shells):
            return None
        for j in np.flatnonzero(np.isfinite(model.lower) | np.isfinite(model.upper)).tolist():
            planes.append((np.eye(1, n + 1, j), model.lower[j], model.upper[j]))
        if (objective := _objective(model, lengths, outputs[0])) is None:
            return None
        tables, low, high = zip(*shells, *planes, strict=True)
        units = np.array([np.linalg.norm(table[:, :n] * model.scale) / len(table) ** 0.5 or 1.0 for table in tables])
        table = np.vstack([table / unit for table, unit in zip(tables, units, strict=True)])
        firsts = np.cumsum([0, *map(len, tables[:-1])])
        hessian, linear = objective[0] * np.outer(model.scale, model.scale), objective[1] * model.scale
        limits = np.array([low, high]) / units
        return cls(hessian, linear, table[:, :n] * model.scale, table[:, n], firsts, limits, len(shells))

    def best_end(self, rho: float, random: Generator) -> list[tuple[float, Floats]]:
        """The least merit and its point, unless this penalty is too weak for a concave objective."""
        matrix, offset, gram = self.matrix, self.offset[:, None], self.matrix.T @ self.matrix
        rho *= (np.linalg.norm(self.hessian, 2) or 1.0) * len(gram) / gram.trace()
        system = self.hessian + rho * gram
        if not (values := np.linalg.eigvalsh(system))[0] > 1e-10 * values[-1]:
            return []
        response, base = np.linalg.solve(system, rho * matrix.T), np.linalg.solve(system, -self.linear)[:, None]
        z = random.normal(size=(len(matrix), POINTS)) * self.limits[0, : self.norms].max()
        u = np.zeros_like(z)
        for _ in range(STEPS):
            x = base + response @ (z - u - offset)
            z = self._projected(moved := matrix @ x + offset + u)
            u = moved - z
        misses = np.abs(self._projected(mapped := matrix @ x + offset) - mapped)
        merits = (x * (self.hessian @ x / 2 + self.linear[:, None])).sum(axis=0)
        merits = np.nan_to_num(merits + 2 * rho * (misses * (np.abs(u) + misses)).sum(axis=0), nan=np.inf)
        return [(merits.min(), x[:, merits.argmin()])] if merits.min() < np.inf else []

    def _projected(self, points: Floats) -> Floats:
        """The nearest points within the limits. Each point is a column."""
        norms, (low, high) = self.norms, self.limits[:, :, None]
        end = self.firsts[norms] if norms < len(self.firsts) else len(points)
        widths, squares = np.diff(np.append(self.firsts[:norms], end)), points[:end] ** 2
        if (widths == widths[0]).all():  # which is faster
            sums = squares.reshape(norms, widths[0], -1).sum(axis=1)
        else:
            sums = np.add.reduceat(squares, self.firsts[:norms])
        lengths = np.sqrt(sums) + 1e-300
        factors = np.minimum(np.maximum(lengths, low[:norms]), high[:norms]) / lengths
        stretched = points[:end] * factors.repeat(widths, axis=0)
        return stretched if end == len(points) else np.vstack([stretched, points[end:].clip(low[norms:], high[norms:])])


Length = tuple[Floats, float]
"""An affine map with its offset as a last column, and the power of its length that is taken."""


def _lengths(stage: Stage, n: int) -> list[Length | None]:
    """For each output of the stage, its length; or None if it is neither a norm nor a sum of squares."""
    operation = stage.operation
    form, is_norm = operation.as_quadratic(), (kink := operation.as_kink()) and kink.is_euclidean
    if not (is_norm or (form and form.is_sum_of_squares)):
        return [None] * operation.size
    table = np.column_stack([dense(stage.argument.matrix(n)), stage.argument.offset])
    return [(part, 1.0 if is_norm else 2.0) for part in np.split(table, operation.size)]


def _joined(lengths: list[Length | None], weights: Floats) -> Length | None:
    """The magnitude of a weighted sum of outputs as one length, if it is one norm, or squares of one sign."""
    used = np.flatnonzero(weights)
    parts = [part for k in used if (part := lengths[k]) and (len(used) == 1 or part[1] == 2)]
    if len(parts) < len(used) or abs(np.sign(weights).sum()) < len(used):
        return None
    degree = parts[0][1]
    tables = [abs(weights[k]) ** (1 / degree) * table for k, (table, _) in zip(used, parts, strict=True)]
    return np.vstack(tables), degree


def _objective(model: Model, lengths: list[Length | None], weights: Floats) -> tuple[Floats, Floats] | None:
    """The objective's Hessian, and its gradient at zero. A lone norm is replaced by its square."""
    n, stages = model.size, model.tape.stages
    if all(stage.operation.as_quadratic() for stage in stages if weights[stage.span].any()):
        evaluation, seed = model.evaluate(np.zeros(n)), np.eye(1, model.rows + 1)[0]
        hessian = dense(evaluation.hessian(seed, np.arange(n)))
        return None if weights[:n].any() and not hessian.any() else (hessian, evaluation.gradient(seed))
    if weights[:n].any() or (found := _joined(lengths, weights[n:])) is None:
        return None
    products = np.sign(weights.sum()) * found[0][:, :n].T @ found[0]
    return products[:, :n], products[:, n]
