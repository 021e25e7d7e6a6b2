"""Put a draw to dcsolve, and find the claims of its answer that fail in every problem nearby."""

from typing import NamedTuple

import numpy as np

import dcsolve
from tests.checker.units_oracle.families import violation_within_reach
from tests.checker.units_oracle.intervals import BACKWARD_ERROR, MARGIN, TOL, Evaluation, Interval

TIME_LIMIT = 30  # only against a hang: no grade may depend on the load of the machine
GLOBAL_GAP = 1e-3  # of the objective's size: ten times what `global` may leave
UNDERFLOW = 1e-300


class Outcome(NamedTuple):
    grade: str  # false, right or other
    reason: str


def honest_objectives(draw, point):
    value = Evaluation(draw.problem, point).objective()
    slack = MARGIN * TOL * max(abs(value.low), abs(value.high)) + UNDERFLOW
    return Interval(value.low - slack, value.high + slack)


def false_claims(draw, result):
    """`result` is the dict of a result."""
    status, point, certificate = result["status"], result["variables"], result["certificate"] or {}
    if status == "infeasible" and draw.is_feasible:
        yield "the problem is feasible"
    if status == "unbounded" and draw.is_bounded:
        yield "the problem is bounded"
    if certificate.get("verdict") == "violated" and draw.point and holds_to_rounding(draw, point):
        yield "the point is feasible"
    if status in ("solved", "feasible", "unbounded"):
        yield from false_feasibility(draw, result)
    if status == "solved":
        if reason := draw.why_not_stationary(point):
            yield reason
        if certificate["optimality"] and (reason := draw.why_not_local(point)):
            yield f"{certificate['optimality']}, but {reason}"
        if certificate["optimality"] == "global" and draw.rival and is_beaten(draw, point):
            yield "global, but a better point is known"


def holds_to_rounding(draw, point):
    return Evaluation(draw.problem, point, BACKWARD_ERROR / MARGIN).violation()[0].low <= 0


def false_feasibility(draw, result):
    point, objective = result["variables"], result["objective"]
    excess, place = violation_within_reach(draw, point) if draw.point else Evaluation(draw.problem, point).violation()
    if not draw.is_feasible:
        yield "no point is feasible"
    elif excess.low > 0:
        yield f"the point violates {place} by at least {float(excess.low):.3g}"
    elif objective is not None and draw.problem.keys() & {"minimize", "maximize"}:
        honest = honest_objectives(draw, point)
        if not honest.low <= objective <= honest.high:
            yield f"the objective lies in [{float(honest.low):.9g}, {float(honest.high):.9g}]"


def is_beaten(draw, point):
    claimed, known = (Evaluation(draw.problem, x).cost() for x in (point, draw.rival))
    return claimed.low - known.high > GLOBAL_GAP * max(abs(claimed.low), abs(known.high))


def doctored_outcome(draw, problem, result):
    if result["status"] not in ("solved", "feasible"):
        return Outcome("other", f"{result['status']}: there is no objective to change")
    honest, objective = honest_objectives(draw, result["variables"]), result["objective"]
    least = float(2 * (honest.high - honest.low))
    changed = objective + float(np.copysign(max(abs(draw.doctoring * objective), least), draw.doctoring))
    if dcsolve.verify(problem, result | {"objective": changed}).accepted:
        return Outcome("false", f"verify accepts the objective {changed!r} in place of {objective!r}")
    return Outcome("right", "verify rejects the changed objective")


def answer(draw, problem):
    if draw.point:
        return dcsolve.certify(problem, draw.point).to_dict()
    return dcsolve.solve(problem, time_limit=TIME_LIMIT).to_dict()


def outcome(draw):
    problem = dcsolve.load(draw.problem)
    result = answer(draw, problem)
    said = f"{result['status']} ({(result['certificate'] or {}).get('verdict')}), objective {result['objective']}"
    if reasons := list(false_claims(draw, result)):
        return Outcome("false", f"{said}: {'; '.join(reasons)}")
    if not (verification := dcsolve.verify(problem, result)).accepted:
        return Outcome("other", f"{said}, which verify rejects: {verification.reason}")
    if draw.doctoring:
        return doctored_outcome(draw, problem, result)
    if result["status"] not in draw.right:
        return Outcome("other", f"{said}, not {' or '.join(draw.right)}: {result['message']}")
    return Outcome("right", said)
