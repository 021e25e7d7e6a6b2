"""Compositions that are one function. Step by step they would overflow, or multiply zero by an infinite slope."""

from collections.abc import Iterator

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.checker.functions.hyperbolic import Cosh
from dcsolve.checker.functions.kinks import Abs
from dcsolve.checker.functions.powers import Power, SignedPower
from dcsolve.checker.functions.quadratic import Multiply
from dcsolve.checker.functions.smooth import Entr, Exp, Log, Logistic, LogSumExp, Sigmoid
from dcsolve.checker.functions.special import LogNormcdf, Normcdf
from dcsolve.checker.graph import Call, Formula
from dcsolve.checker.sweeps import coefficients, constant_terms
from dcsolve.language import affine
from dcsolve.language.affine import Value
from dcsolve.language.builder import call
from dcsolve.language.patterns import Multiples, Rewritten, adds_calls, multiples, others, ratios

MOST_COPIES = 4
"""Sums that share their exponentials more often than this, as in `A @ exp(x)`, are left as they are."""


def log(x: Value) -> Value:
    """The logarithm, fused with its argument in the entries where that is possible."""
    parts = [part for part in (*_logs_of_sums(x), *_logs_of_one_call(x)) if len(part[0])]
    rest = affine.take(x, left := others(parts, x.size))
    return affine.interleave([*parts, (left, call(Log(rest.size), [rest], rest.shape))], x.shape)


def _logs_of_one_call(x: Value) -> Iterator[Rewritten]:
    """The logarithms of the multiples of `normcdf`, `1 - normcdf`, `sigmoid`, `1 - sigmoid` and `cosh`."""
    for found in multiples(x, Normcdf, Sigmoid, Cosh):
        is_cosh = isinstance(found.call.function, Cosh)
        is_complement = (found.constants == -found.weights) & (found.weights < 0) & (not is_cosh)
        found = found.where(is_complement | ((found.constants == 0) & (found.weights > 0)))
        a = affine.scale(np.sign(found.weights), found.argument)  # 1 - F(a) is F(-a)
        if is_cosh:
            value = affine.add(_log_sum_exp(affine.stack([a, affine.negative(a)], 1)), np.array(-np.log(2)))
        elif isinstance(found.call.function, Normcdf):
            value = call(LogNormcdf(a.size), [a], a.shape)
        else:
            value = affine.negative(call(Logistic(a.size), [affine.negative(a)], a.shape))
        yield found.entries, affine.add(value, np.log(np.abs(found.weights)))


def _logs_of_sums(x: Value) -> Iterator[Rewritten]:
    """The logarithms of the entries that are sums of exponentials and a constant, with none subtracted."""
    if not (isinstance(x, Formula) and adds_calls(x, (Exp,))):
        return
    constants, rows, exponents = constant_terms(x.node), list[Indices](), list[Value]()
    is_sum = constants >= 0
    for node, (own, columns, weights) in coefficients(x.node, np.arange(x.size)).items():
        if isinstance(node, Call) and isinstance(node.function, Exp) and len(own) <= MOST_COPIES * (node.size + x.size):
            is_sum[own[weights < 0]] = False
            rows.append(own)
            exponents.append(affine.add(affine.take(affine.of_node(node.arguments[0]), columns), np.log(abs(weights))))
        else:
            is_sum[own] = False
    if not rows:
        return
    owners = np.concatenate([*rows, np.flatnonzero(constants > 0)])
    terms = affine.concatenate([*exponents, np.log(constants[constants > 0])])
    order, counts = owners.argsort(kind="stable"), np.bincount(owners, minlength=x.size)
    firsts, widths = counts.cumsum() - counts, np.where(is_sum, counts, 0)
    is_softplus = (widths == 2) & (constants > 0)
    if len(entries := np.flatnonzero(is_softplus)):
        level = np.log(constants[entries])
        a = affine.subtract(affine.take(terms, order[firsts[entries]]), level)
        yield entries, affine.add(call(Logistic(a.size), [a], a.shape), level)
    for width in np.unique(widths[(widths > 0) & ~is_softplus]):
        entries = np.flatnonzero((widths == width) & ~is_softplus)
        yield entries, _log_sum_exp(affine.take(terms, order[firsts[entries, None] + np.arange(width)]))


