import os
import random
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.batch.running import (
    DCSOLVE,
    SLOW,
    count_lines,
    descendants,
    is_alive,
    lines,
    optimum,
    reader_of,
    run,
    started,
    wait_for,
    write_problem,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are found through /proc")


def objectives_by_sweep():
    return sorted((line["task"]["sweep"]["a"], line["objective"]) for line in lines())


def test_kills_at_random_moments_lose_and_repeat_nothing():
    write_problem("p.yaml")
    words = ["batch", "p.yaml", "--sweep=a=1:150", "--jobs=2", "-o", "out.jsonl", "--resume"]
    generator = random.Random(0)
    for _ in range(3):
        target = count_lines() + generator.randint(1, 10)
        with started([*DCSOLVE, *words]) as batch:
            wait_for(lambda target=target: count_lines() >= target)
            time.sleep(generator.random() / 200)
            workers = descendants(batch)
        assert batch.returncode == -signal.SIGKILL
        wait_for(lambda workers=workers: not any(map(is_alive, workers)))
    assert run(*words).returncode == 0
    assert objectives_by_sweep() == [(a, optimum(a)) for a in range(1, 151)]


def test_each_kind_of_failure_costs_one_line_and_all_but_bad_input_are_resumed():
    for name in ("a", "c", "g"):
        write_problem(f"p/{name}.yaml")
    os.mkfifo("p/b-crashes.yaml")
    os.mkfifo("p/d-hangs.yaml")
    Path("p/e-huge.yaml").write_text("variables: {x: 300000000}\nminimize: sum_squares(x - 1)\n")
    Path("p/f-malformed.yaml").write_text("variables: [x]\nminimize: x +\n")
    words = ["batch", "p", "--jobs=1", "--time-limit=3", "--memory-limit=600M", "-o", "out.jsonl"]
    with started([*DCSOLVE, *words]) as batch:
        with open("p/b-crashes.yaml", "w"):
            wait_for(lambda: reader_of("p/b-crashes.yaml", batch)).kill()
            second = run(*words, "--force")
        assert batch.wait() == 3
    assert second.returncode == 2 and "another batch is writing" in second.stderr
    assert [line["task"]["failure"] for line in lines()] == [None, "crash", None, "hang", "memory", "input", None]
    assert [line["status"] for line in lines()] == ["solved", "error", "solved", "error", "error", "error", "solved"]
    assert "SIGKILL" in lines()[1]["message"] and lines()[3]["termination"] == "time-limit"
    assert "f-malformed.yaml, line 2" in lines()[5]["message"]

    for name in ("p/b-crashes.yaml", "p/d-hangs.yaml"):
        os.unlink(name)
        write_problem(name)
    assert run(*words, "--resume").returncode == 3
    assert [line["task"]["failure"] for line in lines()] == [None, None, "input", None, None, None, "memory"]


def test_a_full_disk_exits_6_and_the_file_resumes():
    write_problem("p.yaml")
    words = ["batch", "p.yaml", "--sweep=a=1:20", "--jobs=1", "-o", "out.jsonl", "--resume"]
    # Under this limit, Python would cache truncated bytecode.
    uncached = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    full = run(*words, env=uncached, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)))
    assert full.returncode == 6 and "out.jsonl" in full.stderr and "Traceback" not in full.stderr
    assert 0 < len(lines()) < 20
    assert run(*words).returncode == 0
    assert objectives_by_sweep() == [(a, optimum(a)) for a in range(1, 21)]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_whole_group_keeps_the_best_point(number):
    write_problem("a.yaml")
    Path("b.yaml").write_text(SLOW)
    write_problem("c.yaml")
    command = [*DCSOLVE, "batch", ".", "--jobs=1", "-o", "out.jsonl"]
    with started(command, process_group=0, stderr=subprocess.PIPE) as batch:
        wait_for(count_lines)
        workers = descendants(batch)

        def cpu_seconds():
            return sum(worker.cpu_times().user for worker in workers)

        under_way = cpu_seconds() + 1
        wait_for(lambda: cpu_seconds() > under_way)
        os.killpg(batch.pid, number)
        assert (batch.wait(), batch.stderr.read()) == (128 + number, b"")
    assert not any(map(is_alive, workers))
    assert lines()[1]["termination"] == "interrupted" and 0 <= lines()[1]["objective"] < 1999
