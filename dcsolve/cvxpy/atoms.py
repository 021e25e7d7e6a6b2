"""CVXPY's atoms in the language of problem files.

A rule takes the draft, the atom and the terms of its arguments. It gives the atom's entries in row-major order, in any
shape.
"""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from dcsolve.cvxpy.draft import Draft, dense, numbered
from dcsolve.cvxpy.terms import Term, call, number, reduced

Rule = Callable[..., Term]
RULES: dict[str, Rule] = {}
"""By the name of the atom's class."""


def rule(*names: str) -> Callable[[Rule], Rule]:
    def enter(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(names, function))
        return function

    return enter


_CALLS = (
    *("abs", "entr", "exp", "log", "log1p", "logistic", "maximum", "minimum", "rel_entr", "kl_div", "normcdf"),
    *("sin", "cos", "tan", "atan", "atan2", "sinh", "tanh", "asinh", "atanh", "real", "imag", "conj"),
)
_REDUCTIONS = {"Sum": "sum", "Prod": "prod"} | {
    name: name for name in ("log_sum_exp", "max", "min", "norm1", "norm_inf")
}
_FORMULAS = {
    "NegExpression": "-{0}",
    "multiply": "{0} * {1}",
    "DivExpression": "{0} / {1}",
    "one_minus_pos": "1 - {0}",
    "Not": "1 - {0}",
}
_WRAPS = ("nonneg_wrap", "nonpos_wrap", "psd_wrap", "nsd_wrap", "symmetric_wrap", "skew_symmetric_wrap")


def _aligned(atom: Any, terms: tuple[Term, ...]) -> list[Term]:
    return [term.padded(len(atom.shape)) for term in terms]


def _require_nonnegative(draft: Draft, argument: Any, term: Term) -> None:
    if not argument.is_nonneg():
        draft.domains[f"{term.text} >= 0"] = None


@rule(*_CALLS)
def _call(draft: Draft, atom: Any, *terms: Term) -> Term:
    return call(type(atom).__name__, atom.shape, *_aligned(atom, terms))


@rule(*_FORMULAS)
def _formula(draft: Draft, atom: Any, *terms: Term) -> Term:
    return Term(_FORMULAS[type(atom).__name__].format(*_aligned(atom, terms)), atom.shape, False)


@rule(*_REDUCTIONS)
def _reduction(draft: Draft, atom: Any, x: Term) -> Term:
    return reduced(_REDUCTIONS[type(atom).__name__], x, atom.axis)


@rule(*_WRAPS, "hermitian_wrap")
def _same(draft: Draft, atom: Any, x: Term) -> Term:
    return x


@rule("AddExpression")
def _add(draft: Draft, atom: Any, *terms: Term) -> Term:
    # No term's text has an operator that binds less tightly than a sum.
    first, *others = (term.text for term in _aligned(atom, terms))
    signed = (f" - {text[1:]}" if text.startswith("-") else f" + {text}" for text in others)
    return Term(first + "".join(signed), atom.shape, False)


@rule("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri", "special_index", "reshape")
def _rearranged(draft: Draft, atom: Any, *terms: Term) -> Term:
    """CVXPY's own arithmetic, applied to the places of the entries, says where each goes."""
    firsts = np.cumsum([1, *(term.size for term in terms)])
    places = atom.numeric([numbered(term.shape, first) for term, first in zip(terms, firsts, strict=False)])
    return draft.gather(list(terms), dense(places).reshape(atom.shape))


@rule("Promote", "broadcast_to")
def _broadcast(draft: Draft, atom: Any, x: Term) -> Term:
    return Term(f"{x.padded(len(atom.shape))} * ones({atom.shape})", atom.shape, False)


@rule("transpose")
def _transpose(draft: Draft, atom: Any, x: Term) -> Term:
    if len(x.shape) == 2 and atom.axes is None:
        return Term(f"{x}.T", atom.shape)
    return _rearranged(draft, atom, x)


