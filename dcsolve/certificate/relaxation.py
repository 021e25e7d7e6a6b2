"""The convex relaxation of a leaf: an undecided kink may exceed its pieces, and an input may rise and fall at once.

Its dual is the test of the leaf. So solving it gives weights that pass, or a direction that shows where to split.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, largest, scatter
from dcsolve.algebra.matrix import Block, assemble_sparse, row_maxima, sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.certificate.balance import balance, mendable
from dcsolve.certificate.cones import Cone
from dcsolve.certificate.directions import tightened
from dcsolve.certificate.repair import settle
from dcsolve.certificate.scaling import ScaledLeaves
from dcsolve.checker.descent import improves
from dcsolve.checker.leaf import Residuals
from dcsolve.checker.linearisation import IN, OUT

CUT_ROUNDS = 60
RESCALINGS = (1e-9, 1e-9, 1e-40)
"""For each further try, the least allowance that a column is scaled by, as a share of the largest."""


@dataclass
class Part:
    """The columns to be judged, the rows whose weights may be chosen, and the weights to start from."""

    columns: Mask
    rows: Mask
    weights: Floats


@dataclass
class Finding:
    """The solution of a relaxation."""

    weights: Floats
    failures: Mask
    """The columns of the part that these weights fail in."""
    direction: Floats
    changes: Floats = field(default_factory=lambda: np.zeros(0))
    """How far each piece moves."""
    gaps: Floats = field(default_factory=lambda: np.zeros(0))
    """For each kink, by how much the relaxation differs from the true kink along the direction."""

    @property
    def holds(self) -> bool:
        return not self.failures.any()


class Relaxation:
    """The cone of one leaf.

    Its columns are the rise of each input, and each kink; the fall of each input; a threshold for each kink and an
    excess for each piece, which only sums of several pieces use; and a margin for `strict_direction`.

    Its rows are those of the local model, a sum for each kink, and the tangents that bound norms.
    """

    def __init__(self, leaves: ScaledLeaves, decisions: Indices, part: Part, expired: Callable[[], bool]) -> None:
        self.leaves, self.decisions, self.part, self.expired = leaves, decisions, part, expired
        local = self.local = leaves.local
        n, owner, self.height = local.n, local.owner, len(part.rows)
        up, down = leaves.sides(decisions)
        is_kink = part.columns[n:] & local.is_coupled
        self.is_norm = is_kink & (local.order > 0) & ~leaves.is_constant
        # A kink that is only ever subtracted needs no epigraph. It is free until it is decided, and then linear.
        is_top = is_kink & (local.order == 0)
        is_lifted = is_top & local.signs[0]
        is_sum = is_lifted & (local.slots > 1)
        is_kinked = scatter(leaves.pattern.columns, np.abs(up.matrix.values + down.matrix.values), local.width)[:n] > 0
        self.is_smooth = up.is_possible & down.is_possible & ~is_kinked
        rises, falls = up.is_possible & part.columns[:n], down.is_possible & part.columns[:n] & ~self.is_smooth
        has_excess = is_sum[owner] & (decisions != OUT)
        self.is_live = np.concatenate([rises, is_top | self.is_norm, falls, is_sum, has_excess, [False]])
        self.is_free = np.concatenate(
            [self.is_smooth, is_top, np.zeros(n, bool), is_sum, np.zeros(len(owner) + 1, bool)]
        )
        self.units = np.concatenate([self.leaves.units, self.leaves.units, self.leaves.units[n:][owner], [1.0]])
        self.is_unknown = np.concatenate([part.rows, is_sum])
        self.is_unknown[local.rows : self.height] &= is_lifted[owner]
        self.is_equality = np.concatenate([local.equality, decisions == IN, is_sum])
        falling = down.matrix.kept(down.matrix.columns < n)
        self.model = assemble_sparse((self.height, len(self.units)), [(0, 0, up.matrix), (0, local.width, falling)])
        self.blocks: list[Block] = [(0, 0, self.model), (0, 0, self._epigraphs(is_lifted, is_sum))]
        self.spread: list[Sparse] = []
        """For each round of cuts, the weights that a unit multiplier of each puts on the pieces."""
        is_decided = np.bincount(owner[decisions == IN], minlength=local.kinks) == local.slots
        self._bound(is_top & ~is_lifted & is_decided, (decisions == IN).astype(float), exact=True)

    def _epigraphs(self, is_lifted: Mask, is_sum: Mask) -> Sparse:
        """The rows that bound each kink below.

        A maximum is at least each piece. A sum of m pieces is m thresholds plus the excesses of its pieces over that
        threshold.
        """
        local, owner = self.local, self.local.owner
        thresholds, excesses = local.width + local.n, 2 * local.width
        single, several = np.flatnonzero((is_lifted & ~is_sum)[owner]), np.flatnonzero(is_sum[owner])
        sums = np.flatnonzero(is_sum)
        entries: list[tuple[Indices, Indices, float | Indices]] = [
            (local.rows + single, local.n + owner[single], -1.0),
            (local.rows + several, thresholds + owner[several], -1.0),
            (local.rows + several, excesses + several, -1.0),
            (self.height + owner[several], excesses + several, 1.0),
            (self.height + sums, thresholds + sums, local.slots[sums]),
            (self.height + sums, local.n + sums, -1.0),
        ]
        rows, columns, values = zip(*((r, c, v * np.ones(len(r))) for r, c, v in entries), strict=True)
        shape = self.height + local.kinks, len(self.units)
        return Sparse.from_entries(np.concatenate(rows), np.concatenate(columns), np.concatenate(values), shape)

    def cut(self, norms: Mask, changes: Floats, exact: bool = False) -> None:
        """Bound these norms below by their tangents at `changes`, or with `exact` equate them to those tangents."""
        local, owner = self.local, self.local.owner
        if not norms.any():
            return
        normals = np.sign(changes) * (np.abs(changes) / (largest(changes) or 1.0)) ** (local.order[owner] - 1)
        self._bound(norms, normals / np.maximum(self.leaves.dual_norms(normals), 1e-300)[owner], exact)

    def _bound(self, chosen: Mask, shares: Floats, exact: bool) -> None:
        """Add a row for each chosen kink: its pieces, in these shares, add up to at most it, or exactly to it."""
        local, owner = self.local, self.local.owner
        if not chosen.any():
            return
        kinks, pieces = np.flatnonzero(chosen), np.flatnonzero(chosen[owner] & (shares != 0))
        rows = np.searchsorted(kinks, owner[pieces])
        spread = Sparse.from_entries(rows, local.rows + pieces, shares[pieces], (len(kinks), self.height))
        first, own = len(self.is_unknown), Sparse.selection(local.n + kinks, len(self.units), -np.ones(len(kinks)))
        self.blocks += [(first, 0, sparse(spread @ self.model)), (first, 0, own)]
        self.spread.append(spread)
        self.is_unknown = np.append(self.is_unknown, np.ones(len(kinks), bool))
        self.is_equality = np.append(self.is_equality, np.full(len(kinks), exact))
        if exact:
            self.is_free[local.n + kinks] = True
            self.is_norm = self.is_norm & ~chosen

    def solve(self, one_tuple: bool = False) -> Finding:
        leaves, local, part = self.leaves, self.local, self.part
        fixed, pieces = np.where(part.rows, 0.0, part.weights), part.weights[local.rows :]
        cost, units, rescalings = fixed @ self.model, self.units, 0
        y = np.concatenate([part.weights, (part.weights @ self.model)[local.n : local.width]])
        if self.is_norm.any():
            seeds = np.sign(pieces) * np.abs(pieces) ** (1 / (np.maximum(local.order[local.owner], 1.01) - 1))
            self.cut(self.is_norm & (leaves.dual_norms(pieces) > 0), seeds)
        found: Finding | None = None
        for _ in range(CUT_ROUNDS):
            y, z = self._solve_cone(cost, units, y)
            weights, residuals = settle(
                leaves, self.decisions, fixed + self._weights(y), part.rows, part.columns, one_tuple
            )
            weights, residuals = self._balanced(weights, residuals, one_tuple)
            finding = self._finding(weights, residuals.failures & part.columns, z)
            if finding.holds:
                if not len(enormous := leaves.enormous(weights)):
                    return finding
                finding.failures = part.columns
                if not self.is_unknown[enormous].any():
                    break
                self.is_unknown[enormous], y = False, 0 * y
                continue
            if found is None and improves(local, finding.direction):
                found = finding
            if self.expired() or (found is None and not self._cut_off(finding) and not self._is_near(residuals)):
                break
            if found is not None or not (self.is_norm & (finding.gaps > 0)).any():
                if rescalings == len(RESCALINGS) or not self._is_near(residuals):
                    break
                rescalings, units = rescalings + 1, self._tolerant_units(residuals, RESCALINGS[rescalings])
        return found or finding

    def _balanced(self, weights: Floats, residuals: Residuals, one_tuple: bool) -> tuple[Floats, Residuals]:
        """The weights refined to the last digits, if that makes them pass."""
        leaves, part, sides = self.leaves, self.part, np.tile(self.part.columns, (2, 1))
        fails = (residuals.failures & part.columns).any()
        if not (fails and mendable(leaves, weights, residuals, may_shift=False)[sides].all()):
            return weights, residuals

        _, changed, left = balance(
            leaves, self.decisions, weights, part.rows, sides, may_shift=False, one_tuple=one_tuple
        )
        return (weights, residuals) if (left.failures & part.columns).any() else (changed, left)

    def strict_direction(self, rows: Mask) -> Floats:
        """A direction that lowers the objective and each of these rows by a margin, if the relaxation has one."""
        margins = row_maxima(self.leaves.sizes)[: self.local.rows]
        strict = np.flatnonzero(np.append(True, rows[1:]) & (margins > 0))
        shape = self.height, len(self.units)
        self.blocks.append((0, 0, Sparse.from_entries(strict, 0 * strict + shape[1] - 1, margins[strict], shape)))
        self.is_unknown[0] = self.is_live[-1] = True
        for _ in range(CUT_ROUNDS):
            _, z = self._solve_cone(-np.eye(1, shape[1], shape[1] - 1)[0], self.units, np.zeros(0))
            finding = self._finding(self.part.weights, self.part.columns, z)
            if improves(self.local, finding.direction) or self.expired() or not self._cut_off(finding):
                break
        return finding.direction

    def _solve_cone(self, cost: Floats, units: Floats, start: Floats) -> tuple[Floats, Floats]:
        rows, columns = np.flatnonzero(self.is_unknown), np.flatnonzero(self.is_live)
        y, z = np.zeros(len(self.is_unknown)), np.zeros(len(units))
        matrix = assemble_sparse((len(y), len(z)), self.blocks).take_rows(rows).take_columns(columns).pruned()
        start = np.append(start, np.zeros(len(y) - len(start)))
        cone = Cone(matrix, self.is_equality[rows], self.is_free[columns])
        y[rows], z[columns] = cone.solve(cost[columns], units[columns], start[rows], self.expired)
        return y, z

    def _weights(self, y: Floats) -> Floats:
        weights, first = y[: self.height].copy(), self.height + self.local.kinks
        for spread in self.spread:
            weights += y[first : first + spread.shape[0]] @ spread
            first += spread.shape[0]
        return weights

    def _finding(self, weights: Floats, failures: Mask, z: Floats) -> Finding:
        local, n, owner = self.local, self.local.n, self.local.owner
        rises, falls = z[:n], z[local.width : local.width + n]
        changes = (self.model @ z)[local.rows :]
        values = scatter(owner, changes * local.counted(changes, slice(0, len(owner)), None), local.kinks)
        order = np.maximum(local.order, 1.0)
        lengths = scatter(owner, np.abs(changes) ** order[owner], local.kinks) ** (1 / order)
        gaps = np.where(local.order > 0, lengths * (1 - 1e-13) - z[n : local.width], z[n : local.width] - values)
        both = np.append(np.minimum(rises, falls) / self.leaves.units[:n], np.zeros(local.kinks))
        gaps = np.where(local.is_coupled, gaps / self.leaves.units[n:], both[local.home[n:]])
        return Finding(
            weights,
            failures,
            tightened(self.leaves, rises - falls) if failures.any() else rises - falls,
            changes,
            np.where(gaps > 1e-14, gaps, 0.0),
        )

    def _cut_off(self, finding: Finding) -> bool:
        norms = self.is_norm & (finding.gaps > 0)
        self.cut(norms, finding.changes)
        return bool(norms.any())

    def _is_near(self, residuals: Residuals) -> bool:
        """Whether the columns that fail are so near that another scaling might mend them."""
        failed, units = residuals.failures & self.part.columns, self.leaves.units
        defects = residuals.defects[:, failed]
        scale = largest((np.maximum(residuals.terms, 1e6 * residuals.allowed) * units)[:, self.part.columns])
        return bool(((defects <= 100 * residuals.allowed[:, failed]) | (defects * units[failed] <= 1e-6 * scale)).all())

    def _tolerant_units(self, residuals: Residuals, share: float) -> Floats:
        """Units in which each column may fail by about as much as any other."""
        local, n = self.local, self.local.n
        room = np.maximum(residuals.allowed * self.leaves.units, 0.0)
        room = np.maximum(room, share * largest(room[:, self.part.columns]) or 1.0)
        rising, falling = self.leaves.units / room
        return np.concatenate([rising, falling[:n], rising[n:], rising[n:][local.owner], [1.0]])
