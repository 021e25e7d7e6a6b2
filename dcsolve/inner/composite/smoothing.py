"""The first smoothing radius of each kink and row. It is measured at the point, so units do not matter."""

from dataclasses import replace

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.graph import Call
from dcsolve.checker.sweeps import constant_terms, forward
from dcsolve.inner.composite.envelopes import Smoothing
from dcsolve.inner.composite.expansion import Expansion, squares
from dcsolve.inner.composite.objective import Composite

FIRST_SHARE = 0.5
"""The first radius, as a share of the kink's scale."""
EXACT_SHARE = 1e-17
"""A radius so small that the smoothing is lost in rounding."""
ROW_SCALE = 1e-2
"""At first, the objective's curvature across a row is about this share of the curvature of the row's penalty."""


def smoothed(composite: Composite, point: Floats, share: float = FIRST_SHARE) -> Expansion:
    """The objective with envelopes whose radii are this share of the scales."""
    smoothings = {
        call: Smoothing(envelope.centre(call.function, call.arguments[0].size), 0.0, share)
        for call, envelope in composite.envelopes.items()
    }
    return measured(Expansion(composite, point, smoothings))


def measured(at: Expansion) -> Expansion:
    """The expansion with a scale for each kink that had none and can now be measured. Inner kinks first, rows last."""
    rows = at.composite.canonical.cones
    for call in sorted(at.composite.envelopes, key=rows.__contains__):
        if not (own := at.smoothings[call]).scale:
            own = _of_rows(at, call) if call in rows else replace(own, scale=_typical_gap(at, call))
            if 0 < own.scale < np.inf:
                at = Expansion(at.composite, at.point, {**at.smoothings, call: own})
    return at


def _typical_gap(at: Expansion, call: Call) -> float:
    """The kinks of one curve share a scale, or their smoothed slopes would no longer cancel far from them."""
    families = ([one for _, one in curve.argument.kinks] for curve in at.composite.canonical.curves)
    family = next((own for own in families if call in own), [call])
    gaps = [at.locals[one].typical_gap() for one in family if one in at.composite.envelopes]  # type: ignore[attr-defined]
    return max(gaps)


def _of_rows(at: Expansion, call: Call) -> Smoothing:
    """A row's radius is its change for each unit of its multiplier, or an estimate from its size if that is larger."""
    (rows,), metric = call.arguments, at.metric()
    inverse_metric = at.composite.statement.split(np.divide(1.0, metric, out=np.zeros(len(metric)), where=metric > 0))
    row_factors = forward(squares(at.composite, at.graph_to([rows])), inverse_metric).get(rows, 0.0)
    row_factors = np.maximum(row_factors, np.maximum(at.values[rows] ** 2, constant_terms(rows) ** 2) / at.size)
    if not 0 < row_factors.max() < np.inf:
        return at.smoothings[call]
    return replace(
        at.smoothings[call], scale=ROW_SCALE, row_factors=np.where(row_factors > 0, row_factors, row_factors.max())
    )


def with_barriers(at: Expansion) -> Expansion:
    """The expansion with barriers in place of envelopes, if all of `composite.kinks` have a barrier and a scale."""
    composite = at.composite
    has_all = all(at.smoothings[call].scale and call in composite.barriers for call in composite.kinks)
    if not (composite.kinks and has_all):
        return at
    barriers = {call: replace(at.smoothings[call], is_barrier=True) for call in composite.kinks}
    return Expansion(composite, at.point, {**at.smoothings, **barriers})


def exact_value(at: Expansion) -> float:
    """The objective with no kink smoothed. Rows keep their penalties."""
    rows = at.composite.canonical.cones
    exact = {call: one if call in rows else replace(one, share=EXACT_SHARE) for call, one in at.smoothings.items()}
    return Expansion(at.composite, at.point, exact).value if len(exact) > len(rows) else at.value
