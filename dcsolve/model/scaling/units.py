"""The size of each variable, estimated from the data.

Each coefficient, constant, bound and start gives one linear equation in the logarithms of the sizes: a term is as large
as its sum, a square is twice its argument, the argument of `exp` is about 1. Curtis and Reid (1972) scale a matrix by
the least-squares solution of such equations. Here outliers lose their weight, so that a big-M or a negligible term
counts for little. A change of units shifts the solution by just that change.
"""

from dataclasses import dataclass

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, finite, largest
from dcsolve.algebra.matrix import Matrix, row_maxima, sparse, stored
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.spectral import MatrixFunction
from dcsolve.model.scaling.equations import ONE, Equations
from dcsolve.tape.affine import INPUTS, Affine
from dcsolve.tape.program import Program
from dcsolve.tape.semidefinite import semidefinite_rows
from dcsolve.tape.tape import Stage

ORDINARY, ORDINARY_IF_SMALL, SMALL = 1e3, 1e2, 5_000
"""Data within this factor of 1 needs no estimate. The factor is less for a small model, whose estimate is cheap."""
FEW_ENTRIES = 20
"""A block with at most so many entries is judged by all of them."""
STEEP = 30.0
"""A function like `exp` overflows or saturates beyond about this argument."""
OBJECTIVE, BOUND, START, SWITCH, VIOLATED = 0.3, 0.1, 0.8, 0.03, 3.0
"""The weights of equations, where a row's term has 1.

Terms of the objective, bounds and the coefficients of discrete variables say little about sizes: a penalty may be
slight, and a bound or a big-M may be loose. The constant of a row that zero violates says much.
"""
UNITLESS, KNOWN = 3.0, 1e4
"""The weights of the size 1 for a pure number, and of a size that the user gave or that is discrete."""
DECAY = 7.0
"""The logarithm of a ratio that entries of like sizes seldom reach."""
ROW_SAMPLE, COLUMN_SAMPLE = 4, 24
"""So many entries of each row and column stand for a large dense block."""


@dataclass
class Sizes:
    inputs: Floats
    rows: list[Floats]
    """The sizes of each stage's arguments, then of the outputs."""


def is_ordinary(program: Program, start: Floats) -> bool:
    """Whether all the data is near 1 as it stands. It takes far less time than an estimate."""
    if has_steep_argument(program):
        return False
    tape = program.tape
    numbers: list[Floats | list[float]] = [program.lower, program.upper]
    numbers.append([largest(finite(start[span])) for _, span in program.variable_spans()])
    for affine in (*(stage.argument for stage in tape.stages), tape.output):
        numbers.append(affine.offset[1:] if affine is tape.output else [largest(affine.offset)])
        numbers += [each for term in affine.terms for each in _leading_entries(term.matrix)]
    for stage in tape.stages:
        numbers += [each for matrix in stage.operation.coefficients for each in _leading_entries(matrix)]
    sizes = np.abs(np.concatenate(numbers))
    most = ORDINARY_IF_SMALL if tape.coefficient_count <= SMALL else ORDINARY
    return not (((sizes > most) & (sizes < np.inf)) | ((sizes > 0) & (sizes < 1 / most))).any()


def has_steep_argument(program: Program) -> bool:
    """Whether a step of one unit can make a function like `exp` overflow or saturate."""
    return any(
        term.source == INPUTS and largest(stored(term.matrix)) > STEEP
        for stage in program.tape.stages
        if stage.operation.has_unitless_argument
        for term in stage.argument.terms
    )


