"""A real Dask scheduler and two workers, on loopback, in folders where the problems cannot be seen."""

import gzip
import json
import operator
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import h5py
import pytest

from dcsolve.cli.main import main
from dcsolve.parallel import ordered_map
from tests.batch.running import (
    DCSOLVE,
    SLOW,
    count_lines,
    descendants,
    is_alive,
    lines,
    optimum,
    parsed,
    run,
    started,
    wait_for,
    write_problem,
)

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.file = folder, stack, folder / "scheduler.json"
        self.scheduler, self.workers = None, []

    def mend(self):
        """Start whatever is not running: a cluster takes seconds to start, so the tests share one."""
        if self.scheduler is None or self.scheduler.poll() is not None:
            for worker in self.workers:
                worker.kill()
                worker.wait()
            self.file.unlink(missing_ok=True)
            self.scheduler = self._dask("scheduler", "--port", "0")
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        self.workers += [self._dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2 - len(self.workers))]
        wait_for(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        with self.client() as client:
            client.wait_for_workers(2, timeout=120)
        return self

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def _dask(self, *words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK, "--scheduler-file", self.file]
        elsewhere = {**os.environ, "HOME": str(self.folder), "TMPDIR": str(self.folder)}
        return self.stack.enter_context(started(command, cwd=self.folder, env=elsewhere, stderr=subprocess.DEVNULL))


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(shared_cluster, in_an_empty_folder):
    return shared_cluster.mend()


def by_id(results):
    return {line["id"]: {**line, "seconds": None} for line in results}


def test_a_cluster_gives_the_lines_of_a_local_run_even_if_a_worker_is_killed(cluster, monkeypatch):
    monkeypatch.setenv("HOME", os.getcwd())
    Path("b.csv").write_text("0\n" * 100_000)
    # /proc/self/cwd is an absolute path that leads elsewhere on the workers.
    places = {"relative": "../b.csv", "home": "~/b.csv", "absolute": "/proc/self/cwd/b.csv", "absent": "absent.csv"}
    for name, place in places.items():
        write_problem(f"p/{name}.yaml", a=f"1, b: {place}")
    words = ["batch", "p", "--sweep=a=1:20"]
    local = parsed(run(*words, "--jobs=1").stdout)
    assert [line["objective"] for line in local[-20:]] == [optimum(a) for a in range(1, 21)]

    with started([*DCSOLVE, *words, "--scheduler", cluster.address, "-o", "out.jsonl"]) as batch:
        victim = cluster.workers[0]
        wait_for(lambda: count_lines() and descendants(victim))
        orphans = descendants(victim)
        victim.kill()
        assert count_lines() < 80
        assert batch.wait() == 3
    assert len(lines()) == 80 and by_id(lines()) == by_id(local)
    wait_for(lambda: not any(map(is_alive, orphans + descendants(cluster.workers[1]))))


def test_every_kind_of_file_travels(cluster):
    with h5py.File("whole.h5", "w") as file:
        file["data/b"], file.attrs["problem"] = 7, "variables: [x]\nminimize: x^2 + b"
    Path("zipped.lp.gz").write_bytes(gzip.compress(b"Minimize\n obj: 2 x\nSubject To\n c: x >= 3\nEnd\n"))
    Path("start.json").write_text('{"x": 4}')
    done = run("batch", "whole.h5", "zipped.lp.gz", "--start=start.json", "--scheduler", cluster.address)
    assert sorted(line["objective"] for line in parsed(done.stdout)) == pytest.approx([6, 7])


def test_a_stopped_batch_leaves_no_process_and_an_interrupted_one_its_point(cluster):
    Path("slow.yaml").write_text(SLOW)
    run("solve", "slow.yaml", "--time-limit=0")  # so that no worker spends its first seconds compiling modules
    for number in (signal.SIGINT, signal.SIGKILL):
        with started([*DCSOLVE, "batch", "slow.yaml", "--scheduler", cluster.address, "-o", number.name]) as batch:
            (solver,) = wait_for(lambda: [child for worker in cluster.workers for child in descendants(worker)])
            wait_for(lambda solver=solver: solver.cpu_times().user > 1.5)
            batch.send_signal(number)
            batch.wait(60)
        wait_for(lambda solver=solver: not is_alive(solver))
    (line,) = lines("SIGINT")
    assert line["termination"] == "interrupted" and line["objective"] < 1999


def test_shared_data_goes_to_each_worker_once(cluster):
    def transfers():
        logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
        return sum(transfer["total"] > 10**6 for log in logs.values() for transfer in log)

    with cluster.client() as client:
        found = []
        for letter in ordered_map(operator.getitem, "abc" * 10**6, range(30), jobs=1, scheduler=str(cluster.file)):
            found.append(letter)
            client.amm.run_once()  # Dask drops the copies that no task needs
        assert "".join(found) == "abc" * 10
        assert transfers() <= 1  # one of the two workers has it from the scheduler


def test_losing_the_scheduler_is_one_message(cluster):
    write_problem("p.yaml")
    command = [*DCSOLVE, "batch", "p.yaml", "--sweep=a=1:999", "--scheduler", cluster.address, "-o", "cut.jsonl"]
    with started(command, stderr=subprocess.PIPE, text=True) as batch:
        wait_for(lambda: count_lines("cut.jsonl"))
        cluster.scheduler.kill()
        assert batch.wait(100) == 2
        message = batch.stderr.read()
    assert "was lost" in message and "Traceback" not in message
    assert {line["status"] for line in lines("cut.jsonl")} == {"solved"}


def test_an_unreachable_scheduler_is_one_message_and_costs_no_file(monkeypatch, capfd):
    monkeypatch.setattr("dcsolve.parallel.cluster.CONNECT_SECONDS", 0.2)
    write_problem("p.yaml")
    Path("out.jsonl").write_text("precious")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["batch", "p.yaml", "--scheduler", address, "-o", "out.jsonl", "--force"]) == 2
    message = capfd.readouterr().err
    assert len(message.splitlines()) == 2 and f"cannot reach a Dask scheduler at {address}" in message
    assert Path("out.jsonl").read_text() == "precious"
