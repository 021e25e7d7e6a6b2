"""Every bundled problem is solved, and where its data was planted or is small enough to enumerate, solved right."""

from functools import cache
from itertools import combinations, product
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

import dcsolve
from benchmarks import sample_data
from benchmarks.experiments import second_experiment
from benchmarks.gallery import EXHIBITS
from benchmarks.gallery.page import data_of
from dcsolve.loader import data_files, read_record
from dcsolve.loader.evaluation import data_values

FOLDER = Path(__file__).resolve().parents[1] / "sample_problems"
SAMPLES = {path.stem: path for path in sorted(FOLDER.iterdir()) if path.suffix in (".yaml", ".h5")}


@cache
def solved(name):
    return dcsolve.solve(SAMPLES[name])


def table(name):
    return np.loadtxt(FOLDER / f"{name}.csv", delimiter=",", skiprows=1)


@pytest.mark.parametrize("name", SAMPLES)
def test_sample_is_solved_and_verified(name):
    result = solved(name)
    assert result.status == "solved", result.message
    verification = dcsolve.verify(SAMPLES[name], result)
    assert verification.accepted, verification.reason


@pytest.mark.parametrize("name", SAMPLES)
def test_sample_has_its_name_and_one_line_of_description(name):
    record = read_record(SAMPLES[name])
    assert record.name == name
    assert 20 < len(record.description) <= 100


@pytest.mark.parametrize("exhibit", EXHIBITS, ids=lambda exhibit: exhibit.sample)
def test_the_gallery_shows_the_sample_and_draws_its_answer(exhibit):
    page = (FOLDER.parent / "docs/gallery.md").read_text(encoding="utf-8")
    assert f"```yaml\n{exhibit.model}```" in page
    result = dcsolve.solve(exhibit.path, **exhibit.options) if exhibit.options else solved(exhibit.sample)
    assert result.status == "solved"
    assert result.certificate["optimality"] == "global" or "gap" not in exhibit.options
    exhibit.draw(axes := Figure().subplots(), data_of(dcsolve.load(exhibit.path)), result)
    assert axes.has_data()


def test_paper_example_ends_at_zero():
    assert solved("paper-example").variables["x"] == pytest.approx(0, abs=1e-9)


def test_first_experiment_is_held_by_a_row():
    data = np.load(FOLDER / "first-experiment.npz")
    unconstrained = -data["q"] @ np.linalg.solve(data["Q"], data["q"]) / 4
    assert solved("first-experiment").objective > unconstrained + 1e-4


def test_second_experiment_recovers_its_signal():
    assert second_experiment(4, 0, rows=32, columns=128).error(solved("second-experiment").variables["x"]) < 1e-2


@pytest.mark.parametrize(
    ("name", "variable", "planted"),
    [
        ("subset-regression", "weights", [0, 4, 5]),
        ("spike-deconvolution", "spikes", [8, 21, 26, 40, 52]),
        ("shared-features", "W", [1, 4, 8]),
        ("sparse-classifier", "w", [1, 4]),
    ],
)
def test_planted_support_is_found(name, variable, planted):
    assert np.unique(np.nonzero(solved(name).variables[variable])[0]).tolist() == planted


def test_robust_fit_ignores_the_outliers():
    t = table("calibration")[:, 0]
    assert np.polyval(solved("robust-fit").variables["a"][::-1], t) == pytest.approx(2 + 0.5 * t - 0.03 * t**2, abs=0.1)


def test_sparse_component_matches_enumeration():
    covariance = np.cov(table("weekly-returns").T, bias=True)
    best = max(np.linalg.eigvalsh(covariance[np.ix_(four, four)])[-1] for four in combinations(range(16), 4))
    assert solved("sparse-component").objective == pytest.approx(best)


def test_matrix_completion_is_the_fixed_point_of_truncation():
    viewer, film, rating = table("ratings").T
    filled = (found := solved("matrix-completion")["X"]).copy()
    filled[viewer.astype(int), film.astype(int)] = rating
    left, sizes, right = np.linalg.svd(filled, full_matrices=False)
    np.testing.assert_allclose(found, left[:, :2] * sizes[:2] @ right[:2], atol=1e-9)
    assert solved("matrix-completion").objective < len(rating) * 0.05**2


