"""Centring and orthogonalising, from the columns of all the tape's affine maps stacked together."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, finite
from dcsolve.algebra.matrix import Matrix, dense, row_maxima, scale_rows, sparse, stored, take_columns, take_rows
from dcsolve.algebra.sparse import Sparse
from dcsolve.tape.program import Program
from dcsolve.tape.substitution import Mix, input_matrix

MOST_COLUMNS, MOST_ENTRIES = 300, 1e7
"""Beyond these, a dense factorisation would take as long as the solve."""
PARALLEL = 1e-3
"""The sine of the angle between a column and those before it, below which Newton's equations lose too many digits."""
MOST_PENALISED = 4
"""With more parallel columns than this, a penalty is what decides among them, so it must be taken into account."""
LONG = 30
"""In a large problem, only columns with so many entries are mixed. Mixing shorter ones would fill its rows."""
SKETCH, NEIGHBOURS = 8, 20
"""The rows of the random projection, and how many columns that are adjacent in its first row are compared."""
DEPENDENT = 2e-14
"""The sine below which only rounding tells a column from those before it."""
RANK, NOISE = 1e-9, 1e-14
"""Singular values, and terms of the centre, count as zero below these fractions of the largest."""
AGREEMENT, AGREED = 1e-2, 0.15
"""The rows agree on a variable if their residuals are below the first fraction of its terms. A centre needs agreement
on the second fraction of the variables."""
TIE_BREAK = 1e-3
"""The weight of a bound or a start, against that of a row."""


def centre(
    program: Program, start: Floats, row_sizes: list[Floats], is_movable: Mask, *, if_agreed: bool
) -> Floats | None:
    """The least-squares zero of the affine arguments and rows. With `if_agreed`, None unless the rows agree on it."""
    if not _is_small(program) or not is_movable.any():
        return None
    tape, blocks, sides = program.tape, [], []
    is_stage = np.arange(tape.length) >= program.size
    for affine, sizes in zip((*(stage.argument for stage in tape.stages), tape.output), row_sizes, strict=True):
        rows = np.flatnonzero(~affine.reads(is_stage) & (np.arange(affine.size) >= (affine is tape.output)))
        blocks.append(dense(take_rows(input_matrix(affine, program.size), rows))[:, is_movable] / sizes[rows, None])
        sides.append(-affine.offset[rows] / sizes[rows])
    if not any(side.any() for side in sides):
        return None
    count = sum(map(len, sides))
    for values in (program.lower[is_movable], program.upper[is_movable], start[is_movable]):
        weights = (TIE_BREAK / np.maximum(np.abs(values), 1.0))[given := np.isfinite(values)]
        blocks.append(np.eye(len(values))[given] * weights[:, None])
        sides.append(values[given] * weights)
    matrix, side = np.vstack(blocks), np.concatenate(sides)
    lengths = np.linalg.norm(matrix, axis=0)
    if not np.isfinite(lengths.sum() + side.sum()):
        return None
    lengths[lengths == 0] = 1.0
    matrix /= lengths
    if if_agreed and not _is_agreed(matrix, side, count):
        return None
    point = np.linalg.lstsq(matrix, side, rcond=RANK)[0]
    # The units are then estimated from the residuals, so rows that can all be met are refined to the last digit.
    inverse = np.linalg.pinv(matrix[:count], rcond=RANK)
    for _ in range(2):
        point += inverse @ (side[:count] - matrix[:count] @ point)
    origin = np.zeros(program.size)
    origin[is_movable] = np.where(np.abs(point) > NOISE * np.abs(point).max(), point / lengths, 0.0)
    return origin


def _is_agreed(matrix: Floats, side: Floats, rows: int) -> bool:
    """Whether enough variables are put in one place by all the first `rows` that read them."""
    point = np.linalg.solve(matrix.T @ matrix + 1e-12 * np.eye(matrix.shape[1]), side @ matrix)
    terms, residuals = np.abs(matrix[:rows] * point), np.abs(matrix[:rows] @ point - side[:rows])
    is_disputed = ((terms > 0) & (residuals[:, None] > AGREEMENT * terms)).any(axis=0)
    return bool((terms.any(axis=0) & ~is_disputed).mean() > AGREED)


def orthogonalising(
    program: Program, row_sizes: list[Floats] | None, is_free: Mask, below: float = PARALLEL
) -> Mix | None:
    """The change that makes each column orthogonal to the free columns before it, if some are nearly parallel.

    With an intercept first, that is centring. Only `is_free` variables with no kink of their own become sums.
    """
    is_free = is_free.copy()
    if program.size < 2 or not is_free.any() or (row_sizes is None and not _is_small(program)):
        return None
    tape, blocks, has_sums = program.tape, [], False
    for number, stage in enumerate([*tape.stages, None]):
        matrix = input_matrix(stage.argument if stage else tape.output, program.size)
        matrix = matrix if stage else take_rows(matrix, np.arange(1, program.outputs))
        if stored(matrix).size:
            alone, sums = _lone_inputs(matrix)
            has_sums |= sums
            # A variable that stands alone in a row, a kink or a domain is treated as a bound or a threshold there.
            if stage is None or not stage.operation.is_polynomial:
                is_free &= ~alone
            blocks.append((matrix, None if row_sizes is None else row_sizes[number][stage is None :]))
    if not (has_sums and is_free.any()):
        return None
    rows = [
        scale_rows(finite(1 / (row_maxima(matrix) if sizes is None else sizes)), matrix) for matrix, sizes in blocks
    ]
    inputs = np.arange(program.size) if _is_small(program) else _with_parallel_partners(rows)
    if not (is_free := is_free[inputs]).any():
        return None
    matrix = np.vstack([dense(take_columns(block, inputs)) for block in rows])
    # A penalty on one variable would hide that its column is parallel to others, however slight the penalty is.
    is_sum = np.count_nonzero(matrix, axis=1) > 1
    if matrix.shape[1] < np.count_nonzero(is_sum) < len(matrix):
        mix, parallel = _mix(matrix[is_sum], inputs, is_free, below)
        if parallel <= MOST_PENALISED:
            return mix
    return _mix(matrix, inputs, is_free, below)[0]


