"""The operators of an .nl file that the language does not have under their names."""

from collections.abc import Callable

import numpy as np

from dcsolve.checker.functions.jumps import Step
from dcsolve.checker.functions.powers import SignedPower
from dcsolve.checker.graph import Formula
from dcsolve.formats.errors import InputError
from dcsolve.language import affine, products
from dcsolve.language.affine import Value
from dcsolve.language.builder import call
from dcsolve.language.functions import FUNCTIONS, kinked, smooth
from dcsolve.language.patterns import ratios


def signed_power(x: Value, p: Value) -> Value:
    if isinstance(p, Formula) or (p < 1).any():
        raise InputError("`signpow` needs a constant exponent of at least 1", "Raise both sides to a power.")
    plain, bent = np.flatnonzero(p == 1), np.flatnonzero(p > 1)
    powers = call(SignedPower(len(bent), p[bent]), [affine.take(x, bent)], bent.shape)
    return affine.interleave([(plain, affine.take(x, plain)), (bent, powers)], x.shape)


def choose(margin: Value, first: Value, second: Value) -> Value:
    """`first` where the margin is at least 0, else `second`. Branches that differ by a multiple of it make a kink."""
    shares = ratios(affine.subtract(first, second), margin)
    kinks, jumps = np.flatnonzero(np.isfinite(shares)), np.flatnonzero(np.isnan(shares))
    rises = affine.scale(shares[kinks], kinked.pos(affine.take(margin, kinks)))
    margin = affine.take(margin, jumps)
    gates = (
        call(Step(len(jumps), 1.0), [margin], jumps.shape),
        call(Step(len(jumps), 0.0), [affine.negative(margin)], jumps.shape),
    )
    gated = (products.multiply(gate, affine.take(x, jumps)) for gate, x in zip(gates, (first, second), strict=True))
    parts = [(kinks, affine.add(affine.take(second, kinks), rises)), (jumps, affine.add(*gated))]
    return affine.interleave(parts, first.shape)


_OWN: dict[str, Callable[..., Value]] = {
    "multiply": products.multiply,
    "divide": smooth.divide,
    "signpow": signed_power,
    "choose": choose,
}


def operator_named(name: str) -> Callable[..., Value]:
    """A function of a vector for each operand."""
    return _OWN.get(name) or FUNCTIONS[name].call
