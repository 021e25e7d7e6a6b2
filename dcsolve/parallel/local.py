"""A pool of processes on this machine."""

import pickle
import threading
from collections.abc import Mapping
from queue import SimpleQueue
from typing import Any

from dcsolve.parallel.cpus import thread_variables
from dcsolve.parallel.pool import Pool
from dcsolve.parallel.worker import Callee, Reply, Worker, WorkerLost


class LocalPool(Pool):
    """Up to `jobs` worker processes, each started when it is first needed and attended by a thread."""

    def __init__(self, callee: Callee, jobs: int) -> None:
        super().__init__()
        self._callee, self._jobs, self._variables = callee, jobs, thread_variables(jobs)
        self._workers: list[Worker] = []
        self._waiting: SimpleQueue[tuple[Any, bytes, float | None] | None] = SimpleQueue()

    def slots(self) -> int:
        return self._jobs

    def close(self) -> None:
        self._interrupt()
        for worker in self._workers:
            worker.close()
            self._waiting.put(None)

    def _start(self, ticket: Any, item: bytes, seconds: float | None, files: Mapping[str, str] | None) -> None:
        if len(self._workers) < min(self._jobs, self.running + 1):
            self._workers.append(Worker(self._callee, self._variables))
            threading.Thread(target=self._attend, args=(self._workers[-1],), daemon=True).start()
        self._waiting.put((ticket, item, seconds))

    def _attend(self, worker: Worker) -> None:
        for ticket, item, seconds in iter(self._waiting.get, None):
            try:
                outcome = pickle.loads(worker.call(item, seconds))
            except Exception as error:
                worker.discard()
                outcome = Reply(error=WorkerLost(f"the worker's answer could not be read ({error!r})"))
            self._finished.put((ticket, outcome))

    def _open(self, finished: Any) -> tuple[Any, Reply]:
        return finished

    def _interrupt(self) -> None:
        for worker in self._workers:
            worker.interrupt()
