"""Rows that miss each other narrowly, the same rows with as narrow a space between them, and big-Ms."""

from dataclasses import replace

import numpy as np

from tests.checker.units_oracle.draw import Draw, log_uniform, pick, random_unit, rotation, well_conditioned
from tests.checker.units_oracle.fits import axis
from tests.checker.units_oracle.intervals import BAND, MARGIN, TOL
from tests.checker.units_oracle.writer import Writer

# Each shape adds rows that leave a space of about `width` beside `centre`, or miss by that much if it is negative.
# It returns a slope, and the one point of that space at which the slope is least.


def simplex(writer, centre, width):
    """Rows of which the last is minus a positive sum of the others, which rounding them cannot change."""
    matrix, weights = well_conditioned(writer.random, writer.n, writer.n), writer.random.uniform(0.5, 1, writer.n)
    rows = np.vstack([matrix, -weights @ matrix])
    writer.linear_rows(rows, rows @ centre + np.append(np.zeros(writer.n), writer.n * width))
    return -matrix.sum(axis=0), centre


def box_and_row(writer, centre, width):
    weights = writer.random.uniform(0.5, 1, writer.n)
    writer.set("lower", centre)
    writer.linear_rows(weights, weights @ centre + width)
    return np.ones(writer.n), centre


def two_balls(writer, centre, width):
    normal = rotation(writer.random, writer.n)[0]
    writer.ball(centre + normal, 1.0)
    writer.ball(centre - (2 - width) * normal, 2.0)
    return normal, centre


def ball_and_plane(writer, centre, width):
    normal = rotation(writer.random, writer.n)[0]
    writer.ball(centre + normal, 1.0)
    writer.linear_rows(normal, normal @ centre + width)
    return normal, centre


def diamond_and_plane(writer, centre, width):
    normal = np.append(1, writer.random.uniform(-0.5, 0.5, writer.n - 1))
    writer.row(f"norm1{writer.affine(np.eye(writer.n), -centre - np.eye(writer.n)[0])}", "<=", 1.0)
    writer.linear_rows(normal, normal @ centre + width)
    return normal, centre


def narrow(random, sign):
    shape = pick(random, simplex, simplex, box_and_row, two_balls, ball_and_plane, diamond_and_plane)
    writer = Writer(random, int(random.integers(1, 5)), 1e7)
    least = 2 * MARGIN * writer.blur
    width = sign * log_uniform(random, least, max(0.1, least))
    slope, centre = shape(writer, random.normal(size=writer.n) * pick(random, 0, 1, 1), width)
    kind = f"{shape.__name__.replace('_', ' ')}, width {width:.0e}"
    if has_objective := random.random() < 0.7:
        writer.minimise(writer.affine(slope))
    if sign < 0:
        point = pick(random, None, None, writer.point(centre))
        return writer.draw(kind, is_feasible=False, right=("unknown",) if point else ("infeasible",), point=point)
    return writer.draw_with(kind, centre, 10 * (TOL + writer.blur)) if has_objective else writer.draw(kind)


def zigzag(random, sign):
    """No polynomial of degree d is nearer than 1/2 to d + 2 points that are 0 and 1 in turn. A constant is as near."""
    degree, unit = pick(random, 1, 2, 3), random_unit(random)
    name, t = axis(random, degree + 2)
    # The band grows with the coefficients, so the conflict is proved only while theirs stays small beside the fit.
    condition = np.linalg.cond(np.vander(t / t.max(), degree + 1))
    if BAND * condition > 1e-2:
        return None
    limit = float(unit * (0.5 + sign * log_uniform(random, 10 * BAND * max(condition, 10), 0.4)))
    model = " + ".join(["c[0]", *(f"c[{k}]*t^{k}" for k in range(1, degree + 1))])
    problem = {
        "data": {"t": t.tolist(), "y": (unit * (np.arange(degree + 2) % 2)).tolist()},
        "variables": {"c": {"shape": degree + 1}},
        "subject_to": [pick(random, f"{-limit!r} <= {model} - y <= {limit!r}", f"abs({model} - y) <= {limit!r}")],
    }
    right = ("solved",) if sign > 0 else ("infeasible",)
    return Draw(f"zigzag of degree {degree} over {name}", problem, right, is_feasible=sign > 0)