def _leading_entries(matrix: Matrix) -> list[Floats]:
    """The largest magnitude in each row and column; or all the entries, if they are few."""
    if (count := stored(matrix).size) <= FEW_ENTRIES:
        return [stored(matrix).ravel()]
    if min(matrix.shape) == 1 or len(matrix.shape) == 1:
        # Of many entries of one size, the least is smaller by chance, in proportion to their number.
        sizes = np.abs(stored(matrix).ravel())
        return [np.minimum(sizes * count / FEW_ENTRIES, np.maximum(sizes, np.median(sizes)))]
    if isinstance(matrix, Sparse):
        columns = np.zeros(matrix.shape[1])
        np.maximum.at(columns, matrix.columns, np.abs(matrix.values))
        return [row_maxima(matrix), columns]
    return [np.maximum(matrix.max(axis=axis), -matrix.min(axis=axis)) for axis in (0, 1)]


def estimated_sizes(program: Program, start: Floats) -> Sizes:
    """`start` holds NaN where none is given."""
    tape, size = program.tape, program.size
    affines = [*(stage.argument for stage in tape.stages), tape.output]
    firsts = tape.length + np.cumsum([0, *(affine.size for affine in affines)])
    equations = Equations(int(firsts[-1]) + 1)
    spans = tape.spans
    is_switch = np.append(program.discrete, np.zeros(tape.length - size, bool))
    for affine, first in zip(affines, firsts, strict=False):
        _add_terms(equations, affine, int(first), spans, is_switch, has_objective=affine is tape.output)
    # The objective's constant says nothing. That of a row which zero violates must be matched by its other terms.
    offset, rows = tape.output.offset[1:], np.arange(firsts[-2] + 1, firsts[-1])
    is_violated = program.equality[1:] | (offset > 0)
    equations.add(rows, offset, weight=np.where(is_violated, VIOLATED, 1.0), is_term=True)
    semidefinite = semidefinite_rows(tape, program.equality) if tape.has_matrix_functions else {}
    for number, (stage, first) in enumerate(zip(tape.stages, firsts, strict=False)):
        equations.add(first + np.arange(stage.argument.size), stage.argument.offset, is_term=True)
        if (function := stage.operation.as_matrix_function()) and (function.needs_definite or number in semidefinite):
            _add_definite(equations, stage, function, int(first))
        else:
            _add_operation(equations, stage, int(first))

    inputs, low, high = np.arange(size), np.abs(program.lower), np.abs(program.upper)
    extent, is_boxed = np.maximum(low, high), np.isfinite(low + high)
    # A variable may be far smaller than its box.
    equations.add(np.full(size, ONE), 1 / extent, inputs, weight=BOUND, is_term=True)
    equations.add(inputs[~is_boxed], np.minimum(low, high)[~is_boxed], weight=BOUND)
    equations.add(inputs, start, weight=START, is_term=True)  # a start may be all but zero
    is_known = program.discrete | (program.scale != 1)
    equations.add(inputs[is_known], np.where(program.discrete, 1.0, program.scale)[is_known], weight=KNOWN)

    sizes = np.exp(np.clip(equations.solve(), -300, 300))
    nearest = np.abs(np.clip(0.0, program.lower, program.upper))
    found = np.clip(sizes[:size], nearest, np.where(extent > 0, extent, np.inf))
    found = np.where(program.discrete, 1.0, np.where(is_known, program.scale, found))
    return Sizes(found, np.split(sizes[tape.length : -1], firsts[1:-1] - tape.length))


def _add_terms(
    equations: Equations, affine: Affine, first: int, spans: dict[int, slice], is_switch: Mask, has_objective: bool
) -> None:
    for source, row, column, matrix in affine.terms:
        rows, columns, values = _sampled(matrix)
        rows, columns = row + rows, spans[source].start + column + columns
        weight = np.where((rows == 0) & has_objective, OBJECTIVE, np.where(is_switch[columns], SWITCH, 1.0))
        equations.add(first + rows, values, columns, weight=weight, is_term=True)