@rule("index")
def _index(draft: Draft, atom: Any, x: Term) -> Term:
    def shown(item: Any) -> str:
        if not isinstance(item, slice):
            return str(int(item))
        ends = ("" if end is None else str(int(end)) for end in (item.start, item.stop, item.step))
        return ":".join(ends).removesuffix(":")

    key = atom.get_data()[1]
    items = key if isinstance(key, tuple) else (key,)
    if items and all(isinstance(item, Integral | slice) for item in items):
        return Term(f"{x}[{', '.join(map(shown, items))}]", np.broadcast_to(0, x.shape)[key].shape)
    return _rearranged(draft, atom, x)


@rule("MulExpression")
def _matmul(draft: Draft, atom: Any, left: Term, right: Term) -> Term:
    if not left.shape or not right.shape:
        return Term(f"{left} * {right}", left.shape or right.shape, False)
    if max(len(left.shape), len(right.shape)) <= 2:
        return Term(f"{left} @ {right}", left.shape[:-1] + right.shape[1:], False)
    tall = right.shape if len(right.shape) > 1 else (*right.shape, 1)
    left, right = left.reshaped((*left.shape, 1)), right.reshaped((*tall[:-2], 1, *tall[-2:]))
    shape = np.broadcast_shapes(left.shape, right.shape)
    return reduced("sum", Term(f"{left.padded(len(shape))} * {right.padded(len(shape))}", shape, False), -2)


@rule("kron")
def _kron(draft: Draft, atom: Any, left: Term, right: Term) -> Term:
    return call("kron", atom.shape, left, right)


@rule("conv", "convolve")
def _convolve(draft: Draft, atom: Any, kernel: Term, x: Term) -> Term:
    return call("convolve", (atom.size,), kernel.flat(), x.flat())


@rule("Trace", "trace")
def _trace(draft: Draft, atom: Any, x: Term) -> Term:
    if len(x.shape) == 2:
        return call("trace", (), x)
    return reduced("sum", draft.gather([x], numbered(x.shape).diagonal(axis1=-2, axis2=-1)), -1)


@rule("cumsum", "cumprod")
def _running(draft: Draft, atom: Any, x: Term) -> Term:
    x = x.flat() if atom.axis is None or not x.shape else x
    return call(type(atom).__name__, x.shape, x, f"axis={atom.axis or 0}")


def _segments(atom: Any, x: Term) -> Any:
    """The places of the entries, with a row for each result of a reduction. CVXPY runs through a row by columns."""
    axis = getattr(atom, "axis", None)
    axes = tuple(range(len(x.shape))) if axis is None else np.atleast_1d(axis).tolist()
    moved = np.moveaxis(numbered(x.shape), axes[::-1], range(-len(axes), 0))
    return moved.reshape(atom.size, -1)


@rule("cummax")
def _cummax(draft: Draft, atom: Any, x: Term) -> Term:
    x, axis = (x.flat(), 0) if atom.axis is None or not x.shape else (x, atom.axis % len(x.shape))
    places, length = numbered(x.shape), x.shape[axis]
    # Step s compares each entry with the one s before it, so the windows double.
    for step in 2 ** np.arange((length - 1).bit_length()):
        earlier = draft.gather([x], places.take(np.maximum(np.arange(length) - step, 0), axis))
        x = draft.operand(call("maximum", x.shape, x, earlier))
    return x


@rule("And", "Or", "Xor")
def _logic(draft: Draft, atom: Any, *terms: Term) -> Term:
    """Of entries that are 0 or 1."""
    kind, terms = type(atom).__name__, tuple(_aligned(atom, terms))
    if kind == "Xor":
        return Term(f"(1 - {' * '.join(f'(1 - 2 * {term})' for term in terms)}) / 2", atom.shape, False)
    return call("minimum" if kind == "And" else "maximum", atom.shape, *terms)


@rule("gmatmul")
def _geometric_product(draft: Draft, atom: Any, x: Term) -> Term:
    exponents = draft.constant(draft.numbers(atom.A, "the exponents of `gmatmul`"))
    return Term(f"exp({exponents} @ log({x.text}))", exponents.shape[:-1] + x.shape[1:])


