"""`python -m benchmarks SUITE...`"""

import os
import platform
import sys
from collections import defaultdict
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from benchmarks.harness.bench import Bench
from benchmarks.harness.jobs import DCSOLVE_MODES, PEER_PACKAGES, Record
from benchmarks.harness.report import Report
from benchmarks.suites.proofs import GOALS
from benchmarks.suites.public import FOLDERS

SUITES = (
    "startup",
    "second",
    "first",
    "recovery",
    "subsets",
    "applications",
    "frontiers",
    "public",
    "proofs",
    "scale",
    "plants",
    "deadlines",
    "fits",
    "paths",
    "plans",
    "cvxpy",
)
NEED_SHARED = {"applications", "frontiers", "public", "proofs"}
FOLDER = click.Path(file_okay=False, resolve_path=True, path_type=Path)
POSITIVE = click.FloatRange(0, min_open=True)


def _names(valid: tuple[str, ...] = ()) -> Any:
    def split(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str]:
        names = text.split(",") if text else []
        return [click.Choice(valid).convert(name, parameter, context) for name in names] if valid else names

    return split


@click.command()
@click.argument("suites", nargs=-1, required=True, type=click.Choice([*SUITES, "all"]), metavar="SUITE...")
@click.option("--solvers", callback=_names((*DCSOLVE_MODES, *PEER_PACKAGES, "dcsolve", "peers")), metavar="A,B",
              help="Run only these; stored records of the others are still reported.")  # fmt: skip
@click.option("--folders", callback=_names((*FOLDERS, *GOALS)), metavar="A,B", help="Of public or proofs.")
@click.option("--files", callback=_names(), metavar="A,B", help="Only instances whose name holds one of these globs.")
@click.option("--time-limit", type=POSITIVE, help="Seconds for each solve: 20, 60 in proofs, 120 in scale.")
@click.option("--search-seconds", type=POSITIVE, default=10.0, help="Seconds for search and scip: 10.")
@click.option("--few", type=click.IntRange(0), default=1, help="Instances per group for search, scip and dccp: 1.")
@click.option("--full", is_flag=True, help="Run search, scip and dccp on every instance.")
@click.option("--skip-hits", is_flag=True, help="Search on every instance that default settings miss, and no other.")
@click.option("--seeds", type=click.IntRange(1), help="Draws of each generated problem, in place of the suite's own.")
@click.option("--size", type=POSITIVE, default=1.0, help="The fraction of its data that the scale and fits suites use.")
@click.option("--workers", type=click.IntRange(1), default=1, help="Jobs at a time. More make the timings noisier.")
@click.option("--rerun", type=click.Choice(["changed", "all", "missing", "none"]), default="changed",
              help="By default, what is missing or from another version. `none` only reports.")  # fmt: skip
@click.option("--shared", type=FOLDER, default=Bench.shared, help="Holds problems/ and applications/: ../shared.")
@click.option("--results", type=FOLDER, default=Bench.results, help="For records and reports: benchmarks/results.")
def main(suites: tuple[str, ...], full: bool, **options: Any) -> None:
    """Run dcsolve and its peers on one thread, and print each figure beside its target. Exit 1 if one is missed.

    Every record is saved at once, so the same command resumes an interrupted run.

    \b
    Suites, and the solvers in them:
      startup       the whole command on a tiny problem: default
      second        the paper's sparse recovery: default plain pm1 pm2 omp dccp
      first         the paper's quadratic rows: default plain ipopt slsqp dccp
      recovery      signals recovered against K: default paper omp basis-pursuit
      subsets       best-subset regression: default enumeration abess
      applications  fourteen models: default plain starts search dccp
      frontiers     published efficient frontiers: default
      public        standard files: default plain starts search ipopt ipopt-starts slsqp scip
      proofs        global optima of the standard files: default scip
      scale         large problems against a tenth of their data: plain two-threads ipopt
      plants        engineering models in SI units: default ipopt
      deadlines     time limits and signals in the middle of long steps: default
      cvxpy         DCCP's kinds of model, and models of matrices in raw units: default dccp clarabel
      fits          estimation at real sizes, each beside its usual tool: default specialist
      paths         a path of MCP penalties: default skglm
      plans         models with integers: default scip, and linear ones: search highs
      all           all of these

    `plain` is dcsolve with --search 0, `starts` with --starts 20, `search` with --search 10, `paper` with
    --preset paper, and `pm1` and `pm2` with --method pm. `dcsolve` and `peers` stand for all of their kind.
    """
    groups = {"dcsolve": DCSOLVE_MODES, "peers": tuple(PEER_PACKAGES)}
    options["solvers"] = [solver for name in options["solvers"] for solver in groups.get(name, [name])]
    bench = Bench(**options | ({"few": None} if full else {}))
    suites = SUITES if "all" in suites else suites
    if NEED_SHARED.intersection(suites) and not (bench.shared / "problems").is_dir():
        raise click.BadParameter(f"{bench.shared} has no folder `problems`.", param_hint="--shared")
    bench.results.mkdir(parents=True, exist_ok=True)
    missed = False
    for name in suites:
        suite, report = import_module(f"benchmarks.suites.{name}"), Report(bench.results)
        bench.used, bench.unrun = [], 0
        report.text(f"# {name}\n\n{suite.__doc__.strip()}")
        suite.run(bench, report)
        _describe_records(bench.used, report)
        if bench.unrun:
            report.text(f"{bench.unrun} runs of this suite are left out. Means and ratios cover only the rest.")
        (bench.results / f"{name}.md").write_text(report.markdown())
        click.echo(report.markdown())
        missed |= report.missed
    sys.exit(int(missed))


def _describe_records(records: list[Record], report: Report) -> None:
    """Say what crashed, and when each solver ran: stored records may be older than the rest."""
    broken = [record for record in records if record["status"] in ("error", "killed")]
    report.table(
        ("Did not finish", "Solver", "Why"), [(r["instance"], r["solver"], r.get("error", "killed")) for r in broken]
    )
    report.count("Runs that ended without an error", (record["status"] != "error" for record in records))
    dates = defaultdict(list)
    for record in records:
        dates[PEER_PACKAGES.get(record["solver"], "dcsolve"), record["version"]].append(record["date"])
    rows = [(*package, len(times), min(times), max(times)) for package, times in sorted(dates.items())]
    report.table(("Package", "Version", "Runs", "First (UTC)", "Last"), rows)
    report.text(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}."
    )


if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