def _log_sum_exp(rows: Value) -> Value:
    size, width = rows.shape
    return affine.flatten(rows) if width == 1 else call(LogSumExp(size, width), [rows], (size,))


def quotients(top: Value, bottom: Value) -> list[Rewritten]:
    """The entries of `top / bottom` whose divisor is a sum of exponentials, as in a logistic curve or a softmax."""
    if not (logs := list(_logs_of_sums(bottom))):
        return []
    shape = affine.common_shape([top.shape, bottom.shape])
    is_fused = ~np.isin(affine.positions(bottom.shape), others(logs, bottom.size))
    entries = np.flatnonzero(np.broadcast_to(is_fused, shape))
    top, exponents = (
        affine.take(affine.broadcast_to(x, shape), entries) for x in (top, affine.interleave(logs, bottom.shape))
    )
    parts: list[Rewritten] = []
    for found in multiples(top, Exp):
        found = found.where(found.constants == 0)
        a = affine.subtract(found.argument, affine.take(exponents, found.entries))
        parts.append((found.entries, affine.scale(found.weights, call(Exp(a.size), [a], a.shape))))
    rest = others(parts, len(entries))
    factors = affine.take(top, rest), call(Exp(len(rest)), [affine.negative(affine.take(exponents, rest))], rest.shape)
    plain = (
        call(Multiply(len(rest)), factors, rest.shape)
        if isinstance(factors[0], Formula)
        else affine.scale(factors[0], factors[1])
    )
    return [(entries[at], value) for at, value in (*parts, (rest, plain)) if len(at)]


def products(left: Value, right: Value) -> list[Rewritten]:
    """The entries of `left * right` that are x log x, or x times a power of x or of its magnitude."""
    parts: list[Rewritten] = []
    for factor, other in ((left, right), (right, left)):
        for found in multiples(other, Log, Power, Abs):
            found = found.where(np.isin(found.entries, others(parts, left.size)))
            parts += [part for part in _products_with(factor, found) if len(part[0])]
    return parts


def _products_with(factor: Value, found: Multiples) -> Iterator[Rewritten]:
    def fused(own: Multiples, base: Value, exponents: Floats | None, is_signed: bool) -> Rewritten:
        """`base` is what the factor must be a multiple of."""
        shares = ratios(affine.take(factor, own.entries), base)
        kept = np.flatnonzero(np.isfinite(shares))
        base, entries = affine.take(base, kept), own.entries[kept]
        if not len(kept):
            return entries, base
        if exponents is None:
            value = affine.negative(call(Entr(base.size), [base], base.shape))
        else:
            value = call((SignedPower if is_signed else Power)(base.size, 1 + exponents[kept]), [base], base.shape)
        value = affine.scale(shares[kept] * own.weights[kept], value)
        if own.constants[kept].any():
            value = affine.add(value, affine.scale(own.constants[kept], affine.take(factor, entries)))
        return entries, value

    function = found.call.function
    if isinstance(function, Log):
        yield fused(found, found.argument, None, False)
    elif isinstance(function, Abs):
        yield fused(found, found.argument, np.ones(len(found.entries)), True)
    elif isinstance(function, Power) and function.domain == "nonnegative":
        exponents = np.broadcast_to(function.exponents, function.size)
        yield fused(found, found.argument, exponents[found.outputs], False)
        for inner in multiples(found.argument, Abs):
            inner = inner.where((inner.constants == 0) & (inner.weights > 0))
            own = found.where(inner.entries)  # type: ignore[arg-type]
            own.weights = own.weights * inner.weights ** exponents[own.outputs]
            yield fused(own, inner.argument, exponents[own.outputs], True)
