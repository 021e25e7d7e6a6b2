"""Where `card` may stand beside other terms: only where fewer nonzeros are better."""

import numpy as np

from dcsolve.algebra.arrays import Floats, ones_where
from dcsolve.checker.graph import Call, Linear, Node, in_order
from dcsolve.checker.statement import Statement
from dcsolve.formats.errors import InputError


def require_counts_as_costs(statement: Statement) -> None:
    """Refuse a `card` that is rewarded. There is then no best point, as any tiny entry earns the whole reward."""
    if not any(isinstance(node, Call) and node.function.is_count for node in in_order(statement.roots)):
        return
    counted = set[Node]()
    for node in statement.steps:
        if (isinstance(node, Call) and node.function.is_count) or not counted.isdisjoint(node.arguments):
            counted.add(node)
    # Two rows for each node: the entries with which an output may rise, and those with which one may fall.
    effects: dict[Node, Floats] = {statement.output: np.array([np.ones(statement.outputs), statement.equality])}
    for node in reversed(statement.steps):
        if node not in effects or node not in counted:
            continue
        own = np.sign(effects[node])
        if isinstance(node, Linear):
            for source, step in node.edges:
                total = effects.setdefault(source, np.zeros((2, source.size)))
                for sign in (1, -1):
                    part = step.transformed(lambda values, sign=sign: ones_where(sign * values > 0))  # type: ignore[misc]
                    if sign > 0 or part is not step:  # a map with no coefficients of its own stays as it is
                        for row, effect in zip(total, own[::sign], strict=True):
                            part.add_transposed(row, effect)
        elif node.function.is_count and own[1].any():
            raise InputError(
                "card stands where more nonzeros would be better",
                "Add it to a cost, or to the smaller side of an inequality. To keep k entries away from zero, write "
                "kth_largest(abs(x), k) >= 1e-3.",
                node.site.place,
                node.site.expression,
                node.site.at,
            )
        elif node in counted and not node.function.is_count:
            slopes = node.function.monotonicity([statement.intervals.of(source) for source in node.arguments])
            for source, step, slope in zip(node.arguments, node.function.pattern(), slopes, strict=True):
                read = np.zeros((2, source.size))
                for row, effect in zip(read, own, strict=True):
                    step.add_transposed(row, effect)
                effects[source] = effects.get(source, 0.0) + read * (slope >= 0) + read[::-1] * (slope <= 0)
