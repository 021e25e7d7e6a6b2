"""The test of one leaf: do these multipliers show that no direction in it improves the objective?"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, components, scatter
from dcsolve.algebra.sparse import Pattern, Sparse
from dcsolve.checker.curvature import curved_outputs
from dcsolve.checker.evaluation import ROUNDING
from dcsolve.checker.linearisation import IN, OUT, Linearisation
from dcsolve.checker.maps import Diagonal, SegmentSums
from dcsolve.checker.sweeps import reverse

SIGNIFICANT = 1e-11
"""A row is joined to a column if its term is at least this share of the column's terms."""
DRIFT_MARGIN = 1e3
"""The term must also be this many times what shifted arguments could make of a gradient that vanishes."""
UNDERFLOW = 1e-290
"""A sum of terms below this may have lost some to underflow."""
FAINT = 1e-100
"""A product with a derivative below this may underflow."""


@dataclass
class Side:
    """The local model when every input rises by 1, or every input falls by 1.

    A kink of one input is evaluated on that side, and its slope is added to the input's column.
    """

    matrix: Sparse
    columns: Floats
    """The change of each column."""
    is_possible: Mask
    """The inputs that bounds and decisions allow to move this way."""


@dataclass
class Residuals:
    """How far the conditions of a leaf are from holding.

    Each array has two rows, for a column as it rises and as it falls. A kink of several inputs uses only the first.
    """

    slopes: Floats
    """The slopes of the Lagrangian."""
    defects: Floats
    """By how much a condition fails: negative if it holds with room, and -inf where there is none."""
    allowed: Floats
    """The largest defect that passes."""
    terms: Floats
    """The sum of the magnitudes of the terms of each slope."""

    @property
    def failures(self) -> Mask:
        """The columns whose condition does not hold."""
        holds = self.defects <= self.allowed
        return ~(holds[0] & holds[1])


