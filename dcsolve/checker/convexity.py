"""Which outputs are proved convex: by the rules of composition, and by a factorisation for quadratics."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, Mask, ones_where, scatter
from dcsolve.algebra.fill import dense_seconds, sparse_seconds
from dcsolve.algebra.interruption import SHORT
from dcsolve.algebra.matrix import Matrix, add, dense, diagonal, diagonal_of, sparse
from dcsolve.algebra.panels import LARGEST_ORDER, PanelFactor
from dcsolve.algebra.sparse import Sparse
from dcsolve.checker.functions.base import TINY, Interval
from dcsolve.checker.functions.kinks import Kink
from dcsolve.checker.graph import Call, Linear, Node, Variable, in_order
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.maps import LARGE, Diagonal, LinearMap, MatrixProduct, merged
from dcsolve.checker.statement import Statement
from dcsolve.checker.sweeps import coefficients

NEAR = 1e-9
"""The share of its terms by which an argument may move in the neighbourhood of a point."""
FACTORISATIONS = 300
"""The most entries of one node that are tested by a factorisation each."""
DENSE_ORDER = 1500
"""A larger matrix is factorised as a sparse one, if that is predicted to be quick."""


class Convexity:
    """Proves convexity within the bounds or, given a linearisation, of every smooth branch near its point."""

    def __init__(self, statement: Statement, local: Linearisation | None = None) -> None:
        self.statement, self.local = statement, local
        self._doubts: dict[Node, Mask] = {}
        """Two rows for each nonlinear node: the entries not known to be convex, and not known to be concave."""
        self._semidefinite: dict[tuple[Node, int, int], bool] = {}
        """By node, entry and sign: whether the quadratic part times that sign is positive semidefinite."""

    def near(self, local: Linearisation) -> "Convexity":
        """The prover for the neighbourhood of a point. It shares the factorisations, which hold everywhere."""
        nearby = Convexity(self.statement, local)
        nearby._semidefinite = self._semidefinite
        return nearby

    def holds(self, wanted: Mask, sign: int = 1) -> bool:
        """Whether all the wanted outputs, times `sign`, are convex."""
        return all(is_convex for _, is_convex in self._tested(wanted, sign))

    def convex(self, wanted: Mask, sign: int = 1) -> Mask:
        """Which of the wanted outputs, times `sign`, are convex."""
        found = wanted.copy()
        for output, is_convex in self._tested(wanted, sign):
            found[output] = is_convex
        return found

    def _tested(self, wanted: Mask, sign: int) -> Iterator[tuple[int, bool]]:
        """Each wanted output that the rules of composition leave in doubt, and whether its terms prove it convex."""
        doubtful = wanted & self._of_outputs[int(sign < 0)] if wanted.any() else wanted
        for count, output in enumerate(np.flatnonzero(doubtful).tolist()):
            yield output, count < FACTORISATIONS and self._is_convex_by_terms(self.statement.output, output, sign)

    @cached_property
    def _of_outputs(self) -> Mask:
        for node in self.statement.steps:
            if not node.is_affine:
                self._doubts[node] = self._of_linear(node) if isinstance(node, Linear) else self._of_call(node)
        return self._doubts.get(self.statement.output, np.zeros((2, self.statement.outputs), bool))

    def _of_linear(self, node: Linear) -> Mask:
        counts = np.zeros((2, node.size))
        for source, step in node.edges:
            if source in self._doubts:
                rising = step.transformed(lambda values: ones_where(values > 0))
                _add_doubts(counts, rising, self._doubts[source])
                if rising is not step:
                    _add_doubts(
                        counts[::-1], step.transformed(lambda values: ones_where(values < 0)), self._doubts[source]
                    )
        return counts > 0

    def _of_call(self, node: Call) -> Mask:
        function, local = node.function, self.local
        has_nonlinear_argument = any(argument in self._doubts for argument in node.arguments)
        is_selected = local is not None and function.is_piecewise_affine
        needs_bounds = has_nonlinear_argument or not (function.is_quadratic or isinstance(function, Kink))
        intervals = [self._interval(argument) for argument in node.arguments] if needs_bounds else []
        shape = function.convexity(intervals)
        counts = ones_where(np.array([shape <= 0, shape >= 0]) & (not is_selected))
        if has_nonlinear_argument and not counts.all():
            reads = (
                [step for _, step in local.derivatives.bounds[node]] if local and is_selected else function.pattern()
            )
            for argument, step, slope in zip(node.arguments, reads, function.monotonicity(intervals), strict=True):
                if argument in self._doubts:
                    doubts = self._looked_into(argument)
                    _add_doubts(counts, step, (doubts & (slope >= 0)) | (doubts[::-1] & (slope <= 0)))
        return counts > 0

    def _looked_into(self, node: Node) -> Mask:
        """A node's doubts, after testing by their terms the entries of unknown shape. It stops at the first failure."""
        doubts = self._doubts[node].copy()
        for entry in np.flatnonzero(doubts.all(axis=0))[:FACTORISATIONS]:
            doubts[:, entry] = [not self._is_convex_by_terms(node, entry, sign) for sign in (1, -1)]
            if doubts[:, entry].all():
                break
        return doubts

    def _interval(self, node: Node) -> Interval:
        low, high = self.statement.intervals.of(node)
        if self.local is None:
            return low, high
        value, margin = self.local.evaluation.value_of(node), NEAR * self.local.evaluation.size_of(node) + TINY
        return np.maximum(low, value - margin), np.minimum(high, value + margin)

    def _is_convex_by_terms(self, node: Node, entry: int, sign: int) -> bool:
        """Whether an entry is convex once like terms are collected and its quadratics are added up."""
        quadratics = []
        for call, (_, outputs, values) in coefficients(node, np.array([entry])).items():
            if not isinstance(call, Call):
                continue
            if call.function.is_quadratic and all(argument.is_affine for argument in call.arguments):
                quadratics.append((call, scatter(outputs, sign * values, call.size)))
            elif self._doubts[call][(sign * values < 0) * 1, outputs].any():
                return False
        if not any(
            self._doubts[call][(weights < 0) * 1, np.arange(call.size)][weights != 0].any()
            for call, weights in quadratics
        ):
            return True
        if (len(quadratics) == 1 and _is_large_and_bilinear(quadratics[0][0])) or _lacks_rank(quadratics):
            return False
        if (key := (node, int(entry), sign)) not in self._semidefinite:
            parts = [part for call, weights in quadratics for part in self._hessians(call, weights)]
            self._semidefinite[key] = is_semidefinite(parts)
        return self._semidefinite[key]

    def _hessians(self, call: Call, weights: Floats) -> Iterator[Matrix]:
        sizes = [argument.size for argument in call.arguments]
        for i, j, block in call.function.hessian([np.zeros(size) for size in sizes], weights):
            part = as_matrix(block, sizes[i], sizes[j])
            rows, columns = (part.rows, part.columns) if isinstance(part, Sparse) else map(np.arange, part.shape)
            if (right := self._jacobian(call.arguments[j], np.unique(columns))) is not None:
                part = part @ right
            left = self._jacobian(call.arguments[i], np.unique(rows))
            yield part if left is None else left.T @ part

    def _jacobian(self, node: Node, entries: np.ndarray) -> Matrix | None:
        """The Jacobian of an affine node, complete in the given entries at least. None stands for the identity."""
        statement = self.statement
        if statement.variables == [node]:
            return None
        parts = [(entries[:0], entries[:0], np.zeros(0))]
        for source, (rows, columns, values) in coefficients(node, entries).items():
            if isinstance(source, Variable):
                parts.append((entries[rows], columns + statement.spans[source].start, values))
        found = Sparse.from_entries(*merged(parts, statement.size), (node.size, statement.size))
        is_full = len(found.values) > max(LARGE, node.size * statement.size / 3)
        return dense(found) if is_full and statement.size <= LARGEST_ORDER else found


