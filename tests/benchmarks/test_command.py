"""The benchmark command from end to end, on tiny inputs. No outcome that depends on time is asserted."""

import json

import pytest
from click.testing import CliRunner

from benchmarks.__main__ import SUITES, main
from benchmarks.suites import plants


def run(folder, *arguments):
    outcome = CliRunner().invoke(main, [*map(str, arguments), "--results", str(folder)], catch_exceptions=False)
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in outcome.stdout.splitlines() if "|" in line]
    return outcome, {row[0]: row[1:] for row in rows}


def test_a_false_reference_is_exposed(tmp_path):
    folder = tmp_path / "problems" / "boxqp"
    folder.mkdir(parents=True)
    for name in ("true", "low", "high"):
        (folder / f"{name}.in").write_text("2\n1 1\n2 0\n0 2\n")  # x + y + x^2 + y^2 is largest at (1, 1)
    rows = "true.in,max,2,0,4,optimal\nlow.in,max,2,0,3,optimal\nhigh.in,max,2,0,5,optimal\n"
    (folder / "reference.csv").write_text("file,sense,n,m,reference_objective,kind\n" + rows)
    outcome, table = run(tmp_path, "public", "--shared", tmp_path, "--folders", "boxqp", "--solvers", "default,slsqp")
    assert outcome.exit_code == 1
    assert table["boxqp: verify accepts"] == ["3 of 3", "3 of 3", "met"]
    assert table["boxqp: hits, default"][0] == "2 of 3"
    assert table["boxqp: no proven optimum is beaten"] == ["2 of 3", "3 of 3", "MISSED"]
    assert table["boxqp/low.in"][-1] == "beats a proven optimum"


def test_scale_reads_back_the_problem_that_it_wrote(tmp_path):
    run(tmp_path, "scale", "--size", 0.0004, "--time-limit", 10, "--files", "sparse-full", "--solvers", "plain")
    record = json.loads((tmp_path / "scale.jsonl").read_text())
    assert (record["status"], record["verified"]) == ("solved", True)
    assert record["objective"] == pytest.approx(record["claimed_objective"])
    assert record["objective"] == pytest.approx(38e-6, rel=0.6)  # noise in 40 rows, less 2 that are fitted


def test_a_plant_is_judged_by_another_reader_of_its_file():
    pytest.importorskip("casadi")
    ours = plants.measure("hydro_cascade", 0, 0.01, "default", 10)
    assert ours["status"] == "solved" and ours["violation"] < 1e-12
    assert ours["objective"] == pytest.approx(ours["claimed_objective"], rel=1e-12)


def test_with_no_records_no_target_is_met(tmp_path, shared):
    outcome, table = run(tmp_path, "all", "--rerun", "none", "--shared", shared)
    assert outcome.exit_code == 0
    assert {path.stem for path in tmp_path.glob("*.md")} == set(SUITES)
    outcomes = [cells[-1] for cells in table.values()]
    assert "not run" in outcomes
    assert "met" not in outcomes


@pytest.mark.parametrize("arguments", [("public", "--shared", "nowhere"), ("first", "--solvers", "ipop"), ("frist",)])
def test_bad_arguments_are_refused(tmp_path, arguments):
    assert run(tmp_path, *arguments)[0].exit_code == 2
