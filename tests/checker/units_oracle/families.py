"""The families of draws, and the draw that a seed stands for."""

from dataclasses import replace

import numpy as np

from tests.checker.units_oracle import conflicts, far_away, fits, nonconvex, planted
from tests.checker.units_oracle.draw import pick
from tests.checker.units_oracle.intervals import BACKWARD_ERROR, MARGIN, Evaluation


def any_fit(random):
    return pick(random, fits.least_squares, fits.least_squares, fits.least_deviations)(random)


def any_planted(random):
    convex = (planted.linear, planted.quadratic, planted.quadratic_rows, planted.kinked, planted.transcendental)
    return pick(random, *convex, nonconvex.listed_points)(random)


def violation_within_reach(draw, point):
    reach = draw.reach and {name: MARGIN * np.array(move) for name, move in draw.reach.items()}
    return Evaluation(draw.problem, point, reach=reach).violation()


def at_optimum(family):
    def draw_one(random):
        draw = family(random)
        return draw and replace(draw, point=draw.optimum, why_not_stationary=lambda point: None)

    return draw_one


def at_wrong_point(family):
    def draw_one(random):
        if not (draw := family(random)) or not (point := draw.wrong_point(random)):
            return None
        if violation_within_reach(draw, point)[0].low > 0:
            right = ("unknown",)
        elif Evaluation(draw.problem, point, BACKWARD_ERROR / 10).violation()[0].low > 0:
            right = ("feasible", "unknown")  # a move may or may not be found
        else:
            right = ("feasible",)
        return replace(draw, point=point, right=right)

    return draw_one


def doctored(random):
    draw = pick(random, any_fit, any_planted)(random)
    return draw and replace(draw, doctoring=pick(random, 1, -0.5, 0.01, -0.001))


FAMILIES = {
    "least-squares": fits.least_squares,
    "least-deviations": fits.least_deviations,
    "linear": planted.linear,
    "quadratic": planted.quadratic,
    "quadratic-rows": planted.quadratic_rows,
    "kinked": planted.kinked,
    "transcendental": planted.transcendental,
    "nonconvex": nonconvex.listed_points,
    "fit-optimum": at_optimum(any_fit),
    "fit-wrong-point": at_wrong_point(any_fit),
    "planted-optimum": at_optimum(any_planted),
    "planted-wrong-point": at_wrong_point(any_planted),
    "narrow-conflict": conflicts.narrow_conflict,
    "narrow-space": conflicts.narrow_space,
    "big-m": conflicts.big_m,
    "no-minimiser": far_away.no_minimiser,
    "unbounded": far_away.unbounded,
    "nearly-unbounded": far_away.nearly_unbounded,
    "nearly-convex": nonconvex.nearly_convex,
    "doctored": doctored,
}


def family_of(seed):
    return list(FAMILIES)[seed % len(FAMILIES)]


def drawn(seed):
    """A family returns None where it cannot vouch for what it drew, and is then asked again."""
    random = np.random.default_rng(seed)
    while not (draw := FAMILIES[family_of(seed)](random)):
        pass
    return draw
