"""The linear program of a box, on HiGHS. Each column is scaled to its range, so no unit is assumed."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import highspy
import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.budget import within_deadline
from dcsolve.checker.bound.box import Box, LinearRows
from dcsolve.checker.evaluation import ROUNDING

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights cost more than a warm solve does
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
DUAL, PRIMAL = 1, 4
ITERATIONS = 20
"""Simplex iterations for each row and column, after which a solve is taken to be cycling."""
SLACK = 8 * ROUNDING
"""Rows are loosened by more than the checker's rounding, so that it can confirm what HiGHS finds infeasible."""
BELOW_TOLERANCE = 1e-10
"""A slack below this is within the tolerance of HiGHS."""
TILT = 1e-8
"""In a sum of rows, the coefficient of a column with one infinite end must keep its sign despite rounding. So each
row is loosened by this share of its terms in such columns. An equality then takes two rows, and no basis is kept."""

Basis = tuple[bytes, bytes]
"""The status of each column, and of each row."""
_STATUSES = sorted(highspy.HighsBasisStatus.__members__.values(), key=int)


@dataclass
class Solution:
    weights: Floats
    """The rows' multipliers, or weights that show the rows to conflict."""
    point: Floats | None = None
    """None if the rows conflict."""


class LinearProgram:
    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return LinearProgram, ()

    def load(self, rows: LinearRows, box: Box, free: int | None, basis: Basis | None) -> None:
        """The column `free` gets no bounds, so that the multipliers tell which rows bound it."""
        widths, count = box.upper - box.lower, len(box.lower)
        self._origin = np.clip(0.0, box.lower, box.upper)
        self._units = np.where(np.isfinite(widths), widths, np.maximum(np.abs(self._origin), 1.0))
        lower, upper = ((end - self._origin) / np.where(widths > 0, self._units, 1.0) for end in (box.lower, box.upper))
        if free is not None:
            self._units[free], lower[free], upper[free] = self._units[free] or 1.0, -np.inf, np.inf
        self._outwards = np.isinf(upper) * 1.0 - np.isinf(lower)
        self._factors, self._sources, self._count = np.zeros(0), np.zeros(0, np.intp), 0
        self._highs.clearModel()
        self._highs.addVars(count, lower, upper)
        self.add(rows)
        if basis is not None and self._count == len(self._sources):
            start = highspy.HighsBasis()
            start.col_status, start.row_status = ([_STATUSES[status] for status in own] for own in basis)
            self._highs.setBasis(start)

    def add(self, rows: LinearRows) -> None:
        first, self._count = self._count, self._count + rows.count
        if not self._outwards.any():
            self._add(rows, first + np.arange(rows.count), 1.0)
            return
        is_twice = rows.equality & (scatter(rows.rows, np.abs(self._outwards[rows.columns]), rows.count) > 0)
        self._add(replace(rows, equality=rows.equality & ~is_twice), first + np.arange(rows.count), 1.0)
        own, twice = is_twice[rows.rows], np.flatnonzero(is_twice)
        mirrored = twice.searchsorted(rows.rows[own]), rows.columns[own], -rows.values[own], np.zeros(len(twice), bool)
        self._add(LinearRows(*mirrored), first + twice, -1.0)

    def _add(self, rows: LinearRows, sources: Indices, sign: float) -> None:
        values, constants = rows.values * self._units[rows.columns], rows.values * self._origin[rows.columns]
        constant, slack = (scatter(rows.rows, own, rows.count) for own in (constants, SLACK * np.abs(constants)))
        largest = slack.copy()
        np.maximum.at(largest, rows.rows, np.abs(values))
        factors = np.where(largest > 1e-290, 1 / largest, 0.0)
        slack[slack * factors < BELOW_TOLERANCE] = 0.0  # so that a solution meets its rows to the last digits
        upper = np.nan_to_num((slack - constant) * factors, nan=np.inf, posinf=np.inf)
        lower = np.where(rows.equality & np.isfinite(upper), (-slack - constant) * factors, -np.inf)
        values = np.nan_to_num(values * factors[rows.rows])
        values -= TILT * np.abs(values) * self._outwards[rows.columns]
        starts = rows.rows.searchsorted(np.arange(rows.count)).astype(np.int32)
        self._highs.addRows(rows.count, lower, upper, len(values), starts, rows.columns.astype(np.int32), values)
        self._factors, self._sources = np.append(self._factors, sign * factors), np.append(self._sources, sources)

    def minimise(self, column: int, sign: float = 1.0, *, primal: bool = False) -> Solution | None:
        """None if HiGHS gives no answer. The primal simplex method suits a basis that another objective left."""
        highs, count = self._highs, len(self._units)
        if highs.getNumRow() != len(self._factors) or highs.getNumCol() != count:  # it refused some number
            return None
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), sign * (np.arange(count) == column))
        highs.setOptionValue("time_limit", highs.getRunTime() + within_deadline(np.inf))
        highs.setOptionValue("simplex_iteration_limit", ITERATIONS * (count + len(self._factors)))
        highs.setOptionValue("simplex_strategy", PRIMAL if primal else DUAL)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            found = highs.getSolution()
            weights = self._weights(found.row_dual) * self._units[column]
            point = self._origin + self._units * np.array(found.col_value)
            return Solution(weights, point) if np.isfinite(weights).all() else None
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            _, has_ray, ray = highs.getDualRay()
            return Solution(weights) if has_ray and np.isfinite(weights := self._weights(ray)).all() else None
        return None

    def _weights(self, duals: Any) -> Floats:
        return scatter(self._sources, -np.array(duals) * self._factors, self._count)

    def basis(self, kept: Mask) -> Basis | None:
        """The basis of the program with only the rows that are kept."""
        if self._count != len(self._sources):
            return None
        found = self._highs.getBasis()
        return bytes(map(int, found.col_status)), bytes(map(int, compress(found.row_status, kept.tolist())))
