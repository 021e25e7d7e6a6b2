"""Telling equal expressions and operations from unequal ones."""

from collections.abc import Hashable

from dcsolve.algebra.equality import SAMPLED, is_same, key_of
from dcsolve.algebra.matrix import Matrix, sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.components.base import Operation
from dcsolve.expression.graph import Expression


def _matrix_key(matrix: Matrix) -> Hashable:
    return key_of(matrix if isinstance(matrix, Sparse) or matrix.size > SAMPLED else sparse(matrix))


def expression_key(expression: Expression) -> int:
    """A hash that equal expressions share, whatever their shapes."""
    terms = frozenset((node, _matrix_key(matrix)) for node, matrix in expression.terms.items())
    return hash((expression.size, key_of(expression.offset), terms))


def operation_key(operation: Operation) -> int:
    return hash((type(operation), operation.size, operation.kind, *map(key_of, operation.parameters)))


def _same_matrix(first: Matrix, second: Matrix) -> bool:
    if isinstance(first, Sparse) or isinstance(second, Sparse):
        return is_same(sparse(first), sparse(second))
    return is_same(first, second)


def same_entries(first: Expression, second: Expression) -> bool:
    return (
        first.terms.keys() == second.terms.keys()
        and is_same(first.offset, second.offset)
        and all(_same_matrix(matrix, second.terms[node]) for node, matrix in first.terms.items())
    )


def same_operation(first: Operation, second: Operation) -> bool:
    return (
        type(first) is type(second)
        and (first.size, first.arity, first.kind) == (second.size, second.arity, second.kind)
        and all(map(is_same, first.parameters, second.parameters))
    )