@rule("dist_ratio")
def _distance_ratio(draft: Draft, atom: Any, x: Term, a: Term, b: Term) -> Term:
    return Term(f"norm2({x} - {a}) / norm2({x} - {b})", (), False)


@rule("HuberPerspectiveAtom")
def _huber_perspective(draft: Draft, atom: Any, *terms: Term) -> Term:
    (x, t), threshold = _aligned(atom, terms), draft.constant(draft.numbers(atom.M, "the threshold of `huber`"))
    _require_nonnegative(draft, atom.args[1], t)
    return Term(f"{t} * huber({x} / {t}, {threshold})", atom.shape, False)


@rule("Power", "PowerApprox", "power")
def _power(draft: Draft, atom: Any, x: Term) -> Term:
    exponent = float(draft.numbers(atom.p, "an exponent"))
    # CVXPY defines these powers for x >= 0 alone; fractional ones have that domain in the language too.
    if exponent % 1 == 0 and (exponent < 0 or int(exponent).bit_count() > 1):
        _require_nonnegative(draft, atom.args[0], x)
    return call("sqrt", x.shape, x) if exponent == 0.5 else Term(f"{x}^{number(exponent)}", x.shape, False)


@rule("xexp")
def _xexp(draft: Draft, atom: Any, x: Term) -> Term:
    _require_nonnegative(draft, atom.args[0], x)
    return Term(f"{x} * exp({x.text})", x.shape, False)


@rule("HuberAtom", "huber")
def _huber(draft: Draft, atom: Any, x: Term) -> Term:
    return call("huber", x.shape, x, draft.constant(draft.numbers(atom.M, "the threshold of `huber`")))


@rule("Pnorm", "PnormApprox")
def _norm(draft: Draft, atom: Any, x: Term) -> Term:
    p = float(atom.p)
    if p >= 1:
        return reduced("norm2", x, atom.axis) if p == 2 else reduced("norm", x, atom.axis, number(p).text)
    if p % 1 == 0:
        _require_nonnegative(draft, atom.args[0], x)
    total = reduced("sum", Term(f"{x}^{number(p)}", x.shape, False), atom.axis)
    return Term(f"{total}^{number(1 / p)}", total.shape, False)


@rule("GeoMean", "GeoMeanApprox", "geo_mean")
def _geometric_mean(draft: Draft, atom: Any, x: Term) -> Term:
    places = _segments(atom, x)
    if len(atom.w) < places.shape[1]:  # entries of weight zero take no part
        places = places[:, atom._keep]
    weights = draft.constant([float(weight) for weight in atom.w])
    return Term(f"exp(log({draft.gather([x], places).text}) @ {weights})", (atom.size,))


@rule("sum_largest")
def _sum_largest(draft: Draft, atom: Any, x: Term) -> Term:
    whole, part = divmod(min(float(atom.k), x.size // atom.size), 1)
    axis = getattr(atom, "axis", None)
    low, high = (reduced("sum_largest", x, axis, str(int(k))) for k in (whole, whole + 1))
    return Term(f"{number(1 - part)} * {low} + {number(part)} * {high}", low.shape, False) if part else low


@rule("dotsort")
def _dotsort(draft: Draft, atom: Any, x: Term, weights: Term) -> Term:
    return call("dotsort", (), x, weights)


@rule("quad_over_lin")
def _quad_over_lin(draft: Draft, atom: Any, x: Term, y: Term) -> Term:
    squares = reduced("sum_squares", x, getattr(atom, "axis", None))
    if y.text == "1":
        return squares
    _require_nonnegative(draft, atom.args[1], y)
    return Term(f"{squares} / {y.reshaped(())}", squares.shape, False)


@rule("QuadForm")
def _quad_form(draft: Draft, atom: Any, x: Term, matrix: Term) -> Term:
    return call("quad_form", (), x.flat(), matrix)
