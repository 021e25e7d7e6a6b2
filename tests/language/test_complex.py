"""Complex data and variables, against NumPy's own complex arithmetic."""

import json
from importlib.resources import files

import h5py
import numpy as np
import pytest
from scipy import io, sparse

import dcsolve
from dcsolve.checker.claims import defined_values
from dcsolve.checker.point import flat_point
from dcsolve.cli.main import main
from tests.language.oracle import NUMPY

random = np.random.default_rng(11)
SHAPES = {"z": (3,), "w": (), "Z": (3, 3), "c": (3,), "C": (3, 3)}
VALUES = {name: random.normal(size=shape) + 1j * random.normal(size=shape) for name, shape in SHAPES.items()}
VALUES |= {"x": random.normal(size=3), "a": random.normal(size=3)}
DATA = {name: VALUES[name] for name in "cCa"}
VARIABLES = {name: {"shape": list(np.shape(VALUES[name])), "complex": name != "x"} for name in "zwZx"}
HERMITIAN = "(Z + conj(Z).T) / 2"
SAME = """z + x - 2j; -Z.T; c * z * w; a * z; x * c; z / c; c / z; z / x; C @ z; z @ Z @ x; z^3; w^-2; c^0.5; 2^z
exp(z); exp(1j * x); log(c); sum(Z, axis=0); mean(z); diff(z); cumsum(z); trace(Z); diag(z); Z[1:, ::2]
z[a > 0]; square(z); hstack([z, x, 1j]); vstack([a, z]); [w, 1, 2.5e-1j]; outer(z, conj(c)); kron(Z, x)
convolve(z, z[:2]); abs(Z); imag(z * c); real(z); norm2(Z, axis=1); norm(z); norm1(z); norm_inf(Z)
norm(z, 3); where(a > 0, z, x); lstsq(C, c); rows(C) * w; sum(c[i] * Z[i] for i in range(3))
[Z[i, j] * z[j] for i in range(3) for j in range(i)]; hstack(z[:i] for i in range(1, 3))
sum(v * x for v in c); reshape(Z, -1)"""
CASES = {text.strip(): text.strip() for line in SAME.splitlines() for text in line.split(";")} | {
    "z.H @ C @ z": "z.conj() @ C @ z",
    "Z.H": "Z.conj().T",
    "sum_squares(Z, axis=0)": "sum(abs(Z)**2, axis=0)",
    "quad_form(z, C)": "real(z.conj() @ C @ z)",
    "S @ z": "C @ z",
    "lambda_sum_largest(Z, 2)": f"sum(np.linalg.eigvalsh({HERMITIAN})[1:])",
    "log_det(Z + 9 * eye(3))": f"np.linalg.slogdet({HERMITIAN} + 9 * eye(3))[1]",
    "norm_nuc(Z)": "np.linalg.norm(Z, 'nuc')",
}


@pytest.mark.parametrize(("text", "python"), CASES.items())
def test_values_match_numpy(text, python):
    data = DATA | {"S": sparse.csr_array(VALUES["C"])}
    statement = dcsolve.load({"data": data, "variables": VARIABLES, "define": {"e": text}}).statement
    point = flat_point(statement.variables, {name: VALUES[name] for name in VARIABLES}, partial=False)
    found = defined_values(statement, point)["e"][0]
    wanted = np.array(eval(python.replace("^", "**"), NUMPY | VALUES | {"np": np}))
    assert statement.defined["e"].is_complex == np.iscomplexobj(wanted)
    np.testing.assert_allclose(found @ [1, 1j] if np.iscomplexobj(wanted) else found, wanted, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"subject_to": "z <= 1"}, "no order"),
        ({"minimize": "z.H @ z"}, "objective is complex"),
        ({"minimize": "max(z)"}, "max cannot take a complex"),
        ({"minimize": "abs(w^0.5)"}, "whole exponent"),
        ({"minimize": "x[1j]"}, "real one is needed"),
        ({"minimize": "sum(x[c > 0])"}, "real one is needed"),
        ({"minimize": "huber(x[0], 1j)"}, "complex"),
        ({"variables": {"z": {"complex": True, "lower": 0}}}, "cannot have `lower`"),
        ({"variables": {"x": {"start": 1j}}}, "real one is needed"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, words):
    with pytest.raises(dcsolve.InputError, match=words):
        dcsolve.load({"data": DATA, "variables": VARIABLES} | keys)


def test_an_equality_binds_both_parts_and_has_both_multipliers():
    model = {
        "data": DATA,
        "variables": {"z": VARIABLES["z"]},
        "minimize": "sum_squares(z)",
        "subject_to": "c.H @ z == 1j",
    }
    result, c = dcsolve.solve(model), VALUES["c"]
    np.testing.assert_allclose(result["z"], 1j * c / np.vdot(c, c))
    assert result.multipliers["c1"] == pytest.approx({"real": 0, "imag": -2 / np.vdot(c, c).real})
    assert result.certificate["optimality"] == "global" and dcsolve.verify(model, result).accepted


def test_a_result_starts_the_next_solve_and_both_fit_their_schemas():
    jsonschema = pytest.importorskip("jsonschema")
    model = {"variables": {"z": {"complex": True}}, "minimize": "abs(z^2 - 2j)^2"}
    result = dcsolve.solve(model, start={"z": -2 - 1j}, search=0)
    model["variables"]["z"]["start"] = result.variables["z"]
    assert dcsolve.solve(model, search=0)["z"] == pytest.approx(-1 - 1j)
    for kind, keys in (("problem", model), ("result", result.to_dict())):
        jsonschema.validate(
            keys, json.loads((files("dcsolve.formats") / "schemas" / f"{kind}.schema.json").read_text())
        )


def _save_matlab_7_3(path, C):
    with h5py.File(path, "w") as file:
        file["C"] = np.rec.fromarrays([C.real.T, C.imag.T], names="real,imag")


def _save_hdf5(path, C):
    with h5py.File(path, "w") as file:
        file["C"] = C


@pytest.mark.parametrize(
    ("name", "save", "output"),
    [
        ("C.npy", np.save, "json"),
        ("C.npz", lambda path, C: sparse.save_npz(path, sparse.csc_array(C)), "h5"),
        ("C.mat", lambda path, C: io.savemat(path, {"C": C}), "json"),
        ("C.mat", _save_matlab_7_3, "h5"),
        ("C.h5", _save_hdf5, "json"),
    ],
)
def test_files_results_and_conversions(name, save, output, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(name, VALUES["C"])
    (tmp_path / "p.yaml").write_text(
        f"data: {{C: {name}, b: [1+2j, -1j, 3]}}\nvariables: {{z: {{shape: 3, complex: true}}}}\n"
        "define: {fit: C @ z}\nminimize: sum_squares(fit - b)\n"
    )
    assert main(["convert", "p.yaml", f"q.{output}"]) == 0
    assert main(["solve", f"q.{output}", "-o", f"r.{output}"]) == 0
    assert main(["verify", f"q.{output}", f"r.{output}"]) == 0
    assert main(["certify", "p.yaml", f"r.{output}", "-o", "s.json"]) == 0
    result = dcsolve.Result.from_dict(json.loads((tmp_path / "s.json").read_text()))
    np.testing.assert_allclose(result["z"], np.linalg.solve(VALUES["C"], [1 + 2j, -1j, 3]))
    np.testing.assert_allclose(result["fit"], [1 + 2j, -1j, 3])
    if name == "C.npy":
        pytest.importorskip("matplotlib")
        assert main(["plot", "s.json", "-o", "z.svg"]) == 0 and "imag(z)" in (tmp_path / "z.svg").read_text()
