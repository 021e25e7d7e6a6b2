"""Samples rewritten into equal spellings end as the samples do."""

from pathlib import Path

import pytest

import dcsolve

SAMPLES = Path(__file__).parents[1] / "sample_problems"
MARGIN = "y * (X @ w + bias)"
RESIDUAL = "(a[0] + a[1] * t + a[2] * t^2 - reading)"
REWRITES = {
    "ramp-classifier": (
        f"sum(minimum(pos(1 - {MARGIN}), cap))",
        [f"sum(pos(1 - {MARGIN}) - pos(1 - cap - {MARGIN}))", f"sum(maximum(minimum(1 - {MARGIN}, cap), 0))"],
    ),
    "robust-fit": (
        f"sum_smallest({RESIDUAL}^2, rows(t) - ignored)",
        [f"sum_squares{RESIDUAL} - sum_largest({RESIDUAL}^2, ignored)"],
    ),
    "spike-deconvolution": (
        "scad(spikes, lam, 3.7)",
        [
            "sum(lam * minimum(abs(spikes), 3.7 * lam) - pos(minimum(abs(spikes), 3.7 * lam) - lam)^2 / 5.4)",
            "lam * norm1(spikes) - (sum_squares(pos(abs(spikes) - lam)) - sum(pos(abs(spikes) - 3.7 * lam)^2)) / 5.4",
        ],
    ),
    "index-tracking": ("mean((R @ share - index)^2)", ["norm2(R @ share - index)^2 / rows(R)"]),
    "clustering": ("sum_squares(depots - customers[i], axis=1)", ["sum((depots - customers[i])^2, axis=1)"]),
    "chance-constraint": (
        "kth_largest(-R @ share, bad_weeks + 1)",
        ["-kth_largest(R @ share, rows(R) - bad_weeks)"],
    ),
    "road-tolls": ("minimum(flow, excess)", ["flow - pos(flow - excess)"]),
    "paper-example": ("abs(x) - max(6 * x, x)", ["2 * neg(x) - 5 * pos(x)"]),
}


def solved(name, spelling, folder, **settings):
    written, _ = REWRITES[name]
    text = (SAMPLES / f"{name}.yaml").read_text(encoding="utf-8")
    assert written in text
    for table in SAMPLES.glob("*.csv"):
        (folder / table.name).write_bytes(table.read_bytes())
    (folder / "model.yaml").write_text(text.replace(written, spelling), encoding="utf-8")
    return dcsolve.solve(folder / "model.yaml", **settings)


@pytest.mark.parametrize("name", REWRITES)
def test_a_rewritten_sample_has_the_same_answer(name, tmp_path):
    written, others = REWRITES[name]
    wanted = solved(name, written, tmp_path)
    for spelling in others:
        found = solved(name, spelling, tmp_path)
        assert (found.status, found.objective) == ("solved", pytest.approx(wanted.objective, rel=1e-6, abs=1e-12))
