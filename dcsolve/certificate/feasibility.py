"""The least violation of a set of rows: a feasible point, or the multipliers of a conflict."""

from collections.abc import Callable

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, largest
from dcsolve.algebra.matrix import add, assemble_sparse, row_maxima, scale_columns, scale_rows, sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.certificate.cones import Cone
from dcsolve.certificate.estimate import Multipliers
from dcsolve.certificate.linear_program import linear_program
from dcsolve.certificate.scaling import column_units
from dcsolve.certificate.subgradients import with_typical_slopes
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.graph import Edge, Formula, Linear, Variable
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.maps import Gather, MatrixProduct
from dcsolve.checker.statement import NOWHERE, Rows, Statement
from dcsolve.expression.lowering import lower
from dcsolve.tape.multipliers import MultiplierEstimate
from dcsolve.tape.program import Program

Minimise = Callable[[Program, Floats], tuple[Floats, MultiplierEstimate]]
"""A local solver: from a program and a start to a point and its multipliers."""

SMALL = 60
"""Up to this many rows and inputs together, no linear program is needed."""


def _scaled_rows(evaluation: Evaluation, wanted: Mask) -> tuple[Sparse, Floats]:
    """The gradients of some rows, and units of the inputs in which a step of about 1 mends what they violate."""
    statement, local = evaluation.statement, Linearisation(with_typical_slopes(evaluation), wanted)
    matrix, outputs = local.matrix.window(1, local.rows), local.outputs[1:]
    for (_, pieces), own in zip(local.levels[::-1], local.level_matrices[::-1], strict=True):
        owner = local.n + local.owner[pieces]
        spread = Sparse.from_entries(owner, np.arange(len(owner)), np.ones(len(owner)), (local.width, len(owner)))
        matrix = sparse(add(matrix, abs(matrix) @ spread @ abs(own)))  # only the sizes of kinked rows are used
    matrix = matrix.take_columns(np.arange(local.n))
    values = np.nan_to_num(evaluation.values[outputs], posinf=0, neginf=0)
    entries = np.append(matrix.rows, np.arange(len(values))), np.append(matrix.columns, np.full(len(values), local.n))
    units = column_units(*entries, np.append(matrix.values, values), np.append(statement.scale, 1.0))
    units = units[:-1] / units[-1]
    lengths = row_maxima(scale_columns(matrix, units))
    needed = np.where(
        lengths > 0, np.nan_to_num(statement.violations(evaluation.values)[outputs], posinf=0) / lengths, 0
    )
    return matrix, units * (largest(needed) or 1.0)


def balance_affine_rows(evaluation: Evaluation) -> tuple[Floats, Floats]:
    """A point within the bounds that meets the affine rows if there is one. Otherwise, multipliers of a conflict."""
    statement, x = evaluation.statement, evaluation.point
    is_affine, multipliers = statement.is_affine, np.zeros(statement.outputs)
    if not len(rows := np.flatnonzero(is_affine[1:]) + 1):
        return x, multipliers
    matrix, units = _scaled_rows(evaluation, is_affine)
    matrix = sparse(scale_columns(matrix, units))
    box = (statement.lower - x) / units, (statement.upper - x) / units
    lengths = row_maxima(matrix)
    lengths = np.where(lengths > 0, lengths, np.maximum(np.abs(evaluation.values[rows]), 1e-300))
    matrix, free, basis = _with_orthogonal_columns(
        sparse(scale_rows(1 / lengths, matrix)), np.isinf(box[0]) & np.isinf(box[1])
    )
    solve = _by_cone if len(rows) + statement.size <= SMALL else _by_linear_program
    step, weights = solve(matrix, evaluation.values[rows] / lengths, statement.equality[rows], *box)
    multipliers[rows], step[free] = weights / lengths, basis @ step[free]
    return np.clip(x + step * units, statement.lower, statement.upper), multipliers


def _with_orthogonal_columns(matrix: Sparse, is_free: Mask) -> tuple[Sparse, Indices, Floats]:
    """The matrix with its nearly parallel free columns made orthogonal, those columns, and the change of basis.

    An intercept and a Unix time are such columns.
    """
    free = np.flatnonzero(is_free & (np.bincount(matrix.columns, minlength=len(is_free)) > matrix.shape[0] / 4))
    if not 1 < len(free) <= SMALL:
        return matrix, free[:0], np.zeros((0, 0))
    left, values, right = np.linalg.svd(matrix.take_columns(free).toarray(), full_matrices=False)
    if values[-1] > 1e-3 * values[0]:
        return matrix, free[:0], np.zeros((0, 0))
    rank, basis = np.count_nonzero(values > 1e-15 * values[0]), np.zeros((len(free), len(free)))
    basis[:, :rank], columns = right[:rank].T / values[:rank], Sparse.from_dense(left[:, :rank])
    placed = Sparse.from_entries(columns.rows, free[columns.columns], columns.values, matrix.shape)
    return sparse(add(matrix.kept(~np.isin(matrix.columns, free)), placed)), free, basis


