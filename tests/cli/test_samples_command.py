from pathlib import Path

import numpy as np
import pytest

from dcsolve import load
from dcsolve.cli.samples import FOLDER
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.program import Program

PROBLEMS = sorted([*FOLDER.glob("*.yaml"), *FOLDER.glob("*.h5")])


def test_every_sample_is_listed_with_a_description(run):
    listed = dict(line.split(maxsplit=1) for line in run("samples").out.splitlines())
    assert {file.stem for file in PROBLEMS} <= set(listed)


@pytest.mark.parametrize("file", PROBLEMS, ids=lambda file: file.stem)
def test_a_printed_sample_is_the_same_problem_with_no_other_file(run, file):
    Path("alone.yaml").write_text(run("samples", file.stem).out)
    printed, bundled = Program.of(load("alone.yaml")), Program.of(load(file))
    point = np.random.default_rng(0).random(bundled.size)
    assert evaluate(printed.tape, point).values == pytest.approx(
        evaluate(bundled.tape, point).values, rel=1e-12, nan_ok=True
    )


def test_a_copied_sample_comes_with_its_data_and_replaces_no_edited_file(run):
    assert run("samples", "subset-regression", "-o", "new/mine").code == 0
    assert sorted(file.name for file in Path("new/mine").iterdir()) == ["rents.csv", "subset-regression.yaml"]
    Path("new/mine/rents.csv").write_text("edited")
    assert run("samples", "-o", "new/mine").refuses("rents.csv")
    assert Path("new/mine/rents.csv").read_text() == "edited"


def test_an_unknown_sample_names_the_nearest(run):
    assert run("samples", "maxcut").refuses("Did you mean `max-cut`")
