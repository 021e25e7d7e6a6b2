"""Nonconvex problems whose stationary points can all be listed, and quadratics that are only nearly convex."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np

from tests.checker.units_oracle.draw import log_uniform, pick, rotation, signs, well_conditioned
from tests.checker.units_oracle.intervals import BAND, MARGIN, TOL
from tests.checker.units_oracle.writer import Writer

SENSITIVITY = 30  # above the ratio of slopes' terms to curvature in each family here


def listed(writer, kind, points, cost, saddles=()):
    error = SENSITIVITY * (TOL + writer.blur)

    def why_not_local(point):
        near = any(np.abs(writer.z(point) - saddle).max() < min(MARGIN * error, 0.05) for saddle in saddles)
        return "the point is a saddle or a maximum" if near else None

    if writer.random.random() < 0.5:
        writer.set("start", writer.random.normal(size=writer.n))
    points = sorted(points, key=cost)
    return writer.draw_with(kind, points, error, rival=writer.point(points[0]), why_not_local=why_not_local)


def wells(random):
    """A tilted double well along each of some orthogonal axes."""
    n = int(random.integers(1, 4))
    writer, axes, tilt = Writer(random, n, 1e7), rotation(random, n), signs(random, n) * random.uniform(0.2, 0.8, n)
    w = writer.affine(axes)
    writer.minimise(
        pick(random, f"sum_squares({w}^2 - 1)", f"sum({w}^4) - 2*sum_squares{w}"), writer.affine(tilt @ axes)
    )
    roots = [np.sort(np.roots([4, 0, -4, slope]).real) for slope in tilt]
    points = [axes.T @ np.array(choice) for choice in product(*roots)]
    saddles = [z for z in points if np.abs(axes @ z).min() < 0.5]
    return listed(writer, "wells", points, lambda z: np.sum(((axes @ z) ** 2 - 1) ** 2) + tilt @ axes @ z, saddles)


def subtracted_kinks(random):
    """(w - p)^2 - 2|w| is stationary at p - 1 and p + 1, and not at its kink."""
    n = int(random.integers(1, 4))
    writer, axes, p = Writer(random, n, 1e7), rotation(random, n), signs(random, n) * random.uniform(0.1, 0.6, n)
    kinks = pick(random, "-2*norm1{0}", "-2*sum(abs{0})", "-2*sum(maximum({0}, -{0}))").format(writer.affine(axes))
    writer.minimise(writer.squares(writer.affine(axes, -p)), kinks)
    points = [axes.T @ (p + sides) for sides in product((-1, 1), repeat=n)]
    return listed(writer, "subtracted kinks", points, lambda z: -np.abs(axes @ z).sum())


def outside_a_ball(random):
    """The nearest point of a ball's outside to one within it. The farthest point of the sphere is stationary too."""
    n = int(random.integers(2, 5))
    writer, normal = Writer(random, n, 1e7), rotation(random, n)[0]
    writer.ball(np.zeros(n), 1.0, ">=")
    writer.minimise(writer.squares(writer.affine(np.eye(n), -random.uniform(0.4, 0.7) * normal)))
    return listed(writer, "outside a ball", [normal, -normal], lambda z: -z @ normal, [-normal])


def best_subset(random):
    """The fit on each support of the full size is stationary, and no other point is."""
    n = int(random.integers(3, 7))
    writer, most = Writer(random, n, 0, ("matrix", "defined")), int(random.integers(1, n))
    matrix, y = well_conditioned(random, n + 3, n), random.normal(size=n + 3)
    writer.minimise(writer.squares(writer.affine(matrix, -y)))
    writer.add_row(f"card(x) <= {most}")
    points = []
    for support in map(list, combinations(range(n), most)):
        points.append(np.zeros(n))
        points[-1][support] = np.linalg.lstsq(matrix[:, support], y)[0]
    draw = listed(writer, "best subset", points, lambda z: np.linalg.norm(matrix @ z - y))
    return replace(draw, wrong_point=lambda random: None)


def listed_points(random):
    return pick(random, wells, subtracted_kinks, outside_a_ball, best_subset)(random)


def nearly_convex(random):
    """A quadratic on a box, whose centre is a saddle by one slightly negative eigenvalue."""
    n = int(random.integers(2, 5))
    writer = Writer(random, n, 0, ("matrix", "scalars"))
    axes = pick(random, np.eye(n), rotation(random, n), rotation(random, n))
    curvatures = np.append(-log_uniform(random, 1e3 * BAND, 0.1), random.uniform(0.5, 2, n - 1))
    matrix = axes.T @ (curvatures[:, None] * axes)
    raw = (matrix + matrix.T) / 2 / np.outer(writer.unit, writer.unit)
    if random.random() < 0.3:
        added = writer.affine(np.sqrt(curvatures[1:, None]) * axes[1:])
        writer.minimise(writer.squares(added), f"-{writer.affine(np.sqrt(-curvatures[0]) * axes[0])}^2")
    elif writer.spelling == "scalars":
        writer.minimise(*(f"{writer.constant(raw[i, j])}*x{i}*x{j}" for i, j in np.argwhere(raw)))
    else:
        writer.minimise(pick(random, "quad_form(x, {0})", "x @ ({0} @ x)").format(writer.constant(raw)))
    writer.set("lower", -1)
    writer.set("upper", 1)

    def why_not_stationary(point):
        z = writer.z(point)
        slope = np.where((np.abs(z) > 1 - BAND) & (z * (matrix @ z) < 0), 0, matrix @ z)
        allowed = MARGIN * TOL * np.abs(matrix) @ np.abs(z) + BAND
        return f"a slope of {np.abs(slope).max():.3g} is left" if (np.abs(slope) > allowed).any() else None

    def why_not_local(point):
        return "the point is inside the box" if np.abs(writer.z(point)).max() < 0.99 else None

    return writer.draw(
        f"least eigenvalue {curvatures[0]:.0e}",
        why_not_stationary=why_not_stationary,
        why_not_local=why_not_local,
        rival=writer.point(axes[0] / np.abs(axes[0]).max()),
        point=pick(random, None, writer.point(np.zeros(n))),
    )