def test_inverse_covariance_links_neighbours_alone():
    lines, columns = np.nonzero(np.triu(solved("inverse-covariance")["K"], 1))
    assert (lines.tolist(), columns.tolist()) == (list(range(7)), list(range(1, 8)))


def test_max_cut_matches_enumeration():
    tail, head, weight = table("edges").T.astype(int)
    sides = np.array(list(product((False, True), repeat=16)))
    assert solved("max-cut").objective == pytest.approx(((sides[:, tail] != sides[:, head]) @ weight).max())


def test_data_is_what_its_script_writes_and_all_of_it_is_used(tmp_path):
    def arrays(path):
        if path.suffix == ".h5":
            with h5py.File(path) as file:
                return {file.attrs["problem"]: 0} | {name: value[()] for name, value in file["data"].items()}
        if path.suffix == ".npz":
            return dict(np.load(path))
        return {path.read_text().splitlines()[0]: np.loadtxt(path, delimiter=",", skiprows=1)}

    sample_data.write(tmp_path)
    for path in tmp_path.iterdir():
        written, bundled = arrays(path), arrays(FOLDER / path.name)
        assert written.keys() == bundled.keys()
        for name in written:
            np.testing.assert_allclose(written[name], bundled[name], atol=1e-10, err_msg=path.name)
    used = {file.name for sample in SAMPLES.values() for file in (sample, *data_files(sample))}
    assert {path.name for path in tmp_path.iterdir()} <= used


def test_round_lots_are_the_best_of_all():
    data = {name: np.array(entry.value, float) for name, entry in read_record(SAMPLES["round-lots"]).data.items()}
    weights = np.array(list(product([0, *range(2, 9)], repeat=5))) * data["lot_price"] / data["budget"]
    misses = weights[(weights.sum(axis=1) >= 0.97) & (weights.sum(axis=1) <= 1)] - data["target"]
    assert solved("round-lots").objective == pytest.approx(((misses @ data["covariance"]) * misses).sum(axis=1).min())


def test_unit_commitment_agrees_with_dynamic_programming():
    data = {name: np.array(entry.value, float) for name, entry in read_record(SAMPLES["unit-commitment"]).data.items()}
    states = np.array(list(product((0, 1), repeat=4)))
    prices = np.linspace(0, 50, 50_001)[:, None, None]
    outputs = np.clip((prices - data["fuel"]) / (2 * data["curvature"]), data["least"], data["most"]) * states
    costs = (outputs * data["fuel"] + outputs**2 * data["curvature"] + states * data["running"]).sum(axis=2)
    switching, best = np.maximum(states[None] - states[:, None], 0) @ data["starting"], None
    for demand in data["demand"]:  # the dispatch of each state is the maximum of its dual
        dispatch = (costs + prices[:, 0] * (demand - outputs.sum(axis=2))).max(axis=0)
        dispatch[(states @ data["most"] < 1.1 * demand) | (states @ data["least"] > demand)] = np.inf
        best = dispatch if best is None else dispatch + (best[:, None] + switching).min(axis=0)
    result = solved("unit-commitment")
    assert result.objective == pytest.approx(best.min(), rel=1e-6)
    assert result.bound["value"] <= best.min() * (1 + 1e-6) and result.bound["gap"] < 1e-4


def test_phase_retrieval_recovers_its_signal():
    assert solved("phase-retrieval")["signal"] == pytest.approx([2, 1 - 1j, -1 + 0.5j, 1.5j, 0.5 + 1j, -1], abs=1e-6)


def test_network_design_matches_the_best_spanning_tree():
    data = data_values(dcsolve.load(SAMPLES["network-design"]).origin)
    trees = (list(pipes) for pipes in combinations(range(12), 6) if abs(np.linalg.det(data["arrives"][:, pipes])) > 0.5)
    costs = (data["length"][t] @ np.abs(np.linalg.solve(data["arrives"][:, t], data["demand"])) ** 0.6 for t in trees)
    assert solved("network-design").objective == pytest.approx(min(costs))
