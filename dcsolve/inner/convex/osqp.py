"""The `osqp` inner solver: ADMM on convex quadratic models. It is set up once, then updated and warm started."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np

from dcsolve.algebra.sparse import Sparse
from dcsolve.inner.convex.model import ConvexProgram
from dcsolve.inner.convex.sequential import Answer, Sequential, Status
from dcsolve.inner.convex.structure import structure_of
from dcsolve.model.model import Model

INFINITY = 1e30
SLICE = 500
"""OSQP runs for this many iterations at a time, so that signals and the clock are seen."""
SLICES = 20
"""The most such runs for one program."""
OPTIONS = {"verbose": False, "polishing": True, "eps_prim_inf": 1e-7, "eps_dual_inf": 1e-7, "check_dualgap": False}
STATUSES: dict[str, Status] = {
    "OSQP_SOLVED": "solved",
    "OSQP_SOLVED_INACCURATE": "rough",
    "OSQP_MAX_ITER_REACHED": "rough",
    "OSQP_TIME_LIMIT_REACHED": "rough",
    "OSQP_SIGINT": "rough",
    "OSQP_PRIMAL_INFEASIBLE": "infeasible",
    "OSQP_PRIMAL_INFEASIBLE_INACCURATE": "infeasible",
    "OSQP_DUAL_INFEASIBLE": "unbounded",
    "OSQP_DUAL_INFEASIBLE_INACCURATE": "unbounded",
}
_PROCESS_STATE = threading.Lock()


class Osqp(Sequential):
    name = "osqp"
    powers = (1.0, 2.0)

    @classmethod
    def refusal(cls, model: Model) -> str | None:
        if structure_of(model).is_cone.any():
            return "a Euclidean norm enters it as a convex kink, and a quadratic program cannot hold one"
        if not structure_of(model).has_short_steps(model):
            return "its factorisation would fill in, and OSQP can be stopped by no time limit while it factorises"
        return None

    def restart(self, model: Model) -> None:
        super().restart(model)
        # OSQP adapts its step size, and no run may depend on the one before.
        self._solver: Any = None
        self._loaded: tuple[Sparse, Sparse] | None = None

    def minimise(self, program: ConvexProgram, accuracy: float) -> Answer:
        import osqp

        zeros = np.zeros(len(program.lower))
        try:
            with _contained():
                self._load(program)
        except osqp.OSQPException:  # rounding has made the model indefinite
            self._solver = self._loaded = None
            return Answer("failed", np.zeros(len(program.costs)), zeros, zeros > 0)
        tolerance = max(1e-2 * accuracy, 1e-11)
        for _ in range(SLICES):
            seconds = min(max(self.budget.seconds_left, 1e-3), 1e10)
            with _contained():
                self._solver.update_settings(eps_abs=tolerance, eps_rel=tolerance, time_limit=seconds)
                result = self._solver.solve(raise_error=False)
            self.budget.products += 2 * result.info.iter
            if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
                signal.raise_signal(signal.SIGINT)  # for the handler that OSQP displaced, which sets `budget.signal`
            status = STATUSES.get(osqp.SolverStatus(result.info.status_val).name, "failed")
            if status != "rough" or self.budget.is_over():
                break
        self.budget.factorisations += result.info.rho_updates  # a total since the data last changed
        unknowns = np.array(result.dual_inf_cert if status == "unbounded" else result.x)
        multipliers = np.array(result.y)
        if status not in ("solved", "rough"):
            self._solver = self._loaded = None
            return Answer(status, unknowns, zeros, zeros > 0)
        rows = program.matrix @ unknowns
        gaps = np.where(multipliers > 0, program.upper - rows, rows - program.lower)
        status = status if np.isfinite(unknowns.sum() + multipliers.sum()) else "failed"
        return Answer(status, unknowns, multipliers, np.abs(multipliers) > np.maximum(gaps, 1e-14))

    def _load(self, program: ConvexProgram) -> None:
        """Change only what differs. New matrices cost a factorisation, and new patterns a setup."""
        import osqp

        hessian = program.hessian
        matrices = hessian.kept(hessian.rows <= hessian.columns).T, program.matrix.T
        lower, upper = (np.clip(limits, -INFINITY, INFINITY) for limits in (program.lower, program.upper))
        loaded, self._loaded = self._loaded, matrices
        if loaded is None or not all(
            new.pattern.is_same_as(old.pattern) for new, old in zip(matrices, loaded, strict=True)
        ):
            self._solver = osqp.OSQP(algebra="builtin")
            triangle, matrix = map(_from_transpose, matrices)
            self._solver.setup(triangle, program.costs, matrix, lower, upper, max_iter=SLICE, **OPTIONS)
            self.budget.factorisations += 1
            return
        self._solver.update(q=program.costs, l=lower, u=upper)
        if not all(np.array_equal(new.values, old.values) for new, old in zip(matrices, loaded, strict=True)):
            self._solver.update(Px=matrices[0].values.copy(), Ax=matrices[1].values.copy())
            self.budget.factorisations += 1
        # The unknowns are a step from the last solution, and the multipliers stay as they were.
        self._solver.warm_start(x=np.zeros(len(program.costs)))


@contextmanager
def _contained() -> Iterator[None]:
    """OSQP prints even when told not to. It also takes over SIGINT, and loses one that comes as it finishes."""
    with _PROCESS_STATE, redirect_stdout(io.StringIO()):
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]) if hasattr(signal, "SIG_BLOCK") else None
        try:
            yield
        finally:
            if blocked is not None:
                signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _from_transpose(transposed: Sparse) -> Any:
    """A copy, since OSQP writes into the matrices that it is given."""
    from scipy.sparse import csc_matrix

    arrays = transposed.values.copy(), transposed.columns.astype(np.int32), transposed.pattern.starts.astype(np.int32)
    return csc_matrix(arrays, shape=transposed.shape[::-1])
