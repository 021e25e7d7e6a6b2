"""The public files beside the checkout, against their reference values and an independent reader."""

import csv
import importlib.util

import numpy as np
import pytest

from dcsolve.formats.errors import InputError
from dcsolve.formats.limits import Limits
from dcsolve.formats.source import extension, read_bytes
from dcsolve.formats.standard import read_program
from dcsolve.formats.standard.solution import read_solution
from tests.formats.standard.programs import values

FOLDERS = "biqmac boxqp maros-meszaros minlplib netlib qplib qplib-converted qplib-discrete randqp"
REFUSED = {
    "coin_conic.mps": "cones",
    "coin_share2qp.mps": "follows ENDATA",
    "highs_warnings.mps": "unknown row",
    "moi_tricky_quadratic.lp": "/ 2",
    "qpsreader_rim_bnd.qps": "second set",
}
AMBIGUOUS_OPTIMA = {"moi_duplicate_coefficient.mps": 0.5, "moi_stacked_data.mps": 11.5}


def load(path):
    return read_program(read_bytes(str(path), Limits()), str(path), extension(str(path)), Limits())


def references(folder):
    return list(csv.DictReader((folder / "reference.csv").read_text().splitlines()))


def solve_with_scip(program):
    """Built term by term, so that none of SCIP's readers takes part."""
    pyscipopt = pytest.importorskip("pyscipopt")
    model = pyscipopt.Model()
    model.hideOutput()
    limits = zip(program.lower, program.upper, program.integer, strict=True)
    x = [model.addVar(lb=max(low, -1e20), ub=min(up, 1e20), vtype="CI"[int(whole)]) for low, up, whole in limits]
    rows = [pyscipopt.Expr() for _ in range(len(program.row_lower) + 1)]
    for k, j, v in zip(*program.linear, strict=True):
        rows[k] += float(v) * x[j]
    for k, i, j, v in zip(*program.quadratic, strict=True):
        rows[k] += float(v) * x[i] * x[j]
    for row, low, up in zip(rows[1:], program.row_lower, program.row_upper, strict=True):
        model.addCons(pyscipopt.ExprCons(row, max(low, -1e20), min(up, 1e20)))
    level = model.addVar(lb=None)
    model.addCons(level <= rows[0] if program.maximize else level >= rows[0])
    model.setObjective(level + program.constant, "maximize" if program.maximize else "minimize")
    model.optimize()
    return model.getObjVal() if model.getStatus() == "optimal" else model.getStatus()


def test_conformance_files_are_read_or_refused(shared):
    folder = shared / "problems" / "conformance"
    for reference in references(folder):
        name = reference["file"]
        if reference["kind"] == "invalid" or name in REFUSED:
            with pytest.raises(InputError, match=REFUSED.get(name, "line")):
                load(folder / name)
            continue
        program = load(folder / name)
        found = ("max" if program.maximize else "min", str(len(program.lower)), str(len(program.row_lower)))
        # Of an extension, the table counts the rows and columns that SCIP adds.
        assert found == (reference["sense"], reference["n"], reference["m"]) or reference["kind"] == "extension", name


def test_conformance_optima(shared):
    folder = shared / "problems" / "conformance"
    for reference in references(folder):
        name = reference["file"]
        if optimum := reference["reference_objective"] or AMBIGUOUS_OPTIMA.get(name):
            assert solve_with_scip(load(folder / name)) == pytest.approx(float(optimum), rel=1e-5, abs=1e-5), name
        elif reference["kind"] in ("infeasible", "unbounded"):
            assert solve_with_scip(load(folder / name)) == reference["kind"], name


@pytest.mark.parametrize("folder", FOLDERS.split())
def test_agreement_with_the_judge(shared, folder):
    pytest.importorskip("pyscipopt")
    spec = importlib.util.spec_from_file_location("judge", shared / "problems" / "judge.py")
    judge = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(judge)
    random = np.random.default_rng(0)
    for reference in references(shared / "problems" / folder):
        path = shared / "problems" / folder / reference["file"]
        ours, theirs = load(path), judge.read(path)
        columns = {name.replace(" ", "_"): column for column, name in enumerate(ours.names or [])}
        order = [columns[name] for name in theirs.names] if theirs.names else slice(None)
        ours.linear[2][abs(ours.linear[2]) < 1e-9] = 0  # SCIP's reader drops these
        x = random.normal(size=len(ours.lower))
        pairs = [
            (values(ours, x), np.r_[theirs.objective(x[order]), theirs.rows(x[order])[1:]]),
            (np.r_[ours.lower[order], ours.upper[order]], np.r_[theirs.lower, theirs.upper]),
            (np.r_[ours.row_lower, ours.row_upper], np.r_[theirs.row_lower, theirs.row_upper]),
            (np.r_[ours.integer[order], ours.maximize], np.r_[theirs.binary, theirs.sign < 0]),
        ]
        for found, expected in pairs:
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9, err_msg=path.name)


def test_published_points_have_their_published_values(shared):
    paths = sorted((shared / "problems").glob("*/*.sol"))
    assert paths
    for path in paths:
        program, raw = load(path.with_suffix(".qplib")), path.read_bytes()
        x = read_solution(raw, str(path), len(program.lower), program.names)
        assert values(program, x)[0] == pytest.approx(float(raw.split()[1]), rel=1e-8)
