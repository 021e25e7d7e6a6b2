"""The operators of an .nl file that the language does not have under their names."""

from collections.abc import Callable

import numpy as np

from dcsolve.algebra.arrays import EPSILON, Floats, scatter
from dcsolve.checker.functions.jumps import Step
from dcsolve.checker.functions.kinks import Largest
from dcsolve.checker.functions.powers import SignedPower
from dcsolve.checker.graph import Call, Formula
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.formats.errors import InputError
from dcsolve.language import affine, products
from dcsolve.language.affine import Value
from dcsolve.language.builder import call
from dcsolve.language.functions import FUNCTIONS, kinked, smooth
from dcsolve.language.patterns import ratios

CONTINUITY_TOLERANCE = 16 * EPSILON
"""An if-then-else is continuous if, where it switches, its branches differ by at most this share of their terms."""


def signed_power(x: Value, p: Value) -> Value:
    if isinstance(p, Formula) or (p < 1).any():
        raise InputError("`signpow` needs a constant exponent of at least 1", "Raise both sides to a power.")
    plain, curved = np.flatnonzero(p == 1), np.flatnonzero(p > 1)
    powers = call(SignedPower(len(curved), p[curved]), [affine.take(x, curved)], curved.shape)
    return affine.interleave([(plain, affine.take(x, plain)), (curved, powers)], x.shape)


def choose(margin: Value, first: Value, second: Value) -> Value:
    """`first` where the margin is at least 0, else `second`.

    If the branches differ by a multiple of the margin, this is continuous, and is written with `pos` so that it can be
    certified. Otherwise it jumps, and each branch is multiplied by a step function.
    """
    difference = affine.subtract(first, second)
    below, above = _nested_kinks(difference, margin)
    slopes, heights = _as_line(affine.subtract(difference, affine.add(below, above)), margin)
    # With decimal coefficients the branches meet only to rounding. Estimate their terms' size where the margin is 0.
    (level, rate), *branches = map(_magnitudes, (margin, first, second))
    breakpoints = np.divide(level, rate, out=np.zeros(len(rate)), where=rate > 0)
    sizes = sum(constants + breakpoints * weights for constants, weights in branches)
    is_kink = np.abs(heights) <= CONTINUITY_TOLERANCE * sizes
    kinks, jumps = np.flatnonzero(is_kink), np.flatnonzero(~is_kink)
    rises = affine.add(affine.scale(slopes[kinks], kinked.pos(affine.take(margin, kinks))), affine.take(above, kinks))
    margin = affine.take(margin, jumps)
    steps = (
        call(Step(len(jumps), 1.0), [margin], jumps.shape),
        call(Step(len(jumps), 0.0), [affine.negative(margin)], jumps.shape),
    )
    terms = (products.multiply(step, affine.take(x, jumps)) for step, x in zip(steps, (first, second), strict=True))
    parts = [(kinks, affine.add(affine.take(second, kinks), rises)), (jumps, affine.add(*terms))]
    return affine.interleave(parts, first.shape)


def _as_line(x: Value, margin: Value) -> tuple[Floats, Floats]:
    """For each entry, the a and b for which x is `a * margin + b`; NaN if there are none."""
    if not (isinstance(x, Formula) and isinstance(margin, Formula)):
        return np.full(x.size, np.nan), np.full(x.size, np.nan)
    offsets, levels = constant_terms(x.node), constant_terms(margin.node)
    slopes = ratios(affine.subtract(x, offsets), affine.subtract(margin, levels))
    return slopes, offsets - slopes * levels


def _magnitudes(x: Value) -> tuple[Floats, Floats]:
    """For each entry, the absolute value of its constant, and the sum of those of its coefficients."""
    if not isinstance(x, Formula):
        return np.abs(x), np.zeros(x.size)
    terms = coefficients(x.node, np.arange(x.size)).values()
    totals = sum((scatter(rows, np.abs(values), x.size) for rows, _, values in terms), np.zeros(x.size))
    return np.abs(constant_terms(x.node)), totals


def _nested_kinks(difference: Value, margin: Value) -> list[Value]:
    """The kinks that a nested if-then-else leaves in the difference of the branches, as in a price with several tiers.

    Returns the sum of those that lie at a negative margin, and of those at a positive one. Both vanish near margin 0.
    """
    tiers: list[Value] = [np.zeros(difference.size)] * 2
    if not isinstance(difference, Formula):
        return tiers
    for node, (rows, columns, weights) in coefficients(difference.node, np.arange(difference.size)).items():
        if not (isinstance(node, Call) and type(node.function) is Largest and node.function.width == 2):
            continue
        pieces = affine.of_node(node.arguments[0])
        gaps = affine.subtract(affine.take(pieces, 2 * columns), affine.take(pieces, 2 * columns + 1))
        slopes, heights = _as_line(gaps, affine.take(margin, rows))
        active = affine.take(pieces, 2 * columns + (heights < 0))  # the larger piece where the margin is 0
        hinges = affine.subtract(affine.take(affine.of_node(node), columns), active)
        for side, is_there in enumerate((heights * slopes > 0, heights * slopes < 0)):
            if len(own := np.flatnonzero(is_there)):
                terms = affine.scale(weights[own], affine.take(hinges, own))
                tiers[side] = affine.add(tiers[side], affine.sum_groups(terms, rows[own], difference.size))
    return tiers


_OWN: dict[str, Callable[..., Value]] = {
    "multiply": products.multiply,
    "divide": smooth.divide,
    "signpow": signed_power,
    "choose": choose,
}


def operator_named(name: str) -> Callable[..., Value]:
    """The operator as a function that takes one vector for each operand."""
    return _OWN.get(name) or FUNCTIONS[name].call
