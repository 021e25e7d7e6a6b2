"""What `dcsolve plot` draws is read back from the figure that it saves."""

import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from dcsolve.cli.main import main

Figure = pytest.importorskip("matplotlib.figure").Figure
SAMPLES = Path(__file__).resolve().parents[1] / "sample_problems"


def result(**keys):
    return {"format": 1, "name": "demo", "status": "solved", "objective": 1.5, "variables": {"x": [0, 2, 0]}} | keys


def task(path, seconds=1.0, set=None, options=None, **keys):
    origin = {"problem": {"path": path, "set": set or {}}, "task": {"options": options or {}}}
    return result(seconds={"load": seconds / 2, "solve": seconds / 2}, **origin, **keys)


def save(name, *results):
    Path(name).write_text("".join(json.dumps(each) + "\n" for each in results))
    return name


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def draw(monkeypatch):
    """Run the command, and return the axes of its picture without rendering it."""

    def run(*arguments):
        figures = []
        with monkeypatch.context() as patch:
            patch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
            assert main(["plot", *arguments, "-o", "out.png"]) == 0
        return figures[0].axes

    return run


def curves(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_each_format_is_written_the_same_every_time(name, start):
    save("r.json", result(name=r"costs in $\oops$", labels={"x": ["$a^", "b$", "价"]}))
    contents = []
    for _ in range(2):
        assert main(["plot", "r.json", "-o", name]) == 0
        contents.append(Path(name).read_bytes())
    assert contents[0].startswith(start)
    assert contents[0] == contents[1]


def test_a_control_character_leaves_an_svg_valid():
    assert main(["plot", save("r.json", result(name="a\x1bb")), "-o", "a.svg"]) == 0
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")


def test_sparse_vector_has_a_stem_for_each_nonzero(draw):
    x = np.zeros(200)
    x[[3, 150]] = 2, -1
    (axes,) = draw(save("r.json", result(variables={"x": x.tolist()})))
    assert np.array(axes.collections[0].get_segments()).tolist() == [[[3, 0], [3, 2]], [[150, 0], [150, -1]]]
    assert axes.get_title() == "x: 2 of 200 are nonzero"


def test_points_matrices_and_scalars_each_get_their_panel(draw):
    variables = {"c": [[0, 1], [2, 3], [1, 0]], "M": [[1, 2, 3], [4, 5, 6]], "r": 0.5, "t": -2}
    points, matrix, _, scalars = draw(save("r.json", result(variables=variables)))
    assert points.collections[0].get_offsets().tolist() == variables["c"]
    assert matrix.images[0].get_array().tolist() == variables["M"]
    assert [bar.get_width() for bar in scalars.patches] == [0.5, -2]
    assert [label.get_text() for label in scalars.get_yticklabels()] == ["r", "t"]


def test_a_long_labelled_vector_names_only_its_nonzeros(draw):
    labelled = result(defined={"y": [0] * 98 + [3, 0]}, labels={"y": [f"n{j}" for j in range(100)]})
    (axes,) = draw(save("r.json", labelled), "--variable", "y")
    assert [label.get_text() for label in axes.get_yticklabels()] == ["n98"]


def test_convergence_keeps_zero_violations_and_skips_gaps(draw):
    steps = [(4, 1e-1, 1), (None, 1e-4, 10), (2, 0, 100)]
    trace = [{"event": "iteration", "objective": f, "violation": v, "rho": rho} for f, v, rho in steps]
    objective, violation, rho = draw(save("r.json", result(trace=trace)), "--kind", "convergence")
    np.testing.assert_array_equal(objective.lines[0].get_ydata(), [4, np.nan, 2])
    assert violation.lines[0].get_ydata().tolist() == [1e-1, 1e-4, 1e-16]
    assert rho.lines[0].get_ydata().tolist() == [1, 10, 100]


def test_the_best_point_and_the_bound_close_in(draw):
    steps = [(0.5, None, 1), (1, 5, 2), (2, 4, 4)]
    trace = [{"event": "bound", "seconds": t, "objective": f, "bound": bound} for t, f, bound in steps]
    (axes,) = draw(save("r.json", result(trace=trace)), "--kind", "convergence")
    np.testing.assert_array_equal([line.get_ydata() for line in axes.lines], [[np.nan, 5, 4], [1, 2, 4]])


def test_sweep_is_sorted_and_leaves_out_infeasible_points(draw):
    lines = [task("p", set={"K": k}, objective=10 / k) for k in (5, 1, 2)] + [task("p", set={"K": 3}, status="unknown")]
    (axes,) = draw(save("a.jsonl", *lines[:2]), save("b.jsonl", *lines[2:]))
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), [[1, 10], [2, 5], [3, np.nan], [5, 2]])
    assert curves(axes)["no optimum found"][:, 0].tolist() == [3]
    assert axes.get_xlabel() == "K"


def test_two_sweeps_give_a_family_of_curves_either_way(draw):
    grid = [task("p", set={"K": k, "s": s}, defined={"risk": k * s}) for k in (1, 2, 3) for s in (1, 5)]
    (axes,) = draw(save("b.jsonl", *grid), "--variable", "risk")
    assert curves(axes)["s=5"].tolist() == [[1, 5], [2, 10], [3, 15]]
    (axes,) = draw("b.jsonl", "--against", "s")
    assert list(curves(axes)) == ["K=1", "K=2", "K=3"]