def _add_doubts(counts: Floats, step: LinearMap, doubts: Mask) -> None:
    for total, own in zip(counts, doubts, strict=True):
        if own.any():
            step.add_product(total, ones_where(own))


def _is_large_and_bilinear(call: Call) -> bool:
    """Whether a large call multiplies different variables. Its Hessian then has a zero diagonal, and is indefinite."""
    if len(call.arguments) != 2 or call.size <= DENSE_ORDER:
        return False
    left, right = ({node for node in in_order([one]) if isinstance(node, Variable)} for one in call.arguments)
    return not left & right


def _lacks_rank(quadratics: list[tuple[Call, Floats]]) -> bool:
    """Whether the subtracted squares outnumber the arguments of all other quadratics, so that the sum is not convex."""
    total = sum(argument.size for call, _ in quadratics for argument in call.arguments)
    for call, weights in quadratics:
        node = call.arguments[0]
        while isinstance(node, Linear) and len(node.edges) == 1 and isinstance(node.edges[0][1], Diagonal):
            node = node.arguments[0]
        is_subtracted = call.function.name == "sum_squares" and isinstance(node, Variable) and (weights < 0).all()
        if is_subtracted and node.size > max(total / 2, FACTORISATIONS):
            return True
    return False


def as_matrix(linear: LinearMap, height: int, width: int) -> Matrix:
    if isinstance(linear, MatrixProduct) and linear.count == 1:
        return linear.matrix
    return Sparse.from_entries(*linear.rows(np.arange(height)), (height, width)).pruned()


def is_semidefinite(parts: list[Matrix]) -> bool:
    """Whether a symmetric sum of matrices has a Cholesky factor, once rounding is added to its diagonal."""
    total, terms = add(*parts), np.sum([np.abs(diagonal_of(part)) for part in parts], axis=0)
    if (diagonal_of(total) < -1e-9 * terms).any():
        return False
    if isinstance(total, np.ndarray) and _has_cholesky_factor(total):
        return True
    if isinstance(total, np.ndarray) and not _has_cholesky_factor(total + np.diag(1e-6 * terms + TINY)):
        return False
    matrix = sparse(total)
    used = np.flatnonzero(np.bincount(matrix.rows, minlength=len(terms)))
    matrix = matrix.take_rows(used).take_columns(used)
    shift = 4 * EPSILON * (8 + matrix.pattern.counts.max(initial=0)) * terms[used]
    pivots: Floats = diagonal_of(matrix) + shift
    if not (pivots > 0).all():
        return False
    if (2 * pivots >= abs(matrix) @ np.ones(len(used))).all():
        return True
    shifted = add(matrix, diagonal(shift))
    if len(used) > DENSE_ORDER and sparse_seconds(matrix.pattern, 4 * SHORT) <= 4 * SHORT:
        return _has_positive_pivots(sparse(shifted))
    return len(used) <= LARGEST_ORDER and _has_cholesky_factor(dense(shifted))


def _has_cholesky_factor(matrix: Floats) -> bool:
    if dense_seconds(len(matrix)) > SHORT:
        return PanelFactor.of_dense(matrix, most_negatives=0) is not None
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _has_positive_pivots(matrix: Sparse) -> bool:
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix.to_scipy().tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
