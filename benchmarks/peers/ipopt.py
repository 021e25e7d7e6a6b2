"""Ipopt from CasADi's wheel, with exact first and second derivatives."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from benchmarks.experiments import Instance, first_experiment_pieces
from benchmarks.harness.figures import is_feasible
from benchmarks.harness.jobs import Record
from benchmarks.harness.measure import Assess, peer_record, timed
from benchmarks.programs import Program


def on_program(program: Program, starts: int, time_limit: float) -> Record:
    """The best feasible point of several starts. None begins after the time limit."""
    import casadi

    file = program.file
    row, i, j, value = file.quadratic
    x = casadi.SX.sym("x", program.shape[1])
    rows = casadi.mtimes(casadi.DM(csc_matrix(program.linear)), x)
    if len(value):
        weights = csc_matrix((value, (row, np.arange(len(row)))), (program.shape[0], len(row)))
        rows += casadi.mtimes(casadi.DM(weights), casadi.vec(x[i.tolist()]) * casadi.vec(x[j.tolist()]))
    rows = casadi.vertsplit(casadi.densify(rows))
    solver = _solver({"x": x, "f": program.sign * rows[0], "g": casadi.vertcat(*rows[1:])}, time_limit)
    sides = {"lbx": file.lower, "ubx": file.upper, "lbg": file.row_lower, "ubg": file.row_upper}
    records: list[Record] = []
    for start in program.starts(starts):
        records.append(_run(solver, program.assess, x0=start, **sides))
        if (seconds := sum(record["seconds"] for record in records)) > time_limit:
            break
    best = min(filter(is_feasible, records), key=lambda record: program.sign * record["objective"], default=records[0])
    return best | {"seconds": seconds, "starts": len(records)}


def on_first_experiment(instance: Instance, time_limit: float) -> Record:
    """Each row has the derivatives of its active piece. They are written out: CasADi's own are slow on dense forms."""
    import casadi

    data = instance.arrays
    x, none = casadi.MX.sym("x", len(data["q"])), casadi.MX.sym("p", 0)
    weight, multipliers = casadi.MX.sym("weight"), casadi.MX.sym("multipliers", 2)

    def quadratic(matrix: np.ndarray, vector: np.ndarray, constant: float) -> tuple[Any, Any, Any]:
        product = casadi.mtimes(casadi.DM(matrix), x)
        return casadi.dot(product + vector, x) + constant, 2 * product + vector, casadi.DM(np.triu(2 * matrix))

    objective, _, hessian = quadratic(data["Q"], data["q"], 0)
    hessian, values, gradients = weight * hessian, [], []
    for index, pieces in enumerate(first_experiment_pieces(data)):
        first, second = (quadratic(*piece) for piece in pieces)
        chosen = first[0] <= second[0]
        values.append(casadi.fmin(first[0], second[0]))
        gradients.append(chosen * first[1] + (1 - chosen) * second[1])
        hessian += multipliers[index] * chosen * first[2] + multipliers[index] * (1 - chosen) * second[2]
    rows = casadi.vertcat(*values)
    upper = casadi.project(hessian, casadi.Sparsity.upper(x.numel()))
    solver = _solver(
        {"x": x, "f": objective, "g": rows},
        time_limit,
        jac_g=casadi.Function("jacobian", [x, none], [rows, casadi.horzcat(*gradients).T]),
        hess_lag=casadi.Function("hessian", [x, none, weight, multipliers], [upper]),
    )
    return _run(solver, instance.assess, x0=data["start"], ubg=0)


def on_circles(instance: Instance, time_limit: float) -> Record:
    """With squared distances, which are smooth. `load_seconds` is CasADi's time to build the model."""
    import casadi

    n = instance.arrays["n"]
    casadi.load_nlpsol("ipopt")
    began = time.process_time()
    x = casadi.SX.sym("x", 2 * n + 1)
    centres, east, north, radius = x[: 2 * n], x[0 : 2 * n : 2], x[1 : 2 * n : 2], x[2 * n]
    i, j = (index.tolist() for index in np.tril_indices(n, -1))
    apart = (east[i] - east[j]) ** 2 + (north[i] - north[j]) ** 2 - 4 * radius**2
    rows = casadi.vertcat(apart, centres - radius, 1 - radius - centres)
    solver = _solver({"x": x, "f": -radius, "g": rows}, time_limit)
    built = {"load_seconds": time.process_time() - began}
    start = np.r_[instance.arrays["start"].ravel(), 0]
    return built | _run(
        solver, instance.assess, lambda x: {"c": x[:-1].reshape(n, 2), "r": x[-1]}, x0=start, lbx=0, lbg=0
    )


class NlFile:
    """A smooth model as CasADi reads it."""

    def __init__(self, path: str) -> None:
        import casadi

        file = self._file = casadi.NlpBuilder()
        file.import_nl(path)
        x = casadi.vertcat(*file.x)
        self._model = {"x": x, "f": file.f, "g": casadi.vertcat(*file.g)}
        values = casadi.Function("values", [x], [file.f, self._model["g"]]).expand()
        x = casadi.SX.sym("x", x.numel())
        objective, rows = values(x)
        terms = casadi.mtimes(casadi.fabs(casadi.jacobian(rows, x)), casadi.fabs(x))
        self._measures = casadi.Function("measures", [x], [objective, rows, terms])

    def assess(self, variables: Mapping[str, Any]) -> tuple[float, float]:
        """The objective, and the worst violation of a row or bound relative to its terms."""
        file, x = self._file, np.ravel(variables["x"])
        objective, rows, terms = (part.full().ravel() for part in self._measures(x))
        values, sizes = np.append(rows, x), 1 + np.append(terms, np.abs(x))
        gaps = np.maximum(np.append(file.g_lb, file.x_lb) - values, values - np.append(file.g_ub, file.x_ub))
        return float(objective[0]), float((gaps / sizes).max(initial=0.0))

    def solve(self, time_limit: float) -> Record:
        file, solver = self._file, _solver(self._model, time_limit, expand=True)
        return _run(solver, self.assess, x0=file.x_init, lbx=file.x_lb, ubx=file.x_ub, lbg=file.g_lb, ubg=file.g_ub)


def _solver(model: dict[str, Any], time_limit: float, **options: Any) -> Any:
    import casadi

    settings = {"print_level": 0, "sb": "yes", "max_cpu_time": float(time_limit)}
    return casadi.nlpsol("peer", "ipopt", model, {"print_time": False, "ipopt": settings, **options})


def _run(
    solver: Any, assess: Assess, named: Callable[[np.ndarray], dict] = lambda x: {"x": x}, **inputs: Any
) -> Record:
    found, seconds = timed(lambda _: solver(**inputs))
    statistics = solver.stats()
    record = peer_record(assess, named(found["x"].full().ravel()), statistics["success"], seconds)
    return record | {"termination": statistics["return_status"]}
