"""Roots and counts as penalties. Zero is always stationary there, so each cusp is rounded off, and then narrowed."""

from functools import partial
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.budget import Budget
from dcsolve.checker.graph import Call, Variable
from dcsolve.components.softened import Softened
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.functions import Smooth
from dcsolve.inner.composite.objective import Composite, unwrapped
from dcsolve.inner.composite.smoothing import smoothed

WIDENINGS, WIDE_STEPS = (4.0, 2.0), 8
"""The first widths, as multiples of those from `_break_even_widths`, and the steps with each."""
NARROWING, ROUNDS, STEPS = 0.3, 12, 100


def through_cusps(composite: Composite, origin: Floats, budget: Budget) -> Descent | None:
    """A solve that ends with each argument at zero or beyond its width. None unless they are magnitudes of inputs."""

    def soften(widths: dict[Call, Floats]) -> None:
        for call, own in widths.items():
            composite.expanders[call] = partial(Smooth, Softened(composite.cusps[call], own))

    soften({call: np.ones(call.size) for call in composite.cusps})
    if not (widths := _break_even_widths(composite, origin)):
        return None
    for factor in WIDENINGS:
        soften({call: factor * own for call, own in widths.items()})
        origin = Descent(composite, origin, budget).run(WIDE_STEPS).at.point
    for _ in range(ROUNDS):
        soften(widths)
        descent = Descent(composite, origin, budget).run(STEPS)
        origin, values = descent.at.point, {call: descent.at.values[call.arguments[0]] for call in widths}
        inside = {call: (values[call] > 0) & (values[call] < own) for call, own in widths.items()}
        if not descent.is_converged or not any(one.any() for one in inside.values()):
            break
        widths = {call: np.where(inside[call], NARROWING * own, own) for call, own in widths.items()}
    return descent


def _break_even_widths(composite: Composite, origin: Floats) -> dict[Call, Floats] | None:
    """The arguments at which each penalty equals the quadratic term of the rest of the objective."""
    at = smoothed(composite, origin)
    metric, widths = at.metric(without=composite.cusps), {}
    magnitudes: dict[Any, tuple[Indices, Floats]] = composite.input_kinks | composite.input_groups
    for call, operation in composite.cusps.items():
        source, places, factors, offset = unwrapped(call.arguments[0])
        if isinstance(source, Variable):
            inputs, inner = np.arange(composite.statement.size)[composite.statement.spans[source]], np.ones(1)
        elif source in magnitudes:
            inputs, inner = magnitudes[source]
        else:
            return None
        if offset.any() or (at.adjoints[call] < 0).any():
            return None
        curvatures = (metric[inputs].reshape(len(inputs), -1).mean(axis=1) / inner**2)[places] / factors**2
        widths[call] = own = np.ones(call.size)
        for _ in range(20):
            own[:] = np.sqrt(2 * at.adjoints[call] * operation.value(own) / curvatures)
        own[~((own > 0) & (own < np.inf))] = 1.0  # with no weight or no data, the width does not matter
    return widths