class Leaves:
    """Tests leaves on one local model. A leaf is a decision for each piece, and a weight for each row of the matrix."""

    def __init__(self, local: Linearisation, tol: float) -> None:
        self.local, self.tol = local, tol
        self.takes_weight = np.concatenate([np.ones(local.rows, bool), local.is_coupled[local.owner]])
        """The rows of the matrix other than the pieces of kinks of one input."""
        matrix = local.matrix
        entries = self._entries = matrix if self.takes_weight.all() else matrix.kept(self.takes_weight[matrix.rows])
        self.pattern, self._slots = Pattern.gather(entries.rows, local.home[entries.columns], entries.shape)
        self.is_netted = np.arange(len(self.takes_weight)) >= local.rows
        """The objective, the pieces and the rows that read them. Their slopes are added up before `tol` is applied."""
        self.is_netted[0] = self.is_netted[self.pattern.rows[self.pattern.columns >= local.n]] = True

    @cached_property
    def links(self) -> tuple[Indices, Indices]:
        """Pairs of a row of the matrix and a column whose condition its weight enters."""
        local = self.local
        pieces = np.flatnonzero(self.takes_weight[local.rows :])
        return (
            np.concatenate([self.pattern.rows, local.rows + pieces]),
            np.concatenate([self.pattern.columns, local.n + local.owner[pieces]]),
        )

    def linked(self, rows: Mask) -> tuple[Indices, Indices]:
        """The groups that these rows connect, the objective apart: a label for each column and for each row."""
        row, column = self.links
        lead = np.zeros(len(rows), np.intp)
        lead[row[::-1]] = column[::-1]
        keep = rows[row] & (row > 0)
        labels = components(self.local.width, lead[row[keep]], column[keep])
        return labels, labels[lead]

    def sides(self, decisions: Indices) -> tuple[Side, Side]:
        is_plain = not decisions[~self.takes_weight[self.local.rows :]].any()
        return self._plain_sides if is_plain else (self._side(1.0, decisions), self._side(-1.0, decisions))

    @cached_property
    def _plain_sides(self) -> tuple[Side, Side]:
        return self._side(1.0, None), self._side(-1.0, None)

    def _side(self, sign: float, decisions: Indices | None) -> Side:
        local, entries = self.local, self._entries
        columns, is_not_largest = local.follow(np.full(local.n, sign), decisions)
        columns[local.n :][local.is_coupled] = sign
        is_possible = (local.may_rise if sign > 0 else local.may_fall).copy()
        if decisions is not None:
            is_possible[local.home[local.n :][is_not_largest & ~local.is_coupled & local.signs[0]]] = False
        values = scatter(self._slots, entries.values * columns[entries.columns], len(self.pattern.rows))
        return Side(Sparse(self.pattern, values), columns, is_possible)

    @cached_property
    def steepest(self) -> Sparse:
        """The larger magnitude of each entry of the matrix, of those on the two sides."""
        up, down = self._plain_sides
        return Sparse(self.pattern, np.maximum(np.abs(up.matrix.values), np.abs(down.matrix.values)))

    def residuals(self, decisions: Indices, weights: Floats, one_tuple: bool = False) -> Residuals:
        local, n = self.local, self.local.n
        slopes, terms, net = np.empty((3, 2, local.width))
        defects = np.full((2, local.width), -np.inf)
        sides, apart = self.sides(decisions), weights * ~self.is_netted
        gross = local.gradient_terms(weights) if weights[1:].any() else local.objective_terms
        for way, side in enumerate(sides):
            slopes[way], terms[way] = (
                weights @ side.matrix,
                scatter(local.home, gross * np.abs(side.columns), len(gross)),
            )
            net[way] = np.abs(slopes[way] - apart @ side.matrix)
            defects[way, :n] = np.where(side.is_possible, -slopes[way, :n], -np.inf)
        if local.is_coupled.any():
            pieces = weights[local.rows :]
            found = self._weight_defects(decisions, pieces, slopes[0, n:], one_tuple)
            defects[0, n:], net[:, n:] = np.where(local.is_coupled, found, -np.inf), 0.0
            terms[:, n:] += scatter(local.owner, np.abs(pieces), local.kinks)
        allowed = self.tol * net + ROUNDING * terms
        if self._may_underflow:
            # A slope that underflowed is not zero. It passes only if curvature cancels it within a step of `FAINT`.
            is_faint = (terms < UNDERFLOW) & self._has_terms(weights)
            is_cancelled = local.drift(weights, np.where(is_faint[0, :n] | is_faint[1, :n], FAINT, 0.0)) > UNDERFLOW
            allowed = np.where(is_faint, np.where(is_cancelled, UNDERFLOW, -UNDERFLOW), allowed)
        return Residuals(slopes, defects, allowed, terms)

    @cached_property
    def _may_underflow(self) -> bool:
        for node in self.local.statement.calls:
            for _, step in self.local.derivatives.terms[node]:
                values = step.factors if isinstance(step, Diagonal) else None
                values = step.weights if isinstance(step, SegmentSums) else values
                if values is not None and ((values < FAINT) & (values > 0)).any():
                    return True
        return False

    def _has_terms(self, weights: Floats) -> Mask:
        """The columns in which `weights @ matrix` has a term that is not zero, though it may have underflowed."""
        signs = {
            node: [(source, step.pattern()) for source, step in edges]
            for node, edges in self.local.derivatives.jacobians.items()
        }
        return self.local.columns_of(reverse(signs, self.local.seeds(np.sign(weights)))) != 0

    def folded(self, values: Floats) -> Floats:
        """Magnitudes by column, with that of each kink of one input added to its input's."""
        up, down = self._plain_sides
        return scatter(self.local.home, values * np.maximum(np.abs(up.columns), np.abs(down.columns)), len(values))

    def _weight_defects(self, decisions: Indices, weights: Floats, totals: Floats, one_tuple: bool) -> Floats:
        """How far the weights of each kink's pieces are from a subgradient times the kink's own weight."""
        local, owner = self.local, self.local.owner
        below = np.maximum(-weights, 0.0) * (decisions != IN)
        above = np.maximum(weights - totals[owner], 0.0) * (decisions != OUT)
        # A kink that is only ever subtracted is replaced by its chosen pieces, as in the paper.
        exact = np.abs(weights - totals[owner] * (decisions == IN)) * (decisions != 0) * ~local.signs[0][owner]
        defects = np.abs(scatter(owner, weights, local.kinks) - local.slots * totals)
        defects += scatter(owner, below + above + exact, local.kinks)
        if (is_norm := local.order > 0).any():
            radii = np.abs(totals) if one_tuple else totals
            defects[is_norm] = np.where(self.is_constant, 0.0, self.dual_norms(weights) - radii)[is_norm]
        return defects

    def dual_norms(self, weights: Floats) -> Floats:
        """For each norm, the dual norm of its pieces' weights."""
        local = self.local
        order = np.where(local.order > 0, local.order, 2.0)
        dual, top = order / (order - 1), np.maximum(np.maximum.reduceat(np.abs(weights), local.first), 1e-300)
        powers = (np.abs(weights) / top[local.owner]) ** dual[local.owner]
        return top * scatter(local.owner, powers, local.kinks) ** (1 / dual)

    @cached_property
    def is_constant(self) -> Mask:
        """The kinks whose pieces have no slope."""
        local = self.local
        return scatter(local.owner, local.matrix.pattern.counts[local.rows :].astype(float), local.kinks) == 0

    @cached_property
    def is_curved(self) -> Mask:
        return curved_outputs(self.local, ~self.local.evaluation.held)[self.local.outputs]

    def enormous(self, weights: Floats) -> Indices:
        """The rows whose multipliers balance nothing in the objective, and so only widen the allowance.

        A row and a column are joined where the row's term is significant. A row is enormous if such links do not
        connect it to the objective, yet it swamps a term that they do connect. It then cancels other such rows, or its
        gradient vanishes.
        """
        local, height = self.local, len(weights)
        if not weights[1 : local.rows].any():
            return np.zeros(0, np.intp)
        pieces, own = np.flatnonzero(self.takes_weight[local.rows :]), self.folded(local.objective_terms)
        (row, column), first = self.links, np.flatnonzero(own)
        terms = np.abs(weights[row]) * np.append(self.steepest.values, np.ones(len(pieces)))
        is_term = (terms > 0) & (row > 0)
        row, column = np.append(0 * first, row[is_term]), np.append(first, column[is_term])
        terms = np.append(own[first], terms[is_term])
        gross = np.maximum(scatter(column, terms, local.width), self.folded(local.gradient_terms(weights)))
        is_large = terms > SIGNIFICANT * gross[column]
        is_curved = self.is_curved[1:][weights[1 : local.rows] != 0].any()
        counts, is_detached = np.zeros(len(terms), bool), np.ones(height, bool)
        # The second round tests the rows that are still detached, without the drift that the others cause.
        for _ in range(2 if is_curved else 1):
            own_weights = np.pad((weights * is_detached)[1 : local.rows], (1, len(local.owner)))
            is_real = terms > DRIFT_MARGIN * self.folded(local.drift(own_weights))[column] if is_curved else True
            counts |= is_large & is_detached[row] & is_real
            if counts.all():
                return np.zeros(0, np.intp)
            is_detached = components(height + local.width, row[counts], height + column[counts])[:height] != 0
            if not (is_detached & (weights != 0)).any():
                break
        joined = scatter(column, terms * ~is_detached[row], local.width)
        is_detached[local.rows :] = False
        if len(found := np.unique(row[is_large & is_detached[row] & (joined > 0)[column]])):
            return found
        # A gradient that cancels within its row has no entry in the matrix, yet its parts widen the allowance.
        parts = self.folded(local.gradient_terms(weights * is_detached))
        return np.flatnonzero(is_detached & (weights != 0) & ((joined > 0) & (SIGNIFICANT * parts > joined)).any())
