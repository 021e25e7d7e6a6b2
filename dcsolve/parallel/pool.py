"""The interface of a pool of workers. Each item is submitted with a ticket, which comes back with its outcome."""

import pickle
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from queue import Empty, Queue
from typing import Any

from dcsolve.parallel.worker import GRACE_SECONDS, Reply

POLL_SECONDS = 0.1


class Pool(ABC):
    def __init__(self) -> None:
        self.running = 0
        """Items submitted and not yet collected."""
        # A SimpleQueue waits for ever if it is woken with nothing to give, as by a signal, just as its timeout ends.
        self._finished: Queue[Any] = Queue()

    def room(self) -> int:
        """How many more items to submit now: one waits behind each that runs, so that no worker idles."""
        return max(0, 2 * max(1, self.slots()) - self.running)

    def submit(
        self, ticket: Any, item: Any, seconds: float | None = None, files: Mapping[str, str] | None = None
    ) -> None:
        """Queue a call, to be ended after `seconds`. `files` maps each path that it reads to a hash of the content."""
        self._start(ticket, pickle.dumps(item, pickle.HIGHEST_PROTOCOL), seconds, files)
        self.running += 1

    def collect(self, seconds: float) -> list[tuple[Any, Reply]]:
        """The ticket and outcome of the next call to finish, if one does within `seconds`."""
        try:
            finished = self._finished.get(timeout=seconds)
        except Empty:
            return []
        self.running -= 1
        return [self._open(finished)]

    def wind_down(self) -> Iterator[tuple[Any, Reply]]:
        """Interrupt the running calls, refuse the waiting ones, and give the outcomes that come in time."""
        self._interrupt()
        deadline = time.monotonic() + GRACE_SECONDS
        while self.running and time.monotonic() < deadline:
            yield from self.collect(POLL_SECONDS)

    @abstractmethod
    def slots(self) -> int:
        """How many calls can run at once."""

    @abstractmethod
    def close(self) -> None:
        """End every worker process."""

    @abstractmethod
    def _start(self, ticket: Any, item: bytes, seconds: float | None, files: Mapping[str, str] | None) -> None:
        """Arrange that something is put in `_finished` when this call ends."""

    @abstractmethod
    def _open(self, finished: Any) -> tuple[Any, Reply]: ...

    @abstractmethod
    def _interrupt(self) -> None: ...