def _by_cone(matrix: Sparse, values: Floats, equal: Mask, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The step and the multipliers, by Farkas' alternative on the homogenised rows and bounds."""
    height, n = matrix.shape
    sides = np.concatenate([values, low, -high])
    keep = np.isfinite(sides)
    table = np.column_stack([np.vstack([matrix.toarray(), -np.eye(n), np.eye(n)]), sides])[keep]
    cone = Cone(Sparse.from_dense(table), np.append(equal, np.zeros(2 * n, bool))[keep], np.arange(n + 1) < n)
    units = np.append(np.ones(n), 1 / (largest(np.where(equal, values, np.maximum(values, 0.0))) or 1.0))
    y, z = cone.solve(-np.eye(1, n + 1, n)[0], units, np.zeros(len(table)))
    return z[:n] / z[n] if z[n] > 0 else np.zeros(n), y[:height]


def _by_linear_program(matrix: Sparse, values: Floats, equal: Mask, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The step that minimises the sum of the violations, and its multipliers."""
    height, n = matrix.shape
    slack, zeros = Sparse.identity(height), np.zeros(2 * height)
    table = assemble_sparse((height, n + 2 * height), [(0, 0, matrix), (0, n, -slack), (0, n + height, slack)])
    box = np.append(low, zeros), np.append(high, zeros + np.inf)
    found = linear_program(np.append(np.zeros(n), zeros + 1), table, -values, equal, *box)
    return (np.zeros(n), np.zeros(height)) if found is None else (found[0][:n], found[1])


class LeastViolation:
    """Minimise t >= 0 subject to `sign * row <= size * t`, for the outputs in `above` and, negated, in `below`."""

    def __init__(self, evaluation: Evaluation, above: Mask, below: Mask) -> None:
        statement, sizes = evaluation.statement, np.ones(evaluation.statement.outputs)
        matrix, units = _scaled_rows(evaluation, np.ones(statement.outputs, bool))
        sizes[1:] = np.nan_to_num(row_maxima(scale_columns(matrix, units)), posinf=0)
        sizes = np.maximum(sizes, 1e-3 * np.abs(np.nan_to_num(evaluation.values)))
        sizes[sizes == 0] = 1.0
        rows = np.append(np.flatnonzero(above), np.flatnonzero(below))
        self.outputs = np.append(0, rows)
        self.factors = np.append(0.0, np.repeat([1.0, -1.0], [above.sum(), below.sum()]) / sizes[rows])
        """For each output of the new statement: the output of the old one that it relaxes, and the factor on it."""
        t = Variable("least violation", (), np.zeros(1), np.full(1, np.inf), np.ones(1), np.zeros(1, bool))
        edges: list[Edge] = [
            (statement.output, MatrixProduct(Sparse.selection(rows, statement.outputs, self.factors[1:]))),
            (Linear(1, [(t, MatrixProduct(-np.ones((1, 1))))], None, NOWHERE), Gather(np.zeros(len(rows), np.intp))),
        ]
        relaxed = Rows(
            "relaxed", Formula(rows.shape, Linear(len(rows), edges, None, NOWHERE)), np.zeros(len(rows), bool)
        )
        self.statement = Statement(
            [*statement.variables, t], Formula((), t), constraints=[relaxed], has_domain_rows=True
        )
        self.statement.domains = self.statement.domains.relaxed()
        self.units = np.append(units, 1.0)
        worst = np.nan_to_num(self.factors * evaluation.values[self.outputs], posinf=0).max()
        self.start = np.append(evaluation.point, max(worst, 0.0))

    def solved(self, minimise: Minimise) -> tuple[Floats, Multipliers]:
        problem = lower(self.statement)
        problem.constraints = [row for row in problem.constraints if not row.implicit]  # they are relaxed with the rest
        program = Program.of(problem)
        point, multiplier_estimate = minimise(program, self.start)
        return point, Multipliers.of_solver(program, multiplier_estimate)
