"""SCIP, a global solver: the best point that it has when its time is up."""

import gzip
import time
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.harness.jobs import Record
from benchmarks.harness.measure import peer_record
from benchmarks.programs import Program
from dcsolve.settings import GLOBAL_GAP


def proof(path: str, time_limit: float) -> Record:
    """Whether it closes the gap that `--global` asks for. It reads an .nl file itself."""
    if not path.endswith(".nl.gz"):
        return on_program(Program.read(path), time_limit, GLOBAL_GAP)
    model = _model(time_limit, GLOBAL_GAP)
    with TemporaryDirectory() as folder:
        (plain := Path(folder, "problem.nl")).write_bytes(gzip.decompress(Path(path).read_bytes()))
        model.readProblem(str(plain))
    is_closed, seconds = _optimised(model)
    return {"status": "converged" if is_closed else "stopped", "seconds": seconds}


def _model(time_limit: float, gap: float) -> Any:
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": time_limit, "limits/gap": gap})
    return model


def _optimised(model: Any) -> tuple[bool, float]:
    began = time.process_time()
    model.optimize()
    return model.getStatus() in ("optimal", "gaplimit"), time.process_time() - began


def on_program(program: Program, time_limit: float, gap: float = 0.0) -> Record:
    from pyscipopt import ExprCons, quicksum

    def side(value: float) -> float | None:
        return float(value) if np.isfinite(value) else None

    file, model = program.file, _model(time_limit, gap)
    columns = zip(file.lower, file.upper, file.integer, strict=True)
    x = [model.addVar(lb=side(low), ub=side(high), vtype="I" if whole else "C") for low, high, whole in columns]
    terms = defaultdict(list)
    for row, j, value in zip(*(part.tolist() for part in file.linear), strict=True):
        terms[row].append(value * x[j])
    for row, i, j, value in zip(*(part.tolist() for part in file.quadratic), strict=True):
        terms[row].append(value * x[i] * x[j])
    for row, (low, high) in enumerate(zip(file.row_lower, file.row_upper, strict=True), 1):
        if np.isfinite([low, high]).any():
            model.addCons(ExprCons(quicksum(terms[row]), side(low), side(high)))
    objective = program.sign * quicksum(terms[0])
    if objective.degree() > 1:  # SCIP takes only linear objectives
        level = model.addVar(lb=None)
        model.addCons(objective <= level)
        objective = level
    model.setObjective(objective)
    is_closed, seconds = _optimised(model)
    point = {"x": [model.getVal(variable) for variable in x]} if model.getNSols() else None
    return peer_record(program.assess, point, is_closed, seconds)
