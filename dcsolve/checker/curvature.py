"""Which outputs are curved near a point."""

import numpy as np

from dcsolve.algebra.arrays import Mask
from dcsolve.checker.graph import Linear
from dcsolve.checker.linearisation import Linearisation
from dcsolve.checker.sweeps import Values, applied


def curved_outputs(local: Linearisation, moving: Mask) -> Mask:
    """The outputs that are not piecewise affine along rays on which only the `moving` inputs change."""
    statement, bounds = local.statement, local.derivatives.bounds
    moves, curved = statement.split(moving.astype(float)), Values()
    for node in statement.steps if statement.calls else []:
        if isinstance(node, Linear):
            for marks in (moves, curved):
                if (found := applied(bounds[node], marks, node.size)) is not None:
                    marks[node] = np.sign(found)
            continue
        function, pattern = node.function, list(zip(node.arguments, node.function.pattern(), strict=True))
        if (moved := applied(pattern, moves, node.size)) is None:
            continue
        moves[node] = np.sign(moved)
        inherited = applied(bounds[node] if function.is_piecewise_affine else pattern, curved, node.size)
        own = moves[node] * (not function.is_piecewise_affine)
        if function.is_quadratic:  # a product is affine while one factor stays put
            steps = [moves.get(argument, np.zeros(argument.size)) for argument in node.arguments]
            terms = function.jacobian_terms(steps, function.jacobians(steps))
            own = applied(list(zip(node.arguments, terms, strict=True)), moves, node.size)  # type: ignore[assignment]
        elif node in local.ties:  # a norm is linear along rays from zero
            own[local.ties[node].segments] = 0.0
        curved[node] = np.sign(own if inherited is None else own + inherited)
    return curved.get(statement.output, np.zeros(statement.outputs)) != 0
