"""What `--gap` adds to a run: the tree, with local solves for its incumbents, and the bound that the checker finds."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.bound.columns import NoBound
from dcsolve.checker.bound.factorable import factorable
from dcsolve.checker.claims import bare_certificate
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.gap import bound_key, gap_between, is_global, rounding_of
from dcsolve.checker.point import flat_point
from dcsolve.checker.witness import VERSION
from dcsolve.driver.incumbent import GAIN
from dcsolve.driver.messages import listed, without_choices
from dcsolve.driver.reporting import Report
from dcsolve.heuristics.budget import SearchBudget
from dcsolve.methods.certified import certified, verdict_of
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.result import Result
from dcsolve.tree.search import Search, Tree

GAP_SHARE = 0.99
"""The share of the gap that the search aims for, so that rounding does not put the result outside it."""
ROUNDING_MARGIN = 1e-9
"""A bound is claimed this much weaker than it was proved, since another machine's functions may round otherwise."""
NEAR_START = 1e-3
"""A first accuracy that keeps a local solve near the relaxation's point."""
CONFLICT_NODES = 500
"""The largest tree that is tried without `--gap`."""

_ENDINGS = {
    "closed": "a smaller --gap may prove more",
    "limit": "the search was stopped, and more time narrows the gap",
    "size": "the proof has reached its largest size, and tighter bounds on the variables would help",
    "precision": "doubles allow no closer bound, so give an --absolute-gap if the optimum is near zero",
}
_NO_FINITE_BOUND = (
    "the objective seems to improve without end, as it may beside a pole, so keep divisors away from zero"
)


def with_global_search(
    report: Report,
    local: Result,
    new_solver: Callable[[], LocalSolver],
    most_nodes: float = np.inf,
    *,
    keeps_point: bool = False,
    scheduler: str | None = None,
    resume: Callable[[Floats], Result] | None = None,
) -> Result:
    """The local result with what the tree proves. A better point replaces the local one, unless `keeps_point`.

    `resume` continues, from a given point, a local search that was cut short. It gets the time that the tree leaves.
    """
    statement, budget = report.problem.statement, report.budget
    if _is_settled(local) or (statement.objective is None and _is_feasible(local)):
        return local
    best = _Best(report, local, new_solver)
    try:
        form = factorable(statement)
    except NoBound as cause:
        if resume and not budget.limit():
            best.consider(resume(best.at_point.point))
        result = best.result
        result.iterations, result.seconds = report.spent()
        result.termination = budget.limit() if budget.is_over() else result.termination
        return result if _is_settled(result) else _unproved(result, str(cause))
    tree = Search(form, best, budget, most_nodes).run(report.settings.jobs if most_nodes == np.inf else 1, scheduler)
    better = best.result.objective if keeps_point and best.result is not local else None
    if keeps_point:
        best.hold(local)
    if resume and not budget.limit() and tree.least < np.inf:
        if tree.ending != "closed":
            best.consider(resume(best.at_point.point))
        elif best.result.status == "solved":
            best.result.termination = "converged"
        else:
            best.improve_from(best.at_point.point, -GAIN)
    result = best.result if _is_settled(best.result) else _concluded(best, tree, better)
    result.iterations, result.seconds = report.spent()
    result.iterations["nodes"] = tree.nodes
    result.termination = (budget.limit() or "time-limit") if tree.ending == "limit" else result.termination
    return result


def with_conflict_tree(report: Report, local: Result, new_solver: Callable[[], LocalSolver]) -> Result:
    """For discrete choices that led to no feasible point: a small tree's result if it decides, else the local one."""
    found = with_global_search(report, deepcopy(local), new_solver, CONFLICT_NODES)
    return local if found.status == "unknown" else found


