"""The rows of `A >> B`, `A << B` and `rank(X) <= k`. Each link is one row, about a whole matrix."""

from dcsolve.formats.errors import InputError
from dcsolve.language import operators, syntax
from dcsolve.language.affine import Value, as_value
from dcsolve.language.complex_rules import real_form
from dcsolve.language.complex_values import is_complex
from dcsolve.language.functions.matrices import limit_rank, semidefinite_row
from dcsolve.language.interpreter import Interpreter
from dcsolve.language.operands import Operand, Ragged, joint_layout, scalar_of
from dcsolve.language.scope import Scope
from dcsolve.language.syntax import Syntax

ORDERS = ("<<", ">>")


def is_of_matrices(chain: syntax.Comparison) -> bool:
    return any(relation in ORDERS for relation in chain.operators) or any(map(_ranked, chain.operands))


def _ranked(side: Syntax) -> Syntax | None:
    """The argument, if this side is a call of `rank`."""
    if isinstance(side, syntax.Call) and side.name == "rank" and len(side.arguments) == 1 and not side.keywords:
        return side.arguments[0]
    return None


def matrix_rows(interpreter: Interpreter, chain: syntax.Comparison, scope: Scope) -> list[Value]:
    sides = [(side, interpreter.evaluate(_ranked(side) or side, scope)) for side in chain.operands]
    if any(operand.varying for _, operand in sides):
        raise Ragged
    rows = []
    for link, (relation, at) in enumerate(zip(chain.operators, chain.offsets, strict=True)):
        (small, low), (large, high) = sides[link : link + 2][:: -1 if relation in (">=", ">>") else 1]
        with interpreter.site(at, chain.start, chain.end):
            if _ranked(large) or (_ranked(small) and relation not in ("<=", ">=")):
                raise InputError(
                    "rank can only be limited from above",
                    "Write rank(X) <= k. To keep a symmetric matrix regular, write lambda_min(X) >= 1e-3.",
                )
            if _ranked(small):
                limit = float(scalar_of(high, "the limit of rank"))
                rows.append(limit_rank(as_value(real_form(low).value), 2 * (limit // 1) if is_complex(low) else limit))
            elif relation in ORDERS:
                rows.append(semidefinite_row(_difference(low, high)))
            else:
                raise InputError(f"`{relation}` cannot be chained with a row of matrices", "Give it a row of its own.")
    return rows


def _difference(low: Operand, high: Operand) -> Value:
    if low.shape != high.shape and low.shape and high.shape:
        raise InputError(
            f"the semidefinite order cannot compare the shapes {low.shape} and {high.shape}",
            "Give square matrices of one shape. For a multiple of the identity, write t * eye(n).",
        )
    return as_value(real_form(operators.add([low, operators.negative(high)], joint_layout([low, high]))).value)
