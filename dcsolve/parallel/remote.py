"""What runs on a Dask worker.

Dask drops a worker's copy of some data whenever no task there needs it. So a call names its files by their hashes.
The worker keeps the files that it has received, and asks for the others.
"""

import os
import pickle
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from dcsolve.formats.errors import InputError
from dcsolve.parallel.cpus import thread_variables
from dcsolve.parallel.worker import Callee, Reply, Worker
from dcsolve.version import __version__

CALLEE = "callee"
"""Stands for the pool's callee among the hashes of files."""
KEPT_FILES, KEPT_BYTES = 1000, 2**30
IDLE_SECONDS = 300
"""After this long with no call, the client is taken to have been killed."""

_pools: dict[str, "_PoolState"] = {}
_lock = threading.RLock()


@dataclass(frozen=True)
class Request:
    pool: str
    version: str
    memory: int
    item: bytes
    seconds: float | None
    files: dict[str, str] | None
    """Each path, and the hash of its content."""

    @property
    def needs(self) -> set[str]:
        return {CALLEE, *(self.files or {}).values()}


@dataclass(frozen=True)
class Missing:
    """The answer of a worker that has not yet received some of the files."""

    address: str
    digests: set[str]


def call(request: Request, contents: Mapping[str, bytes]) -> bytes:
    """The pickled outcome. It is worked out in a process of its own, so that no call can bring the Dask worker down."""
    from distributed import get_worker

    if request.version != __version__:
        cause = f"a Dask worker has dcsolve {__version__}, and this is {request.version}"
        raise InputError(cause, "Install the same release everywhere.")
    host = get_worker()
    with _lock:
        state = _state_of(request.pool)
        state.used = time.monotonic()
    with state.storing:
        if lacking := request.needs - state.held() - contents.keys():
            return pickle.dumps(Reply(Missing(host.address, lacking)))
        copies = state.store(request, contents, host.local_directory)
    paths = None if request.files is None else {path: copies[digest].path for path, digest in request.files.items()}
    with state.working(host) as worker:
        return worker.call(request.item, request.seconds, paths)


def stop(pool: str, at_once: bool) -> None:
    """Interrupt a pool's calls, or end its processes and delete its files."""
    with _lock:
        state = _state_of(pool)
        state.stopped = True
    state.close() if at_once else state.interrupt()


def trim(kept: dict[str, Any], needed: set[str]) -> None:
    """Forget the oldest entries, each of which has a `size`, until those not needed are within the limits."""
    spare = [digest for digest in kept if digest not in needed]
    size = sum(kept[digest].size for digest in spare)
    while len(spare) > KEPT_FILES or size > KEPT_BYTES:
        size -= kept.pop(spare.pop(0)).size


class _Copy:
    """A file that is deleted when nothing refers to it."""

    def __init__(self, content: bytes, folder: str) -> None:
        descriptor, self.path = tempfile.mkstemp(prefix="dcsolve-", dir=folder)
        self.size = len(content)
        weakref.finalize(self, _remove, self.path)
        with open(descriptor, "wb") as stream:
            stream.write(content)


class _PoolState:
    """One pool's files on this Dask worker, and a process for each of its threads."""

    def __init__(self, pool: str) -> None:
        self.stopped, self.used, self.storing = False, time.monotonic(), threading.Lock()
        self._callee: Callee | None = None
        self._copies: dict[str, _Copy] = {}
        self._workers: dict[int, Worker] = {}
        self._tasks: dict[Worker, Any] = {}
        threading.Thread(target=self._watch, args=(pool,), daemon=True).start()

    def held(self) -> set[str]:
        return {*self._copies, *([CALLEE] if self._callee else [])}

    def store(self, request: Request, contents: Mapping[str, bytes], folder: str) -> dict[str, _Copy]:
        """The copies that a call reads."""
        self._callee = self._callee or Callee(contents[CALLEE], request.memory)
        copies = {}
        for digest in request.needs - {CALLEE}:
            copies[digest] = self._copies.pop(digest) if digest in self._copies else _Copy(contents[digest], folder)
        if not self.stopped:
            self._copies |= copies
        trim(self._copies, request.needs)
        return copies

    @contextmanager
    def working(self, host: Any) -> Iterator[Worker]:
        with _lock:
            thread = threading.get_ident()
            if thread not in self._workers:
                callee = self._callee or Callee(b"")
                self._workers[thread] = Worker(callee, thread_variables(host.state.nthreads))
            worker = self._workers[thread]
            if self.stopped:
                worker.interrupt()
            self._tasks[worker] = host.state.tasks[host.get_current_task()]
        try:
            yield worker
        finally:
            with _lock:
                del self._tasks[worker]
                self.used = time.monotonic()

    def interrupt(self) -> None:
        for worker in list(self._workers.values()):
            worker.interrupt()

    def close(self) -> None:
        for worker in list(self._workers.values()):
            worker.close()
        with self.storing:
            self._callee, self._copies, self._workers = None, {}, {}

    def _watch(self, pool: str) -> None:
        while True:
            time.sleep(1)
            with _lock:
                if not self._tasks and time.monotonic() > self.used + IDLE_SECONDS:
                    del _pools[pool]
                    break
                # Dask marks the tasks of a dead client as cancelled, but lets them hold their threads.
                abandoned = [worker for worker, task in self._tasks.items() if task.state == "cancelled"]
            for worker in abandoned:
                worker.discard()
        self.close()


def _state_of(pool: str) -> _PoolState:
    if pool not in _pools:
        _pools[pool] = _PoolState(pool)
    return _pools[pool]


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
