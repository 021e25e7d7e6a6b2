"""Each sample as a user of the usual tool would write it. A function takes the data, builds the model, and returns
what solves it: only that is timed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.peers.dccp import LEVEL_PENALTY, difference

Point = dict[str, Any]
Solver = Callable[[], Point]


def subset(data: Any) -> Solver:
    from abess import LinearRegression

    def solve() -> Point:
        fit = LinearRegression(support_size=[int(data.K)], thread=1).fit(data.X, data.rent)
        return {"weights": fit.coef_, "base": fit.intercept_}

    return solve


def trimmed(data: Any) -> Solver:
    import cvxpy as cp

    a = cp.Variable(3, name="a", value=np.zeros(3))
    squares = cp.square(np.vander(data.t, 3, increasing=True) @ a - data.reading)
    return _dccp(difference(cp, cp.sum(squares), cp.sum_largest(squares, int(data.ignored))), a)


def spikes(data: Any) -> Solver:
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    method = solvers.AndersonCD(tol=1e-8, ws_strategy="fixpoint", fit_intercept=False)
    estimator = GeneralizedLinearEstimator(datafits.Quadratic(), penalties.SCAD(float(data.lam), 3.7), method)
    root = np.sqrt(data.n)  # skglm divides the squares by their number
    return lambda: {"spikes": estimator.fit(root * data.blur, root * data.recording).coef_}


def clusters(data: Any) -> Solver:
    from sklearn.cluster import KMeans

    return lambda: {"depots": KMeans(int(data.k), random_state=0).fit(data.customers).cluster_centers_}


def links(data: Any) -> Solver:
    import cvxpy as cp

    n = int(data.n)
    K = cp.Variable((n, n), name="K", symmetric=True, value=np.linalg.inv(data.S))
    sizes = cp.abs(cp.multiply(1 - np.eye(n), K))
    lasso = cp.trace(data.S @ K) - cp.log_det(K) + data.lam * cp.sum(sizes)
    return _dccp(difference(cp, lasso, data.lam * cp.sum(cp.pos(sizes - 0.3))), K)


def ratings(data: Any) -> Solver:
    import casadi

    viewer, film, model = data.viewer.astype(int), data.film.astype(int), casadi.Opti()
    left, right = (_drawn(model, index.max() + 1, int(data.k)) for index in (viewer, film))
    given = casadi.sum2(left[viewer.tolist(), :] * right[film.tolist(), :])
    model.minimize(casadi.sumsqr(given - data.rating))
    return _ipopt(model, X=left @ right.T)


def phases(data: Any) -> Solver:
    from scipy.optimize import least_squares

    def residuals(parts: np.ndarray) -> np.ndarray:
        return abs(data.A @ parts.view(complex)) ** 2 - data.intensity

    def solve() -> Point:
        signal = least_squares(residuals, np.ones(2 * int(data.n))).x.view(complex)
        turned = np.r_[abs(signal[0]), signal[1:] * abs(signal[0]) / signal[0]]
        return {"signal": {"real": turned.real, "imag": turned.imag}}

    return solve


def bundle(data: Any) -> Solver:
    import casadi

    model, radius = casadi.Opti(), data.radius.tolist()
    centre, sheath = _drawn(model, len(radius), 2), model.variable()
    model.set_initial(sheath, sum(radius))
    model.minimize(sheath)
    model.subject_to(sheath >= max(radius))
    for i, own in enumerate(radius):
        model.subject_to(casadi.sumsqr(centre[i, :]) <= (sheath - own) ** 2)
        for j in range(i):
            model.subject_to(casadi.sumsqr(centre[i, :] - centre[j, :]) >= (own + radius[j]) ** 2)
    return _ipopt(model, centre=centre, sheath=sheath)


def flight(data: Any) -> Solver:
    import casadi

    model, steps = casadi.Opti(), int(data.steps)
    position = model.variable(steps + 1, 2)
    model.set_initial(position, np.linspace([0, 0], data.goal, steps + 1))
    velocity = casadi.diff(position)
    model.minimize(casadi.sumsqr(casadi.diff(velocity)))
    model.subject_to([position[0, :] == 0, data.goal == position[steps, :].T, casadi.sum2(velocity**2) <= 0.5**2])
    for (east, north), radius in zip(data.zones, data.radius, strict=True):
        model.subject_to((position[:, 0] - east) ** 2 + (position[:, 1] - north) ** 2 >= radius**2)
    return _ipopt(model, position=position)


def pipes(data: Any) -> Solver:
    model, total = _scip_model(), data.demand.sum()
    along, against = (model.addMatrixVar(len(data.length), ub=total) for _ in range(2))
    model.addMatrixCons(data.arrives @ (along - against) == data.demand)
    return _scip(model, (data.length * (along**0.6 + against**0.6)).sum(), flow=along - against)


def dispatch(data: Any) -> Solver:
    model = _scip_model()
    on, output, starts = model.addMatrixVar((6, 4), vtype="B"), model.addMatrixVar((6, 4)), model.addMatrixVar((5, 4))
    model.addMatrixCons(starts >= on[1:] - on[:-1])
    model.addMatrixCons(output @ np.ones(4) == data.demand)
    model.addMatrixCons(output >= on * data.least)
    model.addMatrixCons(output <= on * data.most)
    model.addMatrixCons(on @ data.most >= 1.1 * data.demand)
    running = output * data.fuel + output * output * data.curvature + on * data.running
    return _scip(model, running.sum() + (starts * data.starting).sum(), on=on, output=output)


def blend(data: Any) -> Solver:
    model = _scip_model()
    into_tank, from_tank, direct = (model.addMatrixVar(2) for _ in range(3))
    quality, sold = model.addVar(lb=0.8, ub=3.2), from_tank + direct
    model.addCons(into_tank.sum() == from_tank.sum())
    model.addCons((into_tank * data.sulphur[:2]).sum() == quality * from_tank.sum())
    model.addMatrixCons(from_tank * quality + direct * data.sulphur[2] <= sold * data.allowed)
    model.addMatrixCons(sold <= data.demand)
    loss = (into_tank * data.cost[:2] + direct * data.cost[2] - sold * data.price).sum()
    return _scip(model, loss, into_tank=into_tank, from_tank=from_tank, direct=direct, quality=quality)


def _dccp(problem: Any, variable: Any) -> Solver:
    import dccp

    def solve() -> Point:
        dccp.dccp(problem, seed=0, tau_ini=LEVEL_PENALTY, solver="CLARABEL")  # OSQP refuses its updates
        return {variable.name(): variable.value}

    return solve


def _drawn(model: Any, *shape: int) -> Any:
    variable = model.variable(*shape)
    model.set_initial(variable, np.random.default_rng(shape).normal(size=shape))
    return variable


def _ipopt(model: Any, **wanted: Any) -> Solver:
    model.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
    start = model.value(model.x, model.initial())
    function = model.to_function("peer", [model.x], list(wanted.values()))
    return lambda: {name: value.full().squeeze() for name, value in zip(wanted, function.call([start]), strict=True)}


def _scip_model() -> Any:
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.setParams({"limits/gap": 1e-4, "limits/time": 10})
    return model


def _scip(model: Any, objective: Any, **wanted: Any) -> Solver:
    level = model.addVar(lb=None)  # SCIP takes only linear objectives
    model.addCons(objective <= level)
    model.setObjective(level)

    def solve() -> Point:
        model.optimize()
        return {name: np.array(model.getVal(value), float) for name, value in wanted.items()}

    return solve
