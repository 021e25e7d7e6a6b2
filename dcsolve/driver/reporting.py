"""What a run found, as a result. The status comes from the certificate alone."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget
from dcsolve.checker.accurate import accurate_objective
from dcsolve.checker.certificate import Certificate
from dcsolve.checker.claims import defined_values, describe
from dcsolve.checker.evaluation import Evaluation
from dcsolve.checker.gap import SLACK, bound_key
from dcsolve.checker.graph import reported
from dcsolve.driver import messages
from dcsolve.expression.problem import Problem
from dcsolve.formats.strict_json import plain
from dcsolve.result import Result
from dcsolve.settings import Settings

if TYPE_CHECKING:
    from dcsolve.methods.local import LocalSolver
    from dcsolve.methods.outcome import Outcome

HIT = 1e-6
"""A start has reached the best value when it is within this fraction of it."""

_STATUSES = {"b-stationary": "solved", "violated": "unknown"}


@dataclass
class Report:
    problem: Problem
    settings: Settings
    budget: Budget

    def of_outcome(
        self, solver: "LocalSolver", outcome: "Outcome", values: list[float | None], bound: float = -np.inf
    ) -> Result:
        """`values` are the objectives at which the starts ended, and `bound` is an unchecked lower bound."""
        from dcsolve.driver.flat_tail import running_off

        assert outcome.certificate is not None and outcome.answer is not None
        termination = outcome.termination if outcome.ray is None else "diverged"
        if outcome.certificate.verdict == "b-stationary":
            termination = "converged"
        elif termination == "converged" and self.settings.preset is None:
            termination = "stalled"
        is_cut_short = self.settings.starts > len(values) or self.settings.search or termination != "converged"
        is_cut_short = is_cut_short or self.problem.statement.is_mixed  # its default effort is a search
        termination = (is_cut_short and self.budget.limit()) or termination
        result = self.of_certificate(outcome.answer, outcome.certificate, termination, _worst_rows(solver, outcome))
        is_at_end = result.status == "feasible" and termination in ("stalled", "diverged")
        if is_at_end and len(far := running_off(solver.model, outcome)):
            result.message = messages.of_flat_tail(list(map(self.problem.statement.variable_label, far)))
        sign = -1.0 if self.problem.maximize else 1.0
        has_objective = self.problem.objective is not None
        hits = sum(value is not None and value <= outcome.value + HIT * abs(outcome.value) + 1e-12 for value in values)
        objectives = [sign * value + 0.0 if value is not None and has_objective else None for value in values]
        result.starts = {"objectives": objectives, "hits": hits}
        result.method, result.inner = self.settings.method, outcome.inner or solver.candidates[0].kind.name
        return self._with_bound(result, outcome.certificate.evaluation, bound)

    def _with_bound(self, result: Result, at_point: Evaluation, least: float) -> Result:
        """`least` is a lower bound from HiGHS on the objective as minimised. It is dropped if the point refutes it."""
        statement = self.problem.statement
        objective = result.objective if result.status in ("solved", "feasible") else None
        value = statement.user_objective(least)
        is_refuted = objective is not None and least > at_point.values[0] + SLACK * at_point.sizes[0]
        if value is not None and not is_refuted:
            if objective is not None:  # the tolerances of HiGHS may have put the bound past the point
                value = max(value, objective) if statement.maximize else min(value, objective)
            result.bound = bound_key(at_point, objective, value)
        if objective is not None and (result.bound or statement.has_choices):
            is_support = bool(statement.cardinalities) and not statement.is_mixed
            result.message = f"{result.message} {messages.of_choices(result.bound, is_support)}"
        return result

    def of_certificate(
        self, point: Floats, certificate: Certificate, termination: str | None, blamed: list[str] | None = None
    ) -> Result:
        began = time.monotonic()
        keys = describe(self.problem.statement, point, certificate)
        self.budget.certifying += time.monotonic() - began
        at_point = certificate.evaluation if np.array_equal(point, certificate.point) else None
        result = self._result(point, at_point, _STATUSES.get(certificate.verdict, "feasible"), termination)
        result.multipliers, result.bound_multipliers = keys["multipliers"], keys["bound_multipliers"]
        result.certificate = keys["certificate"]
        result.message = messages.of_verdict(
            self.problem.statement, self.settings, certificate, keys["certificate"], termination, blamed
        )
        return result

    def of_proof(self, status: str, proof: Any, outcome: "Outcome") -> Result:
        result = self._result(proof.point, None, status, "diverged" if status == "unbounded" else "locally-infeasible")
        result.certificate, result.method, result.inner = proof.certificate, self.settings.method, outcome.inner
        result.message = messages.UNBOUNDED if status == "unbounded" else messages.of_infeasibility(proof.rows)
        return result

    def _result(self, point: Floats, at_point: Evaluation | None, status: str, termination: str | None) -> Result:
        statement, problem = self.problem.statement, self.problem
        origin = {"path": problem.path, "set": problem.overrides, "sha256": problem.sha256}
        result = Result(
            name=problem.name,
            problem=origin | {"format": problem.format, "relax": problem.relaxed},
            status=status,
            termination=termination,
            objective=statement.user_objective(accurate_objective(at_point or Evaluation(statement, point))[0]),
            variables=statement.by_variable(point + 0.0),
            defined={
                name: plain(reported(value, statement.defined[name].is_complex))
                for name, (value, _) in defined_values(statement, point).items()
            },
            labels={variable.name: variable.labels for variable in problem.variables if variable.labels is not None},
            options=self.settings.to_dict(),
        )
        result.iterations, result.seconds = self.spent()
        return result

    def spent(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keys `iterations` and `seconds`."""
        budget, counts = self.budget, ("outer", "subproblems", "products", "factorisations")
        solving = max(time.monotonic() - budget.began - budget.certifying, 0.0)
        seconds = {"load": self.problem.load_seconds, "solve": solving, "certify": budget.certifying}
        return {name: getattr(budget, name) for name in counts}, seconds


def _worst_rows(solver: "LocalSolver", outcome: "Outcome") -> list[str]:
    """The rows that an infeasible point violates most, as scaled."""
    if outcome.is_feasible:
        return []
    model = solver.model
    values = model.evaluate(outcome.point).values
    gaps = np.nan_to_num(np.where(model.equality, np.abs(values), values)[1:])
    worst = [row for row in np.argsort(-gaps)[: messages.ROWS_NAMED].tolist() if gaps[row] > 1e-2 * gaps.max() > 0]
    original, outputs = model.program.original, model.sources[1:][worst].tolist()
    return [original.row_label(output) for output in outputs if output < original.outputs]
