"""The search's part of a run's budget. It ends by counted work, never by the clock, so that results repeat."""

from collections.abc import Iterator
from contextlib import contextmanager

from dcsolve.budget import Budget

COUNTS = ("outer", "subproblems", "products", "factorisations")
ROUGH_ITERATIONS = 2
"""The active pieces seldom change after this many outer iterations."""


def work_of(budget: Budget) -> float:
    """The work so far, in passes over the data. A Newton step, with its assembly, costs several."""
    return budget.products + 4 * budget.factorisations + 5 * budget.subproblems


class SearchBudget(Budget):
    """Obeys the run's limits and signals, but reports no iterations. `pay` adds its counts to the run's."""

    def __init__(self, run: Budget) -> None:
        super().__init__(began=run.began, deadline=run.deadline, max_outer=run.max_outer - run.outer)
        self.run, self.most_work = run, float("inf")
        self._paid = 0.0

    @property
    def work(self) -> float:
        return self._paid + work_of(self)

    def is_over(self) -> bool:
        self.signal = self.run.signal
        return self.work >= self.most_work or super().is_over()

    @contextmanager
    def at_most(self, work: float) -> Iterator[None]:
        before, self.most_work = self.most_work, min(self.most_work, self.work + work)
        try:
            yield
        finally:
            self.most_work = before

    @contextmanager
    def roughly(self) -> Iterator[None]:
        """Allow only a few outer iterations, to a solve whose end is only the start of another."""
        before, self.max_outer = self.max_outer, min(self.max_outer, self.outer + ROUGH_ITERATIONS)
        try:
            yield
        finally:
            self.max_outer = before

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """Suspend this budget's limits, so that only those of the run hold."""
        before, self.most_work, self.deadline = (self.most_work, self.deadline), float("inf"), self.run.deadline
        try:
            yield
        finally:
            self.most_work, self.deadline = before

    def pay(self) -> None:
        self._paid = self.work
        for name in COUNTS:
            setattr(self.run, name, getattr(self.run, name) + getattr(self, name))
            setattr(self, name, 0)
        self.max_outer = self.run.max_outer - self.run.outer