class _Best:
    """The best result so far. The tree prunes at its `cutoff`, and offers it points."""

    def __init__(self, report: Report, result: Result, new_solver: Callable[[], LocalSolver]) -> None:
        self._report, self._new_solver, self.statement = report, new_solver, report.problem.statement
        self.settings, self.sign = report.settings, -1.0 if self.statement.maximize else 1.0
        self.engine_bound = self.sign * result.bound["value"] if result.bound else -np.inf
        self.hold(result)

    def hold(self, result: Result) -> None:
        self.result, self.value, self.cutoff = result, np.inf, np.inf
        self.at_point = Evaluation(
            self.statement, flat_point(self.statement.variables, result.variables or {}, partial=False)
        )
        if _is_feasible(result):
            self.value = self.sign * (result.objective or 0.0)
            gaps = (self.settings.gap or 0.0) * abs(self.value), self.settings.absolute_gap or 0.0
            self.cutoff = self.value - GAP_SHARE * max(*gaps, rounding_of(float(self.at_point.sizes[0])))

    def consider(self, result: Result) -> None:
        """Hold this result unless it is worse."""
        if result.bound:
            self.engine_bound = max(self.engine_bound, self.sign * result.bound["value"])
        value = self.sign * (result.objective or 0.0) if _is_feasible(result) else np.inf
        if _is_settled(result) or value <= self.value + GAIN * abs(self.value):
            self.hold(result)

    @cached_property
    def _solver(self) -> LocalSolver:
        return self._new_solver()

    def improve_from(self, point: Floats, gain: float = GAIN) -> bool:
        """Solve locally from a point, and hold the result if it is better by the fraction `gain` of the objective."""
        solver, statement = self._solver, self.statement
        if solver.budget.limit():
            return False
        model, program = solver.model, solver.model.program
        point = statement.domains.nearest(np.clip(point, statement.lower, statement.upper))
        start = model.clip(program.from_original(point))
        within = model.with_discrete_fixed(start)
        budget = SearchBudget(solver.budget)  # which keeps its iterations out of the trace
        found, wanted = solver.on(model, budget).descend(start, within=within, accuracy=NEAR_START), self.value
        budget.pay()
        wanted -= gain * abs(wanted) if np.isfinite(wanted) else 0.0
        # A solve may leave a feasible start for a worse valley, or end at a point that the checker finds infeasible.
        for own in sorted((found, Outcome.at(model, start)), key=lambda outcome: outcome.value):
            if own.is_feasible and own.ray is None and own.value < wanted:
                own = certified(solver, own)
                if verdict_of(own) != "violated" and own.value < wanted:
                    self.hold(replace(self._report.of_outcome(solver, own, [own.value]), starts=self.result.starts))
                    budget.run.report("best", objective=self.result.objective, starts=self.settings.starts, by="tree")
                    return True
        return False

    def report(self, bound: float, nodes: int) -> None:
        gap = gap_between(self.value, bound, 0.0) if np.isfinite(self.value - bound) else None
        objective, shown = map(self.statement.user_objective, (self.value, bound))
        self._report.budget.report("bound", objective=objective, bound=shown, gap=gap, nodes=nodes)


def _concluded(best: _Best, tree: Tree, better: float | None) -> Result:
    """The best result with the tree's bound or proof. `better` is the objective of a point found but not taken."""
    result, statement, least = best.result, best.statement, tree.least
    if least == np.inf and not _is_feasible(result):
        witness = {"version": VERSION, "kind": "tree", "tree": tree.witness}
        return replace(
            result,
            status="infeasible",
            termination="locally-infeasible",
            message="No feasible point exists: every part of the variables' ranges violates some row; loosen one.",
            certificate=bare_certificate(best.at_point, "violated") | {"witness": witness},
            bound=None,
            multipliers=None,
            bound_multipliers=None,
        )
    if statement.objective is None and tree.ending == "closed":  # a feasible point was found
        return result
    names = listed(list(map(statement.variable_label, tree.unbounded)))
    cause = _ENDINGS.get(tree.ending) or f"no finite range follows from the model for {names}, so give bounds"
    least = min(max(min(least, best.cutoff), least - ROUNDING_MARGIN * abs(least)), best.value)
    if (checked := statement.user_objective(least)) is None:
        return _unproved(result, _NO_FINITE_BOUND if tree.ending == "precision" else cause)
    objective = result.objective if _is_feasible(result) else None
    value = best.sign * max(least, best.engine_bound if best.engine_bound <= best.value else -np.inf) + 0.0
    best.report(least, tree.nodes)
    section = result.certificate or {}
    result.bound, section["witness"]["tree"] = bound_key(best.at_point, objective, value, checked), tree.witness
    shown = best.sign * float(Context(prec=8, rounding=ROUND_FLOOR).create_decimal(least)) + 0.0  # still a bound
    result.message = without_choices(result.message or "")
    if is_global(best.at_point, objective, checked, best.settings.absolute_gap or 0.0):
        section["optimality"], section["scope"] = "global", None
        finding = "The point is B-stationary and a global optimum." if result.status == "solved" else result.message
        result.message = f"{finding} No feasible point is better than {shown:.8g}."
    else:
        cause = cause if better is None else f"the search found one of {better:.8g}"
        result.message += f" No feasible point is better than {shown:.8g}; {cause}."
    return result


def _is_settled(result: Result) -> bool:
    return result.status in ("infeasible", "unbounded") or (result.certificate or {}).get("optimality") == "global"


def _is_feasible(result: Result) -> bool:
    return result.status in ("solved", "feasible")


def _unproved(result: Result, cause: str) -> Result:
    return replace(result, message=f"{result.message} No bound is proved: {cause}.")
