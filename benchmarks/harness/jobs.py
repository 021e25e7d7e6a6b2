"""What is run, and the file that remembers it."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

Record = dict[str, Any]
"""What a job returned, with its `instance`, `solver`, `arguments`, `version` and `date`."""

CHECKOUT = Path(__file__).resolve().parents[2]
PEER_PACKAGES = {
    "abess": "abess",
    "basis-pursuit": "scikit-learn",
    "clarabel": "clarabel",
    "dccp": "dccp",
    "enumeration": "numpy",
    "highs": "highspy",
    "ipopt": "casadi",
    "ipopt-starts": "casadi",
    "omp": "scikit-learn",
    "scip": "pyscipopt",
    "skglm": "skglm",
    "slsqp": "scipy",
    "specialist": "scikit-learn",
}
DCSOLVE_MODES = ("default", "plain", "starts", "search", "pm1", "pm2", "paper", "two-threads")


@dataclass(frozen=True)
class Job:
    """One solver on one instance: a module-level function, which a child process calls with JSON arguments."""

    instance: str
    solver: str
    function: Callable[..., Record]
    arguments: dict[str, Any] = field(default_factory=dict)
    deadline: float = 120
    """Seconds after which the child is killed."""
    alone: bool = False
    """Run in a new process, with no other job beside it."""
    threads: int = 1


@cache
def version(solver: str) -> str | None:
    """A peer's release, or None if it is not installed. For dcsolve, a hash of its source and the generators."""
    if solver in PEER_PACKAGES:
        try:
            return metadata.version(PEER_PACKAGES[solver])
        except metadata.PackageNotFoundError:
            return None
    paths = {path.resolve() for folder in ("dcsolve", "formats", "cli") for path in (CHECKOUT / folder).rglob("*.py")}
    paths.add(CHECKOUT / "benchmarks" / "experiments.py")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


class Store:
    """A file of records, one JSON line each. A later record of a job replaces an earlier one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._records: dict[str, Record] = {}
        text = path.read_text() if path.exists() else ""
        self._torn = bool(text) and not text.endswith("\n")
        for line in text.splitlines():
            try:
                self._remember(json.loads(line))
            except json.JSONDecodeError:
                continue  # cut short by an interruption, so the job runs again

    def find(self, job: Job) -> Record | None:
        return self._records.get(_key(job.instance, job.solver, job.arguments))

    def add(self, record: Record) -> None:
        self._remember(record)
        with self.path.open("a") as file:
            file.write("\n" * self._torn + json.dumps(record) + "\n")
        self._torn = False

    def _remember(self, record: Record) -> None:
        self._records[_key(record["instance"], record["solver"], record["arguments"])] = record


def _key(*parts: Any) -> str:
    return json.dumps(parts, sort_keys=True)
