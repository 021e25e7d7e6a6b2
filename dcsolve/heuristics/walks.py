"""Walks: cheap local searches from many points at once, on a quadratic program within a bounded box.

Each point is a row of one array. Their number must not depend on the machine or the jobs, since the last bits of a
product depend on its shape.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask, components, norm, scatter
from dcsolve.budget import Budget
from dcsolve.heuristics.quadratic import DENSE_COLUMNS, QuadraticProgram

NOISE = 1e-11
"""A smaller change in the scaled objective, or in a scaled row, is rounding."""
KRYLOV_STEPS = 15
"""Enough for the extreme eigenvalues to about one digit, which is all that a step length needs."""
HOT, COLD = 0.5, 0.1
"""Temperatures, as fractions of the usual change by a flip."""


class Walks:
    def __init__(self, program: QuadraticProgram, lower: Floats, upper: Floats, binary: Mask, budget: Budget) -> None:
        self.program, self.lower, self.upper, self.binary, self.budget = program, lower, upper, binary, budget
        self.is_pure = bool((binary | (lower == upper)).all())
        self._by_column = program.matrix.T
        self._is_read = self._by_column.pattern.counts > 0
        self._firsts = self._by_column.pattern.starts[: len(lower)][self._is_read]

    def graduated_descent(self, random: Generator, count: int, steps: int) -> Floats:
        """Heavy-ball steps from near the centre, while a term that makes the objective convex fades away.

        For binaries that term is a multiple of x^2 - x. It ignores the rows.
        """
        program, centre, radius = self.program, (self.lower + self.upper) / 2, (self.upper - self.lower) / 2
        hessian_times = self._hessian_times
        lowest, highest = _spectrum(hessian_times, random.standard_normal((1, len(centre))))
        unit = max(-lowest, 0.1 * highest) or 1.0
        rate = min(1.0, 2.5 / (1 + max(highest, 0.0) / unit))
        at_centre = program.gradients(centre[None]) * radius
        # Each point has a random linear term of its own, which fades too. Else all would end in a few valleys.
        tilts = random.standard_normal((count, len(centre))) * np.geomspace(0.03, 2, count)[:, None]
        y = random.uniform(-1, 1, (count, len(centre))) * random.uniform(0.1, 1, (count, 1))
        velocity = np.zeros_like(y)
        for fade in np.linspace(0.8, 0, steps):
            gradient = hessian_times(y)
            gradient += at_centre
            gradient += (fade * unit) * (y + tilts)
            gradient *= rate / unit
            velocity -= gradient
            y += velocity
            velocity *= np.abs(y) < 1
            np.minimum(np.maximum(y, -1.0, out=y), 1.0, out=y)
            if self.budget.is_over():
                break
        self.budget.products += steps
        return np.clip(np.where(self.binary, np.rint(centre + radius * y), centre + radius * y), self.lower, self.upper)

    @cached_property
    def _hessian_times(self) -> Callable[[Floats], Floats]:
        """Points times the Hessian, for the box as a cube from -1 to 1, and with no squares of binaries."""
        hessian, radius = self.program.hessian, (self.upper - self.lower) / 2
        own = self.program.diagonal * self.binary * radius**2
        if isinstance(hessian, np.ndarray) and len(radius) <= DENSE_COLUMNS:
            scaled = radius[:, None] * hessian * radius - np.diag(own)
            return lambda y: y @ scaled
        return lambda y: self.program.hessian_times(y * radius) * radius - own * y

    def anneal(self, random: Generator, count: int, sweeps: int) -> Floats:
        """Simulated annealing of binaries. Those of one colour do not act on each other, so they move at once."""
        program, half = self.program, np.where(self.lower < self.upper, self.program.diagonal / 2, np.inf)
        assert program.colours
        points = np.rint(random.uniform(self.lower, self.upper, (count, len(half))))
        unit = np.abs((1 - 2 * points) * program.gradients(points) + program.diagonal / 2).mean()
        columns = points.T.copy()
        for temperature in unit * np.geomspace(HOT, COLD, sweeps):
            for which, block in program.colours:
                own = columns[which]
                moves = 1 - 2 * own
                changes = moves * (block @ columns + program.linear[which, None]) + half[which, None]
                columns[which] = own + moves * (changes < temperature * random.standard_exponential(own.shape))
            self.budget.products += 1
            if self.budget.is_over():
                break
        return columns.T.copy()

    def coordinate_descent(self, points: Floats, steps: int) -> tuple[Floats, Floats]:
        """Make the best exact move of one coordinate, again and again. It ignores the rows. The points and values."""
        program, each, points = self.program, np.arange(len(points)), points.copy()
        gradients, is_convex = program.gradients(points), (program.diagonal > 0) & ~self.binary
        inverse, middle = np.where(is_convex, 1 / program.diagonal, 0.0), (self.lower + self.upper) / 2
        for _ in range(steps):
            targets = np.where(gradients + program.diagonal * (middle - points) > 0, self.lower, self.upper)
            if is_convex.any():
                targets = np.where(is_convex, np.clip(points - inverse * gradients, self.lower, self.upper), targets)
            moves = targets - points
            changes = moves * (gradients + 0.5 * program.diagonal * moves)
            best = changes.argmin(axis=1)
            self.budget.products += 1
            if changes[each, best].min() > -1e-7 or self.budget.is_over():
                break
            points[each, best] = targets[each, best]
            gradients += moves[each, best, None] * program.columns(best)
        return points, program.values(points, gradients)

    def flip_down(self, point: Floats) -> Floats:
        """Flip the binary that gains most and keeps the rows, until none is left. The other unknowns stay."""
        program, point = self.program, point.copy()
        gradient, is_stuck = program.gradients(point[None])[0], ~self.binary | (self.lower == self.upper)
        while not self.budget.is_over():
            moves = 1 - 2 * point
            changes = np.where(is_stuck, np.inf, moves * gradient + 0.5 * program.diagonal)
            if len(program.offset):
                changes[self._violation_changes(program.rows(point[None]), moves[None])[0] > NOISE] = np.inf
            if not changes[best := changes.argmin()] < -NOISE:
                break
            point[best] += moves[best]
            gradient += moves[best] * program.columns(np.array([best]))[0]
        return point

    def tabu(self, points: Floats, random: Generator, steps: int) -> tuple[Floats, Floats]:
        """Tabu search by flips, where all unknowns are binary. The best feasible point of each walk, and its value.

        A walk may cross violated rows, at a price that rises while it is outside and falls while it is inside.
        """
        program, (count, size), each = self.program, points.shape, np.arange(len(points))
        gradients, moves, rows = program.gradients(points), 1 - 2 * points, program.rows(points)
        values = program.values(points, gradients)
        half = np.where(self.lower < self.upper, program.diagonal / 2, np.inf)
        best, lowest = moves.copy(), np.full(count, np.inf)
        prices = np.full(count, np.abs(moves * gradients + program.diagonal / 2).mean() or 1.0)
        shortest = 1 + (random.uniform(0, 0.08, count) * size).astype(int)
        free_from = np.zeros(points.shape, np.int32)
        jitter = 1e-9 * random.uniform(0, 1, points.shape)  # breaks ties differently in each walk
        for step, extra in enumerate(random.integers(0, max(2, min(10, size // 3)), (steps, count))):
            changes = moves * gradients + half
            costs, is_inside = changes + jitter, np.True_
            if rows.size:
                rows = program.rows((1 - moves) / 2)
                is_inside = self._excess(rows, program.equality).max(axis=1) <= NOISE
                prices = np.clip(prices * np.where(is_inside, 0.9, 1.05), 1e-6, 1e9)
                costs += prices[:, None] * self._violation_changes(rows, moves)
            if (is_record := is_inside & (values < lowest - NOISE)).any():
                best[is_record], lowest[is_record] = moves[is_record], values[is_record]
            costs[free_from > step] = 1e300
            picks = costs.argmin(axis=1)
            values = values + changes[each, picks]
            taken = moves[each, picks]
            gradients += taken[:, None] * program.columns(picks)
            moves[each, picks], free_from[each, picks] = -taken, step + 1 + shortest + extra
            self.budget.products += 3 if rows.size else 1
            if self.budget.is_over():
                break
        return (1 - best) / 2, lowest

    def reassign(self, groups: Indices, random: Generator, count: int, steps: int) -> tuple[Floats, Floats]:
        """Tabu search where each group has one binary on, by moving that to another. It returns what `tabu` does."""
        program, each, size = self.program, np.arange(count), len(groups)
        sizes, table, half = np.bincount(groups), program.columns(np.arange(size)), program.diagonal / 2
        picked = groups.argsort()[sizes.cumsum() - sizes + random.integers(sizes, size=(count, len(sizes)))]
        points = (picked[:, groups] == np.arange(size)).astype(float)
        gradients = program.gradients(points)
        values = program.values(points, gradients)
        best, lowest, free_from = points.copy(), values.copy(), np.zeros(points.shape, np.int32)
        longest = 3 + (random.uniform(0.1, 0.5, count) * len(sizes)).astype(int)
        for step in range(steps):
            current = picked[:, groups]
            changes = gradients + half - (gradients - half)[each[:, None], current] - table[current, np.arange(size)]
            is_barred = (free_from > step) & (values[:, None] + changes >= lowest[:, None] - NOISE)
            jitter = 1e-9 * random.random(points.shape)
            picks = np.where(is_barred | (points > 0), np.inf, changes + jitter).argmin(axis=1)
            left = current[each, picks]
            values, gradients = values + changes[each, picks] * (left != picks), gradients + table[picks] - table[left]
            points[each, left], points[each, picks], picked[each, groups[picks]] = 0.0, 1.0, picks
            free_from[each, left] = step + 2 + random.integers(longest)
            is_record = values < lowest - NOISE
            best[is_record], lowest[is_record] = points[is_record], values[is_record]
            self.budget.products += 2
            if self.budget.is_over():
                break
        return best, lowest

    def crossed(self, point: Floats, others: Floats) -> Floats:
        """Partition crossover, for sparse problems without rows: take each part of another point that gains.

        The binaries in which two points differ fall into parts that do not act on each other. So do those in which
        they agree, which matters for a cut, since its mirror image is the same cut.
        """
        program, (first, second) = self.program, self.program.hessian.nonzero()
        for other in [*others, *(1 - others)]:
            moves = (other - point) * (self.lower < self.upper)
            is_link = (moves[first] != 0) & (moves[second] != 0)
            parts = components(len(point), first[is_link], second[is_link])
            changes = scatter(parts, moves * program.gradients((point + moves / 2)[None])[0], len(point))
            point = point + moves * (changes[parts] < -NOISE)
        self.budget.products += len(others)
        return point

    def _violation_changes(self, rows: Floats, moves: Floats) -> Floats:
        """By how much each single move would raise the total violation."""
        entries, changes = self._by_column, np.zeros(moves.shape)
        if len(self._firsts):
            equality = self.program.equality
            after = self._excess(
                rows[:, entries.columns] + moves[:, entries.rows] * entries.values, equality[entries.columns]
            )
            after -= self._excess(rows, equality)[:, entries.columns]
            changes[:, self._is_read] = np.add.reduceat(after, self._firsts, axis=1)
        if len((program := self.program).curved):
            before, equality = rows[:, program.curved].T[..., None], program.equality[program.curved, None, None]
            halves = program.curvatures.diagonal(axis1=1, axis2=2)[:, None] / 2
            after = before + moves * program.curved_gradients((1 - moves) / 2) + halves
            changes += (self._excess(after, equality) - self._excess(before, equality)).sum(axis=0)
        return changes

    @staticmethod
    def _excess(rows: Floats, equality: Mask) -> Floats:
        return np.maximum(rows, -rows * equality)


def _spectrum(times: Callable[[Floats], Floats], start: Floats) -> tuple[float, float]:
    """Estimates of the least and the largest eigenvalue, from a Krylov space."""
    basis, images = start / norm(start[0]), start[:0]
    for _ in range(KRYLOV_STEPS):
        images = np.vstack([images, times(basis[-1:])])
        fresh = images[-1] - (basis @ images[-1]) @ basis
        if not norm(fresh) > 1e-6 * norm(images[-1]):
            break
        basis = np.vstack([basis, fresh / norm(fresh)])
    values = np.linalg.eigvalsh(images @ basis[: len(images)].T)
    return float(values[0]), float(values[-1])
