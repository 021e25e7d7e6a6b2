"""`dcsolve.path` over 20 weights of the MCP penalty, on 500 x 5,000 correlated data, beside skglm with warm starts.

Each runs once before it is timed, so neither imports nor compilation count. dcsolve's time includes 20 certificates.
"""

import numpy as np
from scipy.signal import lfilter

import dcsolve
from benchmarks.harness.bench import Bench
from benchmarks.harness.figures import time_ratio
from benchmarks.harness.jobs import Job, Record
from benchmarks.harness.measure import timed
from benchmarks.harness.report import Report

ROWS, COLUMNS, NONZEROS, GAMMA = 500, 5000, 20, 3.0


def measure(seed: int, solver: str) -> Record:
    random = np.random.default_rng(seed)
    X = lfilter([0.8], [1, -0.6], random.normal(size=(ROWS, COLUMNS)))  # neighbouring columns correlate by 0.6
    y = X[:, :: COLUMNS // NONZEROS] @ random.uniform(0.3, 1, NONZEROS) + random.normal(size=ROWS)
    weights, by_column = np.abs(y @ X).max() / ROWS * np.geomspace(0.95, 0.03, 20), np.asfortranarray(X)

    def by_dcsolve(_: object) -> list[np.ndarray]:
        goal = f"sum_squares(X @ w - y) / {2 * ROWS} + mcp(w, lam, {GAMMA})"
        problem = {"data": {"X": X, "y": y, "lam": 1.0}, "variables": {"w": COLUMNS}, "minimize": goal}
        return [result.array("w") for result in dcsolve.path(problem, {"lam": weights})]

    def by_skglm(_: object) -> list[np.ndarray]:
        from skglm import MCPRegression

        model = MCPRegression(gamma=GAMMA, fit_intercept=False, tol=1e-8, warm_start=True)
        return [model.set_params(alpha=lam).fit(by_column, y).coef_.copy() for lam in weights]

    def objective(w: np.ndarray, lam: float) -> float:
        capped = np.minimum(np.abs(w), GAMMA * lam)
        return float(np.mean((X @ w - y) ** 2) / 2 + np.sum(lam * capped - capped**2 / (2 * GAMMA)))

    follow = by_dcsolve if solver == "default" else by_skglm
    follow(None)
    points, seconds = timed(follow)
    return {"status": "converged", "objective": sum(map(objective, points, weights)), "seconds": seconds}


def run(bench: Bench, report: Report) -> None:
    draws = [(seed, solver) for seed in range(bench.seeds or 3) for solver in ("default", "skglm")]
    runs = bench.run("paths", [Job(str(s), solver, measure, {"seed": s, "solver": solver}) for s, solver in draws])
    rows = [(seed, solver, r.get("objective"), r.get("seconds")) for solver in runs for seed, r in runs[solver].items()]
    report.table(("Seed", "Solver", "Sum of objectives", "Seconds"), rows)
    report.target("Time / skglm's", time_ratio(runs["default"], runs["skglm"]), "at most", 2)
