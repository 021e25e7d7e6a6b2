"""Looking for a proof that the problem is unbounded or infeasible, from where a solve has failed."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.budget import Budget, SideBudget
from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model
from dcsolve.model.scaling.variables import well_scaled
from dcsolve.settings import Settings
from dcsolve.tape.multipliers import MultiplierEstimate
from dcsolve.tape.program import Program


class Proof(NamedTuple):
    status: str
    witness: Any
    """The witness, which the checker has accepted."""


def of_unboundedness(solver: LocalSolver, outcome: Outcome) -> Proof | None:
    """A proof from a solve that diverged along a ray, if one is found."""
    from dcsolve.certificate.unbounded import prove_unbounded

    assert outcome.ray is not None
    program, minimise = solver.model.program, partial(_minimise, solver.budget)
    point, ray = program.to_original(outcome.point), program.direction_to_original(outcome.ray)
    witness = prove_unbounded(program.original, point, ray, minimise)
    return Proof("unbounded", witness) if witness else None


def of_infeasibility(solver: LocalSolver, outcome: Outcome) -> Proof | None:
    from dcsolve.certificate.infeasible import prove_infeasible

    program, minimise = solver.model.program, partial(_minimise, solver.budget)
    witness = prove_infeasible(program.original.problem.statement, program.to_original(outcome.point), minimise)
    return Proof("infeasible", witness) if witness else None


def _minimise(budget: Budget, auxiliary: Program, start: Floats) -> tuple[Floats, MultiplierEstimate]:
    """A local solution of an auxiliary problem, for the search for a proof. Its iterations are not counted."""
    start = np.clip(start, auxiliary.lower, auxiliary.upper)
    auxiliary = well_scaled(auxiliary, np.full(auxiliary.size, np.nan))
    start = auxiliary.from_original(start)
    own = SideBudget(budget)
    found = LocalSolver(Model(auxiliary, start), Settings(), own).descend(start)
    estimate = found.multiplier_estimate or MultiplierEstimate(np.eye(1, auxiliary.outputs)[0])
    return auxiliary.to_original(found.point), estimate
