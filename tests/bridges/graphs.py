"""What a loaded problem's expressions are worth at a point."""

import numpy as np

from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.tape import record


def values(problem, expression, point):
    with np.errstate(all="ignore"):
        return evaluate(record(problem.variables, [expression]), np.asarray(point, float)).values


def atoms(problem):
    """Every atom, once."""
    found = {}
    pending = [row.expression for row in problem.constraints] + [problem.objective] * (problem.objective is not None)
    while pending:
        for node in pending.pop().terms:
            if hasattr(node, "operation") and node not in found:
                found[node] = None
                pending.append(node.argument)
    return list(found)