@pytest.mark.parametrize("rivals", ["settings", "files"])
def test_profile_has_a_step_at_each_ratio_to_the_fastest(draw, rivals):
    alm, pm = ({"method": name} if rivals == "settings" else {} for name in ("alm", "pm"))
    first = [task("p", 1, options=alm), task("q", 6, options=alm), task("r", 1, options=alm, status="unknown")]
    second = [task("p", 4, options=pm), task("q", 2, options=pm), task("r", 9, options=pm)]
    (axes,) = draw(save("a.jsonl", *first), save("b.jsonl", *second))
    names = ("method=alm", "method=pm") if rivals == "settings" else ("a.jsonl", "b.jsonl")
    np.testing.assert_allclose(curves(axes)[f"{names[0]} (2 of 3)"][1:-1], [[1, 100 / 3], [3, 200 / 3]])
    np.testing.assert_allclose(curves(axes)[f"{names[1]} (3 of 3)"][1:-1], [[1, 100 / 3], [1, 200 / 3], [4, 100]])


def test_one_batch_counts_problems_against_seconds(draw):
    (axes,) = draw(save("a.jsonl", task("p", 3), task("q", 0.5)))
    assert axes.lines[0].get_xydata()[1:-1].tolist() == [[0.5, 50], [3, 100]]


@pytest.mark.parametrize(
    "results",
    [
        [result(variables={"x": [0.0] * 99, "y": [None, 1e308, -1e308], "z": [], "c": [[1, 1]]}, objective=None)],
        [result(trace=[{"event": "iteration", "violation": 0}, 7], labels={"x": 3})],
        [task("p", status="error", variables=None), task("q", status="error", variables=None)],
        [task("p", set={"K": k}, status="error", objective=None) for k in (1, 2)],
    ],
)
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_degenerate_results_are_drawn_without_complaint(results, capsys):
    assert main(["plot", save("r.jsonl", *results), "-o", "out.svg"]) == 0
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("results", "arguments", "words"),
    [
        ([result()], ["--kind", "convergence"], "--trace"),
        ([result()], ["--variable", "X"], "Did you mean `x`"),
        ([result()], ["--kind", "sweep"], "--sweep"),
        ([result()], ["-o", "out.jpg"], ".png, .svg or .pdf"),
        ([result()], ["-o", "missing/out.png"], "does not exist"),
        ([result()], ["--kind", "profile", "--against", "K"], "does not apply"),
        ([result(variables=None, status="infeasible")], [], "no point"),
        ([result(variables={"x": [[1], [2, 3]]})], [], "not an array"),
        ([result(format=2)], [], "format 1"),
        ([{"minimize": "x"}], [], "not a result"),
        ([], [], "no result"),
        ([result(), result()], ["--kind", "solution"], "one result"),
        ([task("p", set={"K": k}) for k in (1, 2)], ["--against", "k"], "Did you mean `K`"),
        ([task("p", set={"K": k}) for k in (1, 2)], ["--variable", "z"], "no variable `z`"),
    ],
)
def test_bad_input_gets_one_message_and_no_picture(results, arguments, words, capsys):
    assert main(["plot", save("r.json", *results), "-o", "out.png", *arguments]) == 2
    assert words in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["r.json"]


def test_missing_matplotlib_gives_the_command_that_installs_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["plot", save("r.json", result()), "-o", "out.png"]) == 2
    assert "pip install" in capsys.readouterr().err


@pytest.mark.parametrize("stored", ["r.json", "r.h5"])
def test_a_real_traced_result_is_drawn(draw, stored):
    assert main(["solve", str(SAMPLES / "second-experiment.h5"), "--trace", "-o", stored]) == 0
    assert {"Objective", "Violation", "x: 4 of 128 are nonzero"} <= {axes.get_title() for axes in draw(stored)}


def test_a_real_sweep_is_drawn(draw):
    assert main(["batch", str(SAMPLES / "subset-regression.yaml"), "--sweep", "K=1,2,3", "-o", "b.jsonl"]) == 0
    (axes,) = draw("b.jsonl")
    sizes, errors = axes.lines[0].get_data()
    assert sizes.tolist() == [1, 2, 3]
    assert (np.diff(errors) < 0).all()


def test_a_path_has_a_curve_for_each_entry(draw):
    points = {100: [0, 0, 0], 1: [0, 2, -1], 0.1: [0, 3, -2]}
    labels = {"x": ["a", "$b", "c"]}
    lines = [task("p.yaml", set={"lam": lam}, variables={"x": x}, labels=labels) for lam, x in points.items()]
    save("path.jsonl", *lines, task("p.yaml", set={"lam": 0.01}, status="error", variables=None))
    _, axes = draw("path.jsonl", "--kind", "path")
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_xscale()) == ("lam", "x", "log")
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [r"\$b", "c"]
    np.testing.assert_array_equal(curves(axes)["c"], [[0.01, np.nan], [0.1, -2], [1, -1], [100, 0]])
    assert len(draw("path.jsonl", "--variable", "x")) == 1
    from_python = ({key: value for key, value in line.items() if key != "task"} for line in lines)
    assert [axes.get_ylabel() for axes in draw(save("python.jsonl", *from_python))] == ["objective", "x"]
    unnamed = (line | {"name": None, "problem": line["problem"] | {"path": None}} for line in lines)
    assert draw(save("dict.jsonl", *unnamed))[0].figure.get_suptitle() == ""


def test_a_complex_variable_is_drawn_in_its_two_parts(draw):
    real, imag = draw(save("r.json", result(variables={"z": {"real": [0, 2, 0, 0], "imag": [0, 0, -1, 3]}})))
    assert (real.get_title()[:7], imag.get_title()[:7]) == ("real(z)", "imag(z)")
    assert (real.dataLim.y1, imag.dataLim.y0, imag.dataLim.y1) == (2, -1, 3)
