"""Running batches as a user does, on a problem whose answer is known."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

DCSOLVE = [sys.executable, "-m", "dcsolve"]
# For a > 1/2, the one stationary point is x = a + 1/2.
PROBLEM = "data: {{a: {a}}}\nvariables: [x]\nminimize: square(x - a) - abs(x)\noptions: {{search: 0}}\n"
# Rosenbrock's chain is 1999 at the start, and gradient steps take very long to bring it to 0.
SLOW = """
variables: {x: {shape: 2000, start: 0}}
minimize: 100 * sum_squares(x[1:] - x[:-1]^2) + sum_squares(1 - x[:-1])
options: {inner: gradient, starts: 100000}
"""


def optimum(a):
    return pytest.approx(-a - 0.25, abs=1e-6)


def write_problem(path, a=1):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(PROBLEM.format(a=a))


def run(*words, **more):
    return subprocess.run([*DCSOLVE, *words], capture_output=True, text=True, timeout=200, **more)


@contextmanager
def started(command, **more):
    """A process that does not outlive the test."""
    with subprocess.Popen(command, **{"stdin": subprocess.DEVNULL, **more}) as process:
        try:
            yield process
        finally:
            process.kill()


def parsed(text):
    return [json.loads(line) for line in text.splitlines()]


def lines(path="out.jsonl"):
    return parsed(Path(path).read_text())


def count_lines(path="out.jsonl"):
    return Path(path).read_bytes().count(b"\n") if os.path.exists(path) else 0


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return value


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def reader_of(fifo, process):
    """The descendant that has the pipe open, or None."""
    for child in descendants(process):
        with suppress(OSError):
            if any(link.samefile(fifo) for link in Path(f"/proc/{child.pid}/fd").iterdir()):
                return child
    return None