def _mix(matrix: Floats, inputs: Indices, is_free: Mask, below: float) -> tuple[Mix | None, int]:
    """The change for these columns if any needs it, and how many are nearly parallel to those before."""
    gram = matrix.T @ matrix
    lengths = np.sqrt(gram.diagonal())
    free, held = (np.flatnonzero(which & (lengths > 0)) for which in (is_free, ~is_free))
    if not (len(free) and np.isfinite(lengths.sum())):
        return None, 0
    columns = np.concatenate([free, held])
    lengths = lengths[columns]
    if _are_apart(gram[columns][:, columns] / lengths / lengths[:, None], len(free)):
        return None, 0
    triangle, sines = _gram_schmidt(matrix[:, columns] / lengths, len(free))
    if not ((sines > DEPENDENT) & (sines < below)).any():
        return None, 0
    return Mix(inputs[columns], triangle * lengths / lengths[:, None], sines <= DEPENDENT), int((sines < below).sum())


def _is_small(program: Program) -> bool:
    rows = program.outputs + sum(stage.argument.size for stage in program.tape.stages)
    return program.size <= MOST_COLUMNS and rows * program.size <= MOST_ENTRIES


def _with_parallel_partners(blocks: list[Matrix]) -> Indices:
    """The long columns that are nearly parallel to another. A random projection keeps small angles small."""
    random, counts = np.random.default_rng(0), np.zeros(blocks[0].shape[1])
    for block in blocks:
        if isinstance(block, Sparse):
            counts += np.bincount(block.columns, minlength=len(counts))
        else:
            counts += np.count_nonzero(block, axis=0)
    if len(long := np.flatnonzero(counts >= LONG)) < 2:
        return long[:0]
    sketch = np.zeros((SKETCH, len(long)))
    for block in blocks:
        sketch += [(weights @ block)[long] for weights in random.normal(size=(SKETCH, block.shape[0]))]
    sketch *= np.sign(sketch[0]) / np.linalg.norm(sketch, axis=0)
    order = np.argsort(sketch[0])
    angles = np.full(len(order), np.inf)
    for lag in range(1, NEIGHBOURS):
        apart = np.linalg.norm(sketch[:, order[lag:]] - sketch[:, order[:-lag]], axis=0)
        for side in (order[lag:], order[:-lag]):
            angles[side] = np.fmin(angles[side], apart)
    most = min(MOST_COLUMNS, int(MOST_ENTRIES / sum(block.shape[0] for block in blocks)))
    nearest = np.argsort(angles)[:most]
    return long[np.sort(nearest[angles[nearest] < 30 * PARALLEL])]


def _lone_inputs(matrix: Matrix) -> tuple[Mask, bool]:
    """The inputs that are read, but only by rows that read nothing else; and whether any row reads several."""
    if isinstance(matrix, Sparse):
        matrix = sparse(matrix)
        is_sum = (matrix.pattern.counts > 1)[matrix.rows]
        read, summed = (
            np.bincount(each, minlength=matrix.shape[1]) > 0 for each in (matrix.columns, matrix.columns[is_sum])
        )
    else:
        is_entry = matrix != 0
        read, summed = is_entry.any(axis=0), is_entry[is_entry.sum(axis=1) > 1].any(axis=0)
    return read & ~summed, bool(summed.any())


def _are_apart(cosines: Floats, free: int) -> bool:
    """Whether no column is nearly parallel to the free ones before it. A Cholesky factor shows that faster than QR."""
    try:
        factor = np.linalg.cholesky(cosines[:free, :free])
    except np.linalg.LinAlgError:
        return False
    if factor.diagonal().min() < PARALLEL:
        return False
    return (
        free == len(cosines)
        or (np.linalg.solve(factor, cosines[:free, free:]) ** 2).sum(axis=0).max() < 1 - PARALLEL**2
    )


def _gram_schmidt(matrix: Floats, free: int) -> tuple[Floats, Floats]:
    """The unit triangle that makes each column orthogonal to the free ones before it, and the lengths left."""
    size = matrix.shape[1]
    if len(matrix) > size:
        matrix = np.asarray(np.linalg.qr(matrix, mode="r"))
    matrix, triangle = matrix.copy(), np.eye(size)
    for k in range(free):
        column = matrix[:, k]
        if (square := column @ column) > DEPENDENT**2:
            parts = column @ matrix[:, k + 1 :] / square
            matrix[:, k + 1 :] -= np.outer(column, parts)
            triangle[:, k + 1 :] -= np.outer(triangle[:, k], parts)
    return triangle, np.linalg.norm(matrix, axis=0)
