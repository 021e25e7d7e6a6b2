"""Units for the linear algebra of a proof search, taken from the data. No verdict depends on them."""

from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.algebra.sparse import Sparse
from dcsolve.checker.leaf import Leaves
from dcsolve.checker.linearisation import Linearisation

GEOMETRIC_SWEEPS, RUIZ_SWEEPS = 8, 3


def column_units(rows: Indices, columns: Indices, values: Floats, start: Floats) -> Floats:
    """Factors for the columns of a matrix, with which each row can be scaled to entries near 1.

    Geometric means undo any change of units. Maxima then remove the influence of entries that are only rounding.
    """
    is_entry = (values != 0) & np.isfinite(values)
    rows, columns, logs = rows[is_entry], columns[is_entry], np.log(np.abs(values[is_entry]))
    height, width, across = int(rows.max(initial=0)) + 1, len(start), np.log(start)
    row_counts, counts = (np.bincount(lines, minlength=size) for lines, size in ((rows, height), (columns, width)))
    for _ in range(GEOMETRIC_SWEEPS):
        down = -scatter(rows, logs + across[columns], height) / np.maximum(row_counts, 1)
        across = np.where(counts > 0, -scatter(columns, logs + down[rows], width) / np.maximum(counts, 1), across)
    for _ in range(RUIZ_SWEEPS):
        down, tops = np.full(height, -np.inf), np.full(width, -np.inf)
        np.maximum.at(down, rows, logs + across[columns])
        np.maximum.at(tops, columns, logs + across[columns] - down[rows])
        across -= np.where(counts > 0, tops, 0.0) / 2
    return np.exp(np.clip(across, -300, 300))


def units_of(local: Linearisation, steepest: Sparse, objective_terms: Floats) -> Floats:
    """A unit for each input, and how far each kink moves when the inputs move by theirs."""
    n, point = local.n, local.evaluation.point
    own, is_row = np.flatnonzero(objective_terms), steepest.rows > 0
    pieces = np.flatnonzero(local.is_coupled[local.owner])
    entries: tuple[tuple[np.ndarray, ...], ...] = (
        (0 * own, own, objective_terms[own]),
        (steepest.rows[is_row], steepest.columns[is_row], steepest.values[is_row]),
        (local.rows + pieces, n + local.owner[pieces], np.ones(len(pieces))),
    )
    start = np.append(np.where(point != 0, np.abs(point), local.statement.scale), np.ones(local.kinks))
    rows, columns, values = (np.concatenate([part[k] for part in entries]) for k in range(3))
    units = column_units(rows, columns, values, start)
    for (kinks, span), matrix in zip(local.levels, local.level_matrices, strict=True):
        extent = np.maximum.reduceat(abs(matrix) @ units, local.first[kinks] - span.start)
        units[n:][kinks] = np.where(extent > 0, extent, 1.0)
    return units


class ScaledLeaves(Leaves):
    """`Leaves`, with what a search for weights needs besides."""

    @property
    def is_adjustable(self) -> Mask:
        """The rows of the matrix whose weights may be chosen. That of the objective is always 1."""
        return self.takes_weight & (np.arange(len(self.takes_weight)) > 0)

    @cached_property
    def units(self) -> Floats:
        return units_of(self.local, self.steepest, self.folded(self.local.objective_terms))

    @cached_property
    def sizes(self) -> Sparse:
        """The most that each row changes when one column moves by its unit."""
        units = self.units * np.append(~self.local.evaluation.held, np.ones(self.local.kinks))
        return Sparse(self.pattern, self.steepest.values * units[self.pattern.columns])

    def objective_sizes(self, labels: Indices) -> Floats:
        """For each label, the largest change of the objective when one of its columns moves by its unit."""
        objective, sizes = self.sizes.window(0, 1), np.zeros(self.local.width)
        np.maximum.at(sizes, labels[objective.columns], objective.values)
        return sizes
