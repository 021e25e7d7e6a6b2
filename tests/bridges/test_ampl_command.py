"""`dcsolve STUB -AMPL`."""

import json

import pytest

from dcsolve.cli.ampl import result_code
from dcsolve.cli.main import main
from dcsolve.result import Result
from dcsolve.version import __version__
from tests.formats.ampl.test_nl import SAMPLE, one_per_line
from tests.formats.standard.programs import mutations

# Minimise x^2 subject to x >= 3.
SQUARE = one_per_line(
    "g3_1_1_0 1_1_1_0_0 0_1 0_0 0_1_0 0_0_0_1 0_0_0_0_0 1_1 0_0 0_0_0_0_0 "
    "C0 n0 O0_0 o5 v0 n2 r 2_3 b 3 k0 J0_1 0_1 G0_1 0_0"
)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("dcsolve_options", raising=False)
    (tmp_path / "m.nl").write_text(SQUARE)
    return tmp_path


@pytest.mark.parametrize("stub", ["m", "m.nl"])
def test_the_answer_and_its_certificate(folder, stub):
    assert main([stub, "-AMPL"]) == 0
    *_, dual, primal, code = (folder / "m.sol").read_text().splitlines()
    assert (float(dual), float(primal), code) == (pytest.approx(6), pytest.approx(3), "objno 0 0")
    assert main(["verify", "m.nl", "m.result.json"]) == 0


def test_the_command_line_overrides_the_environment(folder, monkeypatch, capsys):
    monkeypatch.setenv("dcsolve_options", 'seed 4 TOL = 1e-3 method=pm result="other name.json" limit=items=5')
    assert main(["m", "-AMPL", "tol=1e-7", "time-limit=5e3", "result=my file.json", "limit=items=5", "outlev=1"]) == 0
    options = json.loads((folder / "my file.json").read_text())["options"]
    assert [options[name] for name in ("seed", "tol", "method", "time_limit")] == [4, 1e-7, "pm", 5000]
    assert "solved, objective 9" in capsys.readouterr().out


@pytest.mark.parametrize("words", ["-oother.sol m -AMPL", "-e -o other.sol m", "-oother.sol -- m -AMPLln"])
def test_a_flag_names_the_answer(folder, words):
    assert main(words.split()) == 0
    assert [path.name for path in folder.glob("*.sol")] == ["other.sol"]


def test_without_ampl_the_outcome_is_printed(folder, capsys):
    assert main(["-s", "m"]) == 0
    assert (folder / "m.sol").exists() and "solved, objective 9" in capsys.readouterr().out


def test_the_options_are_listed(capsys):
    assert main(["-="]) == 0
    assert {"tol", "time_limit", "objno"} <= {line.split()[0] for line in capsys.readouterr().out.splitlines()}


@pytest.mark.parametrize("options", ["version", "version seed=3", "seed 3 version", "version=1 outlev=5", "version 1"])
def test_the_version_comes_first(folder, monkeypatch, capsys, options):
    monkeypatch.setenv("dcsolve_options", options)
    assert main(["m", "-AMPL"]) == 0
    assert capsys.readouterr().out.splitlines()[0] == f"dcsolve {__version__}"


@pytest.mark.parametrize(("words", "value", "number"), [([], 9, 0), (["objno=2"], -21, 1), (["objno=0"], None, 0)])
def test_one_of_several_objectives(folder, words, value, number):
    """The second is to maximise -7x."""
    text = SQUARE.replace("1 1 1 0 0", "1 1 2 0 0", 1).replace("0 0 0 0 0\n1 1\n", "0 0 0 0 0\n1 2\n")
    (folder / "m.nl").write_text(text + one_per_line("O1_1 n0 G1_1 0_-7"))
    assert main(["m", "-AMPL", *words]) == 0
    assert json.loads((folder / "m.result.json").read_text())["objective"] == pytest.approx(value)
    assert (folder / "m.sol").read_text().endswith(f"objno {number} 0\n")
    assert main(["verify", "m.nl", "m.result.json"]) == 0
    assert (main(["solve", "m.nl"]), main(["solve", "m.nl", "--set", "objno=2"])) == (2, 0)


def test_a_limit_is_reported_as_one(folder):
    (folder / "m.nl").write_text(SQUARE.replace("o5\nv0\nn2\n", one_per_line("o5 o1 v0 n90 n4")))
    assert main(["m", "-AMPL", "time_limit=0", "result=/dev/null"]) == 0
    assert (folder / "m.sol").read_text().split()[-1] in ("401", "471")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("m -AMPL strats=2", "Did you mean `starts`"),
        ("m -AMPL tol=high", "`tol` cannot be `high`"),
        ("m -AMPL starts", "has no value"),
        ("m -AMPL relax=2", "It takes 0 or 1"),
        ("m -AMPL result=m.sol", "m.sol"),
        ("m -AMPL result=nowhere/r.json", "does not exist"),
        ("absent -AMPL", "absent.nl: cannot read"),
        ("-AMPL", "needs a problem"),
        ("m -AMPL outlev=high", "whole number"),
        ("m -AMPL objno=2", "no objective `2`"),
        ("-x m -AMPL", "`-x` is unknown"),
        ("-om.nl m -AMPL", "m.nl"),
        ("-o r.json m -AMPL result=r.json", "one name"),
    ],
)
def test_bad_calls_write_nothing(folder, capsys, words, cause):
    assert main(words.split()) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["m.nl"]


def test_a_mutated_file_gets_an_answer_or_its_line(folder, capsys):
    for raw in mutations(SAMPLE, 120, seed=1):
        (folder / "m.nl").write_bytes(raw)
        code, complaint = main(["m", "-AMPL", "max_iterations=5", "search=0"]), capsys.readouterr().err
        assert code == 0 or (code == 2 and ("m.nl, line" in complaint or "with bounds" in complaint)), raw


@pytest.mark.parametrize(
    ("status", "termination", "verdict", "code"),
    [
        ("solved", "time-limit", "b-stationary", 0),
        ("feasible", "converged", "critical", 100),
        ("feasible", "stalled", "undecided", 101),
        ("infeasible", "locally-infeasible", "violated", 200),
        ("unbounded", "diverged", "not-stationary", 300),
        ("feasible", "iteration-limit", "critical", 400),
        ("unknown", "time-limit", "violated", 471),
        ("feasible", "stalled", "not-stationary", 500),
        ("unknown", "locally-infeasible", "violated", 201),
        ("feasible", "diverged", "undecided", 502),
    ],
)
def test_result_codes_claim_only_what_is_proved(status, termination, verdict, code):
    assert result_code(Result(status=status, termination=termination, certificate={"verdict": verdict})) == code
