"""CVXPY's exponential, power and rotated cones as rows, and their dual variables from those rows' multipliers."""

from typing import Any

import numpy as np

from dcsolve.cvxpy.draft import Draft, dense
from dcsolve.cvxpy.terms import Term

CONES = ("ExpCone", "RelEntrConeQuad", "PowCone3D", "PowCone3DApprox", "PowConeND", "RSOC")


def cone_row(draft: Draft, cone: Any, sides: list[Term]) -> str:
    """The cone as one row. A cone that CVXPY only approximates is written exactly."""
    kind, flat = type(cone).__name__, [draft.operand(side.flat()) for side in sides]
    if kind == "ExpCone":
        draft.domains[f"{flat[2].text} >= 0"] = None
        return f"rel_entr({flat[1].text}, {flat[2].text}) + {flat[0]} <= 0"
    if kind == "RelEntrConeQuad":
        return f"rel_entr({flat[0].text}, {flat[1].text}) <= {flat[2].text}"
    if kind == "RSOC":
        t, u = flat[:2]
        columns = _columns(sides[2], cone.axis)
        return f"norm2(vstack([sqrt(2) * {columns}, {t} - {u}]), axis=0) <= {t} + {u}"
    weights = draft.numbers(cone.alpha, "the exponents of a power cone")
    if kind == "PowConeND":
        powers = Term(f"{sides[0]}^{draft.constant(weights)}", sides[0].shape, False)
        return f"abs({flat[1].text}) <= prod({_columns(powers, cone.axis).text}, axis=0)"
    alpha = draft.constant(weights.ravel())
    return f"abs({flat[2].text}) <= {flat[0]}^{alpha} * {flat[1]}^(1 - {alpha})"


def _columns(x: Term, axis: int) -> Term:
    """A matrix with a column for each cone."""
    if len(x.shape) < 2:
        return x.reshaped((x.size, 1))
    return Term(f"{x}.T", x.shape[::-1]) if axis else x


def save_cone_duals(cone: Any, multipliers: Any) -> None:
    """Each argument's dual is the multiplier times the row's negative derivative in it. None is set at an apex."""
    kind, values = type(cone).__name__, [dense(side.value) for side in cone.args]
    with np.errstate(all="ignore"):
        if kind == "ExpCone":
            ratios = values[1] / values[2]
            slopes = [-np.ones_like(ratios), -np.log(ratios) - 1, ratios]
        elif kind.startswith("PowCone3D"):
            (x, y, z), alpha = values, dense(cone.alpha.value).reshape(values[0].shape)
            slopes = [alpha * (y / x) ** (1 - alpha), (1 - alpha) * (x / y) ** alpha, -np.sign(z)]
        else:
            return
        weights = multipliers.reshape(values[0].shape)
        duals = [np.where(weights == 0, 0.0, weights * slope) for slope in slopes]
    if np.isfinite(duals).all():
        for variable, dual in zip(cone.dual_variables, duals, strict=True):
            variable.save_value(dual.reshape(variable.shape))
