"""A limit on nonzeros that is written without `card`, such as `norm1(x) <= sum_largest(abs(x), k)`."""

from dataclasses import replace

from dcsolve.checker.graph import Call, Edge, Formula, Linear, in_order
from dcsolve.checker.maps import MatrixProduct
from dcsolve.checker.statement import NOWHERE, NonzeroLimit, Rows, Statement
from dcsolve.expression.lowering import lower
from dcsolve.tape.canonical.nonzero_limits import nonzero_limit


def with_nonzero_limit(statement: Statement) -> Statement:
    """The statement with the record that `card` would have given it, if one row limits the nonzero variables.

    The rows stay as they were written, so a point and its multipliers hold for both statements.
    """
    candidates = [] if statement.cardinalities else [rows for rows in statement.constraints if _has_ranking(rows)]
    if len(candidates) != 1 or sum(rows.name == candidates[0].name for rows in statement.constraints) > 1:
        return statement
    alone = lower(replace(statement, objective=None, constraints=candidates, defined={}))
    if (found := nonzero_limit(statement.variables, alone.constraints[0])) is None:
        return statement
    entries = found.entries
    edges: list[Edge] = [
        (one, MatrixProduct(entries.terms[one])) for one in statement.variables if one in entries.terms
    ]
    formula = Formula(entries.shape, Linear(entries.size, edges, entries.offset, NOWHERE))
    limited = replace(statement, cardinalities=[NonzeroLimit(found.name, formula, found.limits)])
    return limited if (limited.counted[0] >= 0).all() else statement


def _has_ranking(rows: Rows) -> bool:
    """A cheap test for a single row that reads the largest entries of a vector."""
    if rows.formula.size != 1 or rows.formula.node.is_affine:
        return False
    calls = (node for node in in_order([rows.formula.node]) if isinstance(node, Call))
    return any(call.function.name == "largest" and call.arguments[0].size > 2 * call.size for call in calls)
