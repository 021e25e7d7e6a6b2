"""What a run has spent, and whether it must stop."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dcsolve.algebra.interruption import MUST_STOP
from dcsolve.progress import Watch
from dcsolve.signals import not_ignored, noting_first

DEADLINE: ContextVar[float] = ContextVar("deadline", default=float("inf"))
"""The deadline of the run in progress, for libraries that take a time limit and cannot be interrupted."""


def within_deadline(seconds: float) -> float:
    return max(min(seconds, DEADLINE.get() - time.monotonic()), 1e-3)


@dataclass
class Budget:
    began: float = field(default_factory=time.monotonic)
    deadline: float = float("inf")
    """On the monotonic clock."""
    max_outer: float = float("inf")
    signal: int | None = None
    """The signal that interrupted the run, or 0 if `watch` stopped it."""
    watch: Watch | None = None
    """Called with each event. It stops the run by returning true."""
    outer: int = 0
    subproblems: int = 0
    products: int = 0
    """Passes over the problem's data: evaluations of its functions, or of their gradients."""
    factorisations: int = 0
    certifying: float = 0.0
    """Seconds."""

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def is_over(self) -> bool:
        return self.signal is not None or time.monotonic() > self.deadline

    def limit(self) -> str | None:
        """The `termination` of a run that may not begin another outer iteration."""
        if self.is_over():
            return "time-limit" if self.signal is None else "interrupted"
        return "iteration-limit" if self.outer >= self.max_outer else None

    def report(self, event: str, **figures: Any) -> None:
        if self.watch and self.watch({"event": event, "seconds": time.monotonic() - self.began, **figures}):
            self.signal = self.signal or 0


class SideBudget(Budget):
    """For an auxiliary solve, which is neither counted nor reported, but ends with the run."""

    def __init__(self, run: Budget) -> None:
        super().__init__(deadline=run.deadline)
        self._run = run

    def is_over(self) -> bool:
        self.signal = self._run.signal
        return super().is_over()


@contextmanager
def running(budget: Budget) -> Iterator[None]:
    """Long computations obey this budget. Values outside a domain are NaN, and no cause for a warning."""
    deadline, test = DEADLINE.set(budget.deadline), MUST_STOP.set(budget.is_over)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        DEADLINE.reset(deadline)
        MUST_STOP.reset(test)


def signals_noted(budget: Budget) -> AbstractContextManager[None]:
    """SIGINT and SIGTERM end the run at the next step."""
    return noting_first(not_ignored(), partial(setattr, budget, "signal"))
