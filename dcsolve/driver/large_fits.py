"""Which problems are large fits, for the `composite` solver. The tests read the statement, and lower nothing."""

from dcsolve.algebra.fill import SCALAR_RATE, dense_seconds, sparse_seconds
from dcsolve.algebra.matrix import assemble_sparse
from dcsolve.algebra.sparse import Sparse
from dcsolve.checker.graph import Call, Linear, Node, Variable, in_order
from dcsolve.checker.maps import Diagonal, Gather, MatrixProduct
from dcsolve.checker.statement import Statement

LEAST_ARGUMENTS = 5000
"""With fewer entries under nonlinear functions, the general solvers are quick, and their search is wider."""
LEAST_KINKS, LEAST_DATA = 300, 50_000
"""A smaller fit counts as large if it has so many kinks, and either a `card` or so many coefficients."""
MUCH_DATA = 200_000
"""With so many matrix entries under nonlinear functions, any fit is large."""
FEW_ROWS, SHARES_OF_ROWS = 20, (50, 3)
"""A fit may have FEW_ROWS rows, or one for every 50 variables; one for every 3 with a product of unknown matrices."""
FILLED_IN = 4.0
"""A factor counts as large if it takes so many seconds, as a dense core of 3,000 variables does."""


def suits_composite(statement: Statement) -> bool:
    return _is_large_fit(statement) and not _fills_in(statement)


def _is_large_fit(statement: Statement) -> bool:
    """Whether it is large and continuous, with no rows but one `card` and, given much data, a few simple ones."""
    limited = [limit.name for limit in statement.cardinalities]
    if statement.objective is None or len(limited) > 1 or any(limit.is_adjacent for limit in statement.cardinalities):
        return False
    if statement.is_mixed or any(variable.is_symmetric for variable in statement.variables):
        return False
    if not (calls := [node for node in in_order([statement.objective.node]) if isinstance(node, Call)]):
        return False
    read = in_order(argument for call in calls for argument in call.arguments)
    steps = [(node, step) for node in read if isinstance(node, Linear) for _, step in node.edges]
    data = sum(step.entry_count(node.size) for node, step in steps if isinstance(step, MatrixProduct))
    products = sum(call.size for call in calls if call.function.name == "matmul")
    if rows := [one.formula.node for one in statement.constraints if one.name not in limited]:
        return (data >= MUCH_DATA or products >= LEAST_ARGUMENTS) and _are_simple(
            rows, statement.size / (SHARES_OF_ROWS[bool(products)])
        )
    if data >= MUCH_DATA or sum(one.size for call in statement.calls for one in call.arguments) >= LEAST_ARGUMENTS:
        return True
    kinks = [call for call in statement.calls if call.function.is_piecewise_affine]
    count = sum(call.size for call in kinks if not isinstance(call.arguments[0], Variable))
    steps = [(node, step) for node in statement.steps if isinstance(node, Linear) for _, step in node.edges]
    return count >= LEAST_KINKS and (bool(limited) or sum(step.entry_count(n.size) for n, step in steps) >= LEAST_DATA)


def _are_simple(rows: list[Node], most: float) -> bool:
    """Whether the rows are affine or limit norms, and few of them are more than bounds."""
    calls = [node for node in in_order(rows) if isinstance(node, Call)]
    if not all(call.function.name in ("abs", "norm", "sum_squares") and call.arguments[0].is_affine for call in calls):
        return False

    def is_bound(node: Node) -> bool:
        edges = [one.edges for one in in_order([node]) if isinstance(one, Linear)]
        return node.is_affine and all(len(own) == 1 and isinstance(own[0][1], Diagonal | Gather) for own in edges)

    return sum(node.size for node in rows if not is_bound(node)) <= max(FEW_ROWS, most)


def _fills_in(statement: Statement) -> bool:
    """Whether all its kinks read sparse data whose Gram matrix has a large dense factor.

    Semismooth Newton steps then need several times as many factorisations as a barrier method.
    """
    arguments = [call.arguments[0] for call in statement.calls if call.function.is_piecewise_affine]
    if not arguments or len(arguments) < len(statement.calls) or any(isinstance(one, Variable) for one in arguments):
        return False
    steps = [step for node in statement.steps if isinstance(node, Linear) for _, step in node.edges]
    for matrix in (step.matrix for step in steps if isinstance(step, MatrixProduct)):
        if isinstance(matrix, Sparse) and dense_seconds(matrix.shape[1], SCALAR_RATE) > FILLED_IN:
            height, order = matrix.shape[0], sum(matrix.shape)
            pattern = assemble_sparse((order, order), [(0, height, matrix)]).pattern
            if sparse_seconds(pattern, FILLED_IN) > FILLED_IN:
                return True
    return False