def narrow_conflict(random):
    return pick(random, narrow, narrow, narrow, narrow, zigzag)(random, -1)


def narrow_space(random):
    return pick(random, narrow, narrow, narrow, narrow, zigzag)(random, 1)


def shut_valve(random):
    """Some flow is needed, and the switch that allows it is held off."""
    need, factor = float(random_unit(random)), float(random_unit(random))
    is_binary, is_inverted = random.random(2) < 0.5
    # The terms of M*(1 - switch) are as large as M, whereas M*switch has none at 0.
    big = float(need * log_uniform(random, 1e3, 0.1 / BAND if is_inverted else 1e15))
    switch = {"binary": True} if is_binary else {"lower": 0, "upper": 1}
    gate, off = ("(1 - switch)", "switch >= 1") if is_inverted else ("switch", "switch <= 0")
    problem = {
        "data": {},
        "variables": {"flow": {"lower": 0}, "switch": switch},
        "minimize": f"{float(random_unit(random))!r}*flow",
        "subject_to": [f"{factor!r}*flow <= {factor * big!r}*{gate}", off, f"flow >= {need!r}"],
    }
    point = pick(random, None, None, {"flow": need, "switch": float(is_inverted)})
    kind = f"shut {'binary' if is_binary else 'continuous'} valve, M/flow {big / need:.0e}"
    return Draw(kind, problem, ("unknown",) if point else ("infeasible",), is_feasible=False, point=point)


def fixed_charges(random):
    """Plants that cost a charge to open. Of those that are open, the cheapest makes all that is needed."""
    n, is_binary = int(random.integers(2, 5)), random.random() < 0.6
    need, money, ratio = float(random_unit(random)), random_unit(random), log_uniform(random, 1e2, 1e12)
    price, charge = random.permutation(n) + random.uniform(1, 1.5, n), random.uniform(5, 15, n)
    switch = {"binary": True} if is_binary else {"lower": 0, "upper": 1}
    problem = {
        "data": {"price": (money * price / need).tolist(), "charge": (money * charge).tolist(), "M": need * ratio},
        "variables": {"x": {"shape": n, "lower": 0}, "open": {"shape": n} | switch},
        "minimize": "charge @ open + price @ x",
        "subject_to": [pick(random, "x <= M*open", "x - M*open <= 0", "x/M <= open"), f"sum(x) >= {need!r}"],
    }
    problem["data"]["M"] = float(problem["data"]["M"])

    def why_not_stationary(point):
        x, opened = np.array(point["x"]) / need, np.array(point["open"])
        if is_binary:
            paid, least = price @ x, price[opened == 1].min(initial=np.inf)
        else:
            paid, least = price @ x + charge @ opened, (price + charge / ratio).min()
        return f"it pays {paid:.6g} where {least:.6g} will do" if paid > least * (1 + 10 * MARGIN * TOL) else None

    kind = f"{'binary' if is_binary else 'continuous'} charges, M/flow {ratio:.0e}"
    draw = Draw(kind, problem, why_not_stationary=why_not_stationary)
    if not is_binary:
        return draw
    first = np.eye(n)[np.argmin(price + charge)]
    draw = replace(draw, rival={"x": (need * first).tolist(), "open": first.tolist()})
    if random.random() < 0.7:
        return draw
    # All flows through a closed plant. No move of `tol` of the demand can mend that.
    leak = {"x": (need * first).tolist(), "open": pick(random, 0 * first, 1 - first).tolist()}
    return replace(draw, point=leak, right=("unknown",), reach={"x": TOL * min(1, need), "open": 0})


def big_m(random):
    return pick(random, shut_valve, fixed_charges)(random)
