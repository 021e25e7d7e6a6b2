import gzip
import json
from pathlib import Path

import h5py
import pytest

from dcsolve.formats.limits import Limits
from dcsolve.formats.results import read_result

# Minimise -a - 2 b under a + b <= 4 and b <= 3: the vertex (1, 3).
LP = "Minimize\n -a - 2 b/c\nSubject To\n cap: a + b/c <= 4\nBounds\n b/c <= 3\nGeneral\n a\nEnd\n"
# Each of -1 and 1 is a local minimum.
WELLS = "variables: {x: {lower: -1, upper: 1}, y: {}}\nminimize: 0.1 * x - abs(x) + (y - 2)^2\n"


def test_stdout_is_the_result_and_stderr_is_empty(run):
    done = run("solve", "nearest.yaml")
    assert (done.code, done.err, done.json["status"]) == (0, "", "solved")
    assert done.json["variables"]["x"] == pytest.approx([3, -1, 0])
    assert (done.json["objective"], done.json["defined"]["total"]) == pytest.approx((0.25, 2))


@pytest.mark.parametrize(
    ("text", "flags", "status", "code"),
    [
        ("variables: {x: {upper: 1}}\nsubject_to: [x >= 2]", [], "infeasible", 4),
        ("variables: {x: {}}\nminimize: x", [], "unbounded", 5),
        ("variables: {x: {start: 5}}\nminimize: exp(x) - x", ["--max-iterations", 0], "feasible", 3),
        ("variables: {x: {}}\nsubject_to: [sin(x) >= 2]", [], "unknown", 3),
    ],
)
def test_the_exit_code_follows_the_status(run, text, flags, status, code):
    done = run("solve", "-", *flags, stdin=text)
    assert (done.json["status"], done.code) == (status, code)


def test_a_flag_wins_over_the_file_and_the_options_repeat_the_run(run):
    Path("p.yaml").write_text(WELLS + "options: {method: sca, seed: 4}")
    first = run("solve", "p.yaml", "--method", "pm", "--epsilon", "inf").json
    assert (first["method"], first["options"]["seed"]) == ("pm", 4)
    Path("p.yaml").write_text(WELLS + f"options: {json.dumps(first['options'])}")
    again = run("solve", "p.yaml").json
    assert (again["options"], again["variables"]) == (first["options"], first["variables"])


def test_verify_loads_the_problem_as_solve_did(run):
    assert run("solve", "nearest.yaml", "--set", "K=1", "--set", "target=[3, 2^2, 1]", "-o", "r.json").out == ""
    assert json.loads(Path("r.json").read_text())["objective"] == pytest.approx(3**2 + 1**2)
    assert run("verify", "nearest.yaml", "r.json").json["accepted"] is True

    Path("model.txt").write_text(LP)
    done = run("solve", "model.txt", "--format", "lp", "--relax")
    assert done.json["objective"] == pytest.approx(-7)
    assert run("verify", "model.txt", "-", stdin=done.out).code == 0


@pytest.mark.parametrize("name", ["r.json", "r.h5", "r.JSON.gz", "r.sol"])
@pytest.mark.parametrize(("problem", "objective"), [(["nearest.yaml"], 0.25), (["p.lp", "--relax"], -7)])
def test_every_kind_of_output_is_read_back(run, name, problem, objective):
    Path("p.lp").write_text(LP)
    assert run("solve", *problem, "-o", name).code == 0
    judged = run("certify", *problem, name)
    assert (judged.code, judged.json["objective"]) == (0, pytest.approx(objective))
    assert run("verify", problem[0], name).code == (2 if name == "r.sol" else 0)


def test_an_hdf5_result_has_plain_datasets_and_loses_nothing(run):
    for name in ("r.h5", "r.json.gz"):
        run("solve", "nearest.yaml", "-o", name)
    with h5py.File("r.h5") as file:
        assert file["variables/x"][()] == pytest.approx([3, -1, 0])
        assert (file.attrs["status"], file.attrs["objective"]) == ("solved", pytest.approx(0.25))
    stored = json.loads(gzip.decompress(Path("r.json.gz").read_bytes()))
    assert read_result("r.h5", Limits()) | {"seconds": None} == stored | {"seconds": None}


@pytest.mark.parametrize("side", [-1, 1])
def test_a_start_may_name_only_some_variables(run, side):
    Path("p.yaml").write_text(WELLS)
    done = run("solve", "p.yaml", "--search", 0, "--start", "-", stdin=f"x: {0.9 * side}")
    assert done.json["variables"] == pytest.approx({"x": side, "y": 2})


def test_the_trace_is_json_lines_and_is_kept(run):
    done = run("solve", "nearest.yaml", "--trace", "-v")
    events = [json.loads(line) for line in done.err.splitlines()]
    assert events == done.json["trace"]
    assert "iteration" in {event["event"] for event in events}


def test_verbose_shows_a_table_and_a_summary_unless_quiet(run):
    shown = run("solve", "nearest.yaml", "-v").err
    assert "outer objective violation rho subproblems seconds" in " ".join(shown.split())
    assert "\nsolved: " in shown and "\x1b" not in shown
    assert run("solve", "nearest.yaml", "-v", "-q").err == ""


def test_certify_judges_the_point_as_it_is(run):
    poor = run("certify", "nearest.yaml", "-", stdin="x: [3, 0, 0]")
    assert (poor.code, poor.json["certificate"]["verdict"], poor.json["objective"]) == (3, "not-stationary", 1.25)
    nearly = '{"x": [3, -1, 1e-9]}'
    assert run("certify", "nearest.yaml", "-", stdin=nearly).json["certificate"]["verdict"] == "violated"
    assert run("certify", "nearest.yaml", "-", "--snap", stdin=nearly).json["variables"] == {"x": [3, -1, 0]}


def test_verify_says_how_a_result_changed_the_problem(run):
    Path("p.yaml").write_text("data: {a: 1}\nvariables: {x: {integer: true}}\nminimize: (x - a)^2")
    assert run("verify", "p.yaml", "-", stdin=run("solve", "p.yaml").out).err == ""
    done = run("verify", "p.yaml", "-", stdin=run("solve", "p.yaml", "--set", "a=2.5", "--relax").out)
    assert done.code == 0 and "with --set a, --relax" in done.err


def test_verify_gives_the_reason_for_a_rejection(run):
    claims = run("solve", "nearest.yaml").json | {"objective": 0.125}
    done = run("verify", "nearest.yaml", "-", stdin=json.dumps(claims))
    assert (done.code, done.json["accepted"]) == (3, False)
    assert "objective" in done.json["reason"] and done.json["reason"] in done.err
    assert run("verify", "nearest.yaml", "-", "-q", stdin=json.dumps(claims)).out == ""
