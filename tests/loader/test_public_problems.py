"""The public models load, and have their published values."""

import csv
import json

import numpy as np
import pytest
import yaml

from dcsolve.formats.errors import InputError
from dcsolve.loader import load
from tests.language.oracle import value


def references(folder):
    with open(folder / "reference.csv") as table:
        return list(csv.DictReader(table))


def test_applications_have_their_values_at_their_points(shared):
    folder = shared / "applications"
    for row in references(folder):
        problem = load(folder / row["file"])
        point = json.loads((folder / "points" / row["file"]).with_suffix(".json").read_text())
        assert value(problem.objective, point) == pytest.approx(float(row["reference_objective"]), rel=1e-6)
        assert problem.maximize == (row["sense"] == "max")
        for constraint in problem.constraints:
            gaps = value(constraint.expression, point).ravel()
            assert np.where(constraint.equality, np.abs(gaps), gaps).max() < 1e-6, (row["file"], constraint.name)


def test_cases_load_or_are_refused_in_their_words(shared, tmp_path):
    for file in (shared / "cases" / f"{name}.yaml" for name in ("basic", "verdicts", "models", "input", "units")):
        for name, case in yaml.load(file.read_text(), yaml.CSafeLoader).items():
            files = case.get("files") or {"p.yaml": yaml.safe_dump(case["problem"], sort_keys=False)}
            for path, text in files.items():
                (tmp_path / path).write_bytes(text.encode())
            try:
                problem = load(tmp_path / next(iter(files)))
            except InputError as error:
                assert all(word in str(error) for word in case["error"]), name
            else:
                assert "error" not in case or "objective" in case or problem.options, name


def test_conformance_files_load_or_are_refused(shared):
    folder = shared / "problems" / "conformance"
    for row in references(folder):
        if row["kind"] == "invalid" or "CSECTION" in row["note"]:
            with pytest.raises(InputError):
                load(folder / row["file"], relax=True)
        elif row["kind"] not in ("ambiguous", "extension"):
            problem = load(folder / row["file"], relax=True)
            assert (problem.variables[0].size, problem.maximize) == (int(row["n"]), row["sense"] == "max"), row["file"]
