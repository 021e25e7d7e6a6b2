"""Runs tasks here or in workers. Their subtrees come back in order, so the tree is the same for any number of jobs."""

import time
from collections import deque
from typing import TYPE_CHECKING

from dcsolve.budget import Budget
from dcsolve.tree.node import Node, Relaxation
from dcsolve.tree.subtree import Subtree, Task, grow, grow_in_worker

if TYPE_CHECKING:
    from dcsolve.parallel import Pool, Reply

WORTH_WORKERS = 0.3
"""Seconds of search, after which workers are started. This process goes on with the tasks until one is ready."""


class Workers:
    def __init__(self, relaxation: Relaxation, budget: Budget, jobs: int, scheduler: str | None) -> None:
        self.relaxation, self.budget, self.jobs, self.scheduler = relaxation, budget, jobs, scheduler
        self.tasks: deque[Task] = deque()
        self._pool: Pool | None = None
        self._sent: set[int] = set()
        self._replies: dict[int, Reply] = {}
        self._turn, self._began, self._is_ready = 0, time.monotonic(), False

    def next_subtree(self) -> tuple[Node, Subtree]:
        """The node and the subtree of the oldest task. If its worker is lost, this process does the work."""
        self._send()
        while self._turn in self._sent and self._turn not in self._replies and not self.budget.is_over():
            self._collect(wait=True)
        task, reply = self.tasks.popleft(), self._replies.pop(self._turn, None)
        self._sent.discard(self._turn)
        self._turn += 1
        return task.node, reply.value if reply and reply.error is None else grow(self.relaxation, task)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()

    def _send(self) -> None:
        if self._pool is None:
            is_wanted = self.jobs > 1 or self.scheduler is not None
            if not is_wanted or time.monotonic() < self._began + WORTH_WORKERS:
                return
            from dcsolve.parallel import open_pool

            self._pool = open_pool(grow_in_worker, self.relaxation, jobs=self.jobs, scheduler=self.scheduler)
            for _ in range(max(self._pool.slots(), 1)):
                self._pool.submit(-1, None)
        if not self._is_ready:
            self._collect(wait=False)
        for turn, task in enumerate(self.tasks if self._is_ready else (), self._turn):
            if turn not in self._sent:
                self._pool.submit(turn, (task, self.budget.seconds_left))
                self._sent.add(turn)

    def _collect(self, *, wait: bool) -> None:
        from dcsolve.parallel import POLL_SECONDS

        assert self._pool is not None
        for turn, reply in self._pool.collect(POLL_SECONDS * wait):
            self._is_ready |= reply.error is None
            self._replies[turn] = reply
