"""How widely each kink and row is smoothed at first. That follows from the point, so no unit enters."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.graph import Call
from dcsolve.checker.sweeps import constant_terms, forward
from dcsolve.inner.composite.envelopes import Smoothing
from dcsolve.inner.composite.expansion import Expansion, squares
from dcsolve.inner.composite.objective import Composite

FIRST_SHARE = 0.5
"""Of a kink's scale."""
UNSEEN = 1e-17
"""A share that is below rounding."""
ROW_SCALE = 1e-2
"""At first, a row's penalty is about this many times as soft as the objective across it."""


def smoothed(composite: Composite, point: Floats, share: float = FIRST_SHARE) -> Expansion:
    """The objective with envelopes whose radii are this share of the scales."""
    smoothings = {
        call: Smoothing(envelope.centre(call.function, call.arguments[0].size), 0.0, share)
        for call, envelope in composite.envelopes.items()
    }
    return measured(Expansion(composite, point, smoothings))


def measured(at: Expansion) -> Expansion:
    """The same, with a scale for each kink that had none and has left zero. Inner kinks come first, and rows last."""
    rows = at.composite.canonical.cones
    for call in sorted(at.composite.envelopes, key=rows.__contains__):
        if not (own := at.smoothings[call]).scale:
            own = _of_rows(at, call) if call in rows else replace(own, scale=_typical_gap(at, call))
            if 0 < own.scale < np.inf:
                at = Expansion(at.composite, at.point, {**at.smoothings, call: own})
    return at


def _typical_gap(at: Expansion, call: Call) -> float:
    """The kinks of one curve are smoothed alike, or they would no longer cancel far from them."""
    families = ([one for _, one in curve.argument.kinks] for curve in at.composite.canonical.curves)
    family = next((own for own in families if call in own), [call])
    gaps = [at.locals[one].typical_gap() for one in family if one in at.composite.envelopes]  # type: ignore[attr-defined]
    return max(gaps)


def _of_rows(at: Expansion, call: Call) -> Smoothing:
    """A row's radius is how far it moves for each unit of its multiplier, or what its own size suggests."""
    (rows,), metric = call.arguments, at.metric()
    softness = at.composite.statement.split(np.divide(1.0, metric, out=np.zeros(len(metric)), where=metric > 0))
    spreads = forward(squares(at.composite, at.graph_to([rows])), softness).get(rows, 0.0)
    spreads = np.maximum(spreads, np.maximum(at.values[rows] ** 2, constant_terms(rows) ** 2) / at.size)
    if not 0 < spreads.max() < np.inf:
        return at.smoothings[call]
    return replace(at.smoothings[call], scale=ROW_SCALE, spreads=np.where(spreads > 0, spreads, spreads.max()))


def with_barriers(at: Expansion) -> Expansion:
    """The same with barriers, if every kink that may hold the point has one and a scale."""
    composite = at.composite
    if not composite.kinks or not all(
        at.smoothings[call].scale and call in composite.barriers for call in composite.kinks
    ):
        return at
    barriers = {call: replace(at.smoothings[call], is_barrier=True) for call in composite.kinks}
    return Expansion(composite, at.point, {**at.smoothings, **barriers})


def exact_value(at: Expansion) -> float:
    """With no kink smoothed. Rows keep their penalties."""
    rows = at.composite.canonical.cones
    exact = {call: one if call in rows else replace(one, share=UNSEEN) for call, one in at.smoothings.items()}
    return Expansion(at.composite, at.point, exact).value if len(exact) > len(rows) else at.value
