"""Calling one function on many items: in this process, in worker processes, or on a Dask cluster."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from dcsolve.parallel.cpus import granted_cpus
from dcsolve.parallel.local import LocalPool
from dcsolve.parallel.pool import POLL_SECONDS, Pool
from dcsolve.parallel.worker import Callee, Reply, WorkerHung, WorkerLost

__all__ = ["POLL_SECONDS", "Pool", "Reply", "WorkerHung", "WorkerLost", "granted_cpus", "open_pool", "ordered_map"]


def open_pool(
    function: Callable[[Any, Any], Any], shared: Any, *, jobs: int, scheduler: str | None, memory: int = 0
) -> Pool:
    """A pool that calls `function(shared, item)`, on this machine or on a Dask scheduler's workers."""
    callee = Callee(pickle.dumps((function, shared), pickle.HIGHEST_PROTOCOL), memory)
    if scheduler is None:
        return LocalPool(callee, jobs)
    from dcsolve.parallel.cluster import ClusterPool

    return ClusterPool(callee, scheduler)


def ordered_map(
    function: Callable[[Any, Any], Any],
    shared: Any,
    items: Iterable[Any],
    *,
    jobs: int,
    scheduler: str | None,
    stop: Callable[[], bool] = lambda: False,
) -> Iterator[Any]:
    """Yield `function(shared, item)` for each item, in order. Closing the iterator stops the workers.

    `function` must be importable by name, and `shared` goes to each worker once. What a call raises is raised here in
    its turn, and so is WorkerLost if its process died. Once `stop()` holds, running calls receive SIGINT, and the
    iterator ends with the values that were ready or that arrive within a few seconds, still in order.
    """
    if jobs == 1 and scheduler is None:
        for item in items:
            yield function(shared, item)
            if stop():
                break
        return
    numbered = enumerate(items)
    early: dict[int, Reply] = {}
    turn = 0
    with closing(open_pool(function, shared, jobs=jobs, scheduler=scheduler)) as pool:
        while not stop():
            for index, item in islice(numbered, pool.room()):
                pool.submit(index, item)
            if not pool.running:
                return
            early.update(pool.collect(POLL_SECONDS))
            while turn in early:
                yield early.pop(turn).unwrap()
                turn += 1
        early.update(pool.wind_down())
    yield from (early[index].value for index in sorted(early) if early[index].error is None)
