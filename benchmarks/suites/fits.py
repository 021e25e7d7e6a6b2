"""Estimation at real sizes, by default settings, each model beside the tool that was made for it alone.

A fit holds if it is solved and verified, at most 0.1% above its peer. Its ratio is that of the times, with loading and
the certificate included, and 0.1 s added to both.
"""

import math
import warnings
from typing import Any

import numpy as np

from benchmarks.fits import FITS, Fit
from benchmarks.harness.bench import Bench
from benchmarks.harness.figures import gap, is_solved, is_verified, shifted_geometric_mean
from benchmarks.harness.jobs import Job, Record
from benchmarks.harness.measure import Assess, peer_record, run_dcsolve, timed
from benchmarks.harness.report import Report

SHIFT, GAP = 0.1, 1e-3


def _assess(fit: Fit) -> Assess:
    return lambda variables: (float(fit.value(**{name: np.array(one) for name, one in variables.items()})), 0.0)


def measure(name: str, seed: int, size: float, time_limit: float) -> Record:
    fit = FITS[name](np.random.default_rng(seed), size)
    return run_dcsolve(fit.problem, {"time_limit": time_limit}, _assess(fit))[0]


def measure_peer(name: str, seed: int, size: float) -> Record:
    fit = FITS[name](np.random.default_rng(seed), size)
    with warnings.catch_warnings(action="ignore"):
        variables, seconds = timed(lambda _: fit.peer())
    return peer_record(_assess(fit), variables, True, seconds)


def run(bench: Bench, report: Report) -> None:
    jobs = []
    for name in FITS:
        for seed in range(bench.seeds or 3):
            arguments: dict[str, Any] = {"name": name, "seed": seed, "size": bench.size}
            jobs.append(Job(f"{name}/{seed}", "default", measure, arguments | {"time_limit": bench.solve_seconds}))
            jobs.append(Job(f"{name}/{seed}", "specialist", measure_peer, arguments))
    runs, rows, ratios, holds = bench.run("fits", jobs), [], [], []
    for instance, own in runs["default"].items():
        if "objective" in (peer := runs["specialist"].get(instance, {})):
            seconds = own.get("seconds", math.inf) + own.get("load_seconds", 0.0)
            excess = gap(own, peer["objective"], 1)
            ratios.append((seconds + SHIFT) / (peer["seconds"] + SHIFT))
            holds.append(is_solved(own) and is_verified(own) and excess <= GAP)
            rows.append((instance, own["status"], 100 * excess, seconds, peer["seconds"], ratios[-1]))
    report.table(("Fit", "Status", "% above the peer", "Seconds", "Peer's", "Ratio"), rows)
    report.count("Fits that hold", holds)
    report.target("Time / the peers', geometric mean", shifted_geometric_mean(ratios, 0), "at most", 3)
    report.target("Time / the peer's, at worst", max(ratios, default=None), "at most", 10)
