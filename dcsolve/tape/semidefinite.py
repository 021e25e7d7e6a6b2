"""The rows of a tape that limit a largest eigenvalue, and so say that a matrix is negative semidefinite."""

from typing import NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Mask
from dcsolve.algebra.matrix import sparse
from dcsolve.tape.affine import INPUTS
from dcsolve.tape.tape import Tape


class SemidefiniteRow(NamedTuple):
    """`factor * lambda_max(M) + rest <= 0`, which holds exactly if `M + rest / factor * I << 0`."""

    output: int
    factor: float


def semidefinite_rows(tape: Tape, equality: Mask) -> dict[int, SemidefiniteRow]:
    """The rows, keyed by the number of their `lambda_max` stage. Nothing else may read that stage."""
    inner = {term.source for stage in tape.stages for term in stage.argument.terms}
    readers: dict[int, list[SemidefiniteRow]] = {}
    for source, first, _, block in tape.output.terms:
        function = source != INPUTS and source not in inner and tape.stages[source].operation.as_matrix_function()
        if function and function.is_largest_eigenvalue:
            column = sparse(block).pruned()
            readers.setdefault(source, []).extend(map(SemidefiniteRow, first + column.rows, column.values))
    rows = {number: own[0] for number, own in readers.items() if len(own) == 1 and own[0].factor > 0}
    counts = np.bincount(np.array([row.output for row in rows.values()], np.intp), minlength=len(equality))
    return {
        number: row
        for number, row in rows.items()
        if counts[row.output] == 1 and row.output and not equality[row.output]
    }
