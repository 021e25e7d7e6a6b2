"""The result of a descent in the terms of the written model: its point, and the multipliers for its certificate."""

from typing import NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.graph import Call
from dcsolve.inner.composite.curves import add_multipliers
from dcsolve.inner.composite.descent import Descent
from dcsolve.inner.composite.envelopes import Length, Magnitude
from dcsolve.inner.composite.expansion import Expansion
from dcsolve.inner.composite.working_set import WorkingSet


class Answer(NamedTuple):
    point: Floats
    outputs: Floats
    """The multiplier of each output of the statement, then of each row that holds a cusp's argument at zero."""
    pieces: dict[Call, Floats]
    """For kinks: the weight of each piece, a row for each segment."""


def answer_of(descent: Descent) -> Answer:
    """An input that is held by a smoothed kink of its own is put exactly on that kink."""
    at, composite, point = descent.at, descent.composite, descent.at.point.copy()
    canonical, own = composite.canonical, WorkingSet(at, descent.lower, descent.upper).pieces()
    for call, envelope in at.envelopes.items():
        multipliers = envelope.smoothing.multipliers
        own[call] = at.adjoints[call][:, None] * envelope.pieces(multipliers)
        picked = composite.picked(call.arguments[0]) if isinstance(envelope, Magnitude | Length) else None
        if picked and descent.is_converged:
            inputs, factors, offset = (part[envelope.tied(multipliers) & (picked[1] != 0)] for part in picked)
            point[inputs] = -offset / factors + 0.0
    pieces = {canonical.written[call]: weights for call, weights in own.items() if call in canonical.written}
    subgradients = {call: smoothing.multipliers for call, smoothing in at.smoothings.items()}
    for curve, place in canonical.curves.items():
        adjoint = place if isinstance(place, np.ndarray) else at.adjoints.get(place)
        if adjoint is not None and curve.function.breakpoints.size:
            add_multipliers(pieces, curve, adjoint, at.values, subgradients)
    return Answer(point.clip(descent.lower, descent.upper), _outputs(at), pieces)


def _outputs(at: Expansion) -> Floats:
    """The multipliers of rows, of rows that became bounds, and of cusps."""
    composite, canonical = at.composite, at.composite.canonical
    statement = composite.statement.with_cusp_rows if composite.cusps else composite.statement
    outputs, slopes = np.eye(1, statement.outputs)[0], at.gradient.copy()
    for call, span in canonical.cones.items():
        outputs[span] = at.smoothings[call].multipliers
    for span, inputs, factors, ends in canonical.bounds:
        active = np.flatnonzero((at.point[inputs] == ends) & (slopes[inputs] * factors < 0))
        active = active[np.unique(inputs[active], return_index=True)[1]]
        outputs[span][active], slopes[inputs[active]] = -slopes[inputs[active]] / factors[active], 0.0
    for call in composite.cusps:
        at.edges[call][0][1].add_transposed(outputs[statement.cusp_rows[canonical.written[call]]], at.adjoints[call])
    return outputs
