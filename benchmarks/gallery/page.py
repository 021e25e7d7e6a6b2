"""Solving, timing and drawing each exhibit, and the page that shows them."""

import io
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

import dcsolve
from benchmarks.gallery import Exhibit
from benchmarks.harness.measure import timed
from dcsolve.loader.evaluation import data_values

PEER_TOLERANCE = 1e-5
HEADING = """\
# Gallery

Twelve of the bundled samples. `dcsolve samples NAME -o .` copies one with its data, and `dcsolve solve NAME.yaml`
solves it. `python -m benchmarks.gallery` writes this page again.

Each table gives the objective and the time of dcsolve, of dcsolve without its [search](search.md) for better points,
and of a peer: the tool that one would otherwise use, with the model rewritten in its terms. A peer has one start, and
SCIP runs to a gap of 1e-4. dcsolve's checker recomputes every objective. Times are CPU times on one thread, once the
libraries are loaded, and dcsolve's include its certificate. On models this small, compiled peers are mostly faster. The
[benchmarks](benchmarks.md) have real sizes, describe the peers, and name the machine.
Each model's `data` is left out here.
"""
SECTION = """
## {exhibit.title}

`{exhibit.sample}`{flags}: {description}

<!-- not run: its data are in the sample -->
```yaml
{exhibit.model}```

| {exhibit.caption} | dcsolve | With `--search 0` | {exhibit.peer} |
|---|---|---|---|
| ![{exhibit.caption}](gallery/{exhibit.sample}.png) | {default} | {plain} | {theirs} |
"""


def data_of(problem: Any) -> SimpleNamespace:
    return SimpleNamespace(**data_values(problem.origin))


def drawn(exhibit: Exhibit, data: Any, result: dcsolve.Result) -> Figure:
    figure = Figure(figsize=(3, 1.9), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    exhibit.draw(axes, data, result)
    return figure


def section(exhibit: Exhibit, pictures: Path) -> str:
    """Its text. Its picture is saved in the folder."""
    problem = dcsolve.load(exhibit.path)
    data = data_of(problem)
    result, default = _ours(problem, exhibit.options)
    with matplotlib.rc_context({"font.size": 8}):
        drawn(exhibit, data, result).savefig(buffer := io.BytesIO(), dpi=100)
    Image.open(buffer).convert("RGB").quantize(64).save(pictures / f"{exhibit.sample}.png", optimize=True)
    return SECTION.format(
        exhibit=exhibit,
        flags=" with `--global`" * ("gap" in exhibit.options),
        description=problem.origin and problem.origin.document.description,
        default=default,
        plain=_ours(problem, exhibit.options | {"search": 0})[1],
        theirs=_theirs(exhibit, problem, data),
    )


def _ours(problem: Any, options: dict[str, Any]) -> tuple[dcsolve.Result, str]:
    dcsolve.solve(problem, **options)  # for the imports
    result, seconds = timed(lambda _: dcsolve.solve(problem, **options))
    if result.status != "solved" or not dcsolve.verify(problem, result).accepted:
        raise RuntimeError(f"{problem.name} has no accepted certificate: {result.message}")
    is_proved = (result.certificate or {})["optimality"] == "global"
    return result, _cell(result.objective, seconds) + "<br>proved global" * is_proved


def _theirs(exhibit: Exhibit, problem: Any, data: Any) -> str:
    with warnings.catch_warnings(action="ignore"):
        exhibit.peer_solver(data)()  # for the imports, and Numba's compilation
        point, seconds = timed(lambda solve: solve(), lambda: exhibit.peer_solver(data))
    judged = dcsolve.certify(problem, point, snap=True)
    violation = (judged.certificate or {})["kkt"]["feasibility"]["absolute"]
    return _cell(judged.objective, seconds) + f"<br>a row is off by {violation:.1g}" * (violation > PEER_TOLERANCE)


def _cell(objective: float | None, seconds: float) -> str:
    return f"{objective:.6g} in {float(f'{1000 * seconds:.2g}'):,g} ms"