def _add_operation(equations: Equations, stage: Stage, first: int) -> None:
    operation = stage.operation
    arguments, outputs = first + np.arange(operation.arity), stage.span.start + np.arange(operation.size)
    if (form := operation.as_quadratic()) and not form.is_sum_of_squares:
        sampled = [(np.full(len(i), k), i, j, v) for k, (i, j, v) in enumerate(map(_sampled, form.matrices))]
        for k, i, j, v in sampled or [form.triplets()]:
            equations.add(outputs[k], v, arguments[i], other=arguments[j], is_term=True)
    elif operation.degree is not None:
        owners = outputs.repeat(operation.arity // operation.size)
        is_term = operation.is_logarithmic or not operation.is_elementwise
        equations.add(owners, 1.0, arguments, operation.degree, is_term=is_term)
    else:
        equations.add(outputs, 1.0, weight=UNITLESS)
        if operation.has_unitless_argument:
            equations.add(arguments, 1.0, weight=UNITLESS)
    if operation.argument_sizes is not None:
        equations.add(arguments, operation.argument_sizes)


def _add_definite(equations: Equations, stage: Stage, function: MatrixFunction, first: int) -> None:
    """Each row of a definite matrix has its own unit, so an entry is about the geometric mean of two diagonal ones."""
    arguments, output = first + np.arange(function.arity), np.array([stage.span.start])
    entries = arguments[-(function.height**2) :].reshape(function.height, -1)
    diagonal, (i, j) = entries.diagonal(), np.nonzero(~np.eye(len(entries), dtype=bool))
    equations.add(entries[i, j], 1.0, diagonal[i], 0.5, other=diagonal[j], other_power=0.5)
    if len(sides := arguments[: -entries.size]):  # of a matrix fraction
        lines = diagonal.repeat(len(sides) // len(entries))
        equations.add(output.repeat(len(sides)), 1.0, sides, 2.0, other=lines, other_power=-1.0, is_term=True)
    elif function.needs_definite:
        equations.add(output, 1.0, weight=UNITLESS)


def _sampled(matrix: Matrix) -> tuple[Indices, Indices, Floats]:
    """The rows, columns and values of the entries that stand for a block."""
    height, width = matrix.shape
    if isinstance(matrix, np.ndarray) and _decays(matrix):
        shares = finite(np.abs(matrix) / np.abs(matrix).max(axis=0))
        matrix = sparse(np.where(shares >= 0.1 * shares.max(axis=1, keepdims=True), matrix, 0.0))
    if isinstance(matrix, Sparse) or matrix.size <= 2 * (ROW_SAMPLE * height + COLUMN_SAMPLE * width):
        matrix = sparse(matrix)
        return matrix.rows, matrix.columns, matrix.values
    random, each_row, each_column = np.random.default_rng(0), np.arange(height), np.arange(width)
    # The largest entries are among them, since the others may all be zero.
    magnitudes = np.abs(matrix)
    rows = [each_row.repeat(ROW_SAMPLE), random.integers(height, size=COLUMN_SAMPLE * width)]
    columns = [random.integers(width, size=ROW_SAMPLE * height), each_column.repeat(COLUMN_SAMPLE)]
    i = np.concatenate([*rows, each_row, magnitudes.argmax(axis=0)])
    j = np.concatenate([*columns, magnitudes.argmax(axis=1), each_column])
    return i, j, matrix[i, j]


def _decays(matrix: Floats) -> bool:
    """Whether most entries are negligible in any units, as in a Gaussian kernel. They would outvote the others."""
    if min(matrix.shape) < 5:
        return False
    sample = np.abs(matrix[:: len(matrix) // 20 + 1, :: matrix.shape[1] // 20 + 1])
    logarithms = np.log(np.where(sample > 0, sample, np.nan))
    # A ratio across the corners of a rectangle has no unit.
    steps = (logarithms[lag:] - logarithms[:-lag] for lag in (1, 2, 4, 8) if lag < len(logarithms))
    ratios = [np.abs(step[:, lag:] - step[:, :-lag]) for lag, step in zip((1, 2, 4, 8), steps, strict=False)]
    return any(np.count_nonzero(each > DECAY) > np.count_nonzero(each <= DECAY) for each in ratios)
