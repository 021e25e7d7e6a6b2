"""The search over discrete choices: which step goes next, and when there have been enough."""

import time

import numpy as np

from dcsolve.methods.local import LocalSolver
from dcsolve.methods.outcome import Outcome
from dcsolve.mixed.extended import ExtendedForm
from dcsolve.mixed.patience import Patience
from dcsolve.mixed.state import SearchState
from dcsolve.mixed.steps.base import Step
from dcsolve.mixed.steps.local import Flips, Rounding
from dcsolve.mixed.steps.restrictions import Cover, DcStep, Neighbourhood
from dcsolve.mixed.steps.swaps import Swaps
from dcsolve.mixed.steps.walks import PairWalks
from dcsolve.mixed.steps.whole import Whole

STEPS: tuple[type[Step], ...] = (PairWalks, Rounding, Whole, Swaps, DcStep, Cover, Neighbourhood, Flips)
"""The step that has spent least goes next; in a tie, the first."""
FADING = 0.8
"""A gain adds 1 to a step's share of the work, which is 1 at first. The other steps' additions shrink by this
factor."""
WASTED = 3.0
"""Work that found nothing new is charged this many times."""


class ChoiceSearch:
    def __init__(self, solver: LocalSolver, form: ExtendedForm) -> None:
        self.state = SearchState(solver, form)
        self.incumbent, self.budget = self.state.incumbent, self.state.budget
        self._spent = {kind(self.state): 0.0 for kind in STEPS}
        self._won = dict(self._spent)

    def run(self, work: float, least_patience: float, seconds: float = 0.0) -> None:
        """Search until the gap is closed, or both the work and the seconds are spent.

        With a point in hand, the work also ends once every step has had a turn and patience is spent, or at once if
        `least_patience` is 0.
        """
        state, incumbent, patience = self.state, self.incumbent, Patience(self.state, least_patience)
        state.end, state.until = state.work + work, time.monotonic() + seconds
        while not (incumbent.is_closed or self.budget.limit()) and (steps := [s for s in self._spent if s.applies()]):
            step, before = min(steps, key=self._spent.__getitem__), state.work
            gives_up = incumbent.best and (not least_patience or (self._spent[step] and patience.is_spent))
            if (gives_up or state.work >= state.end) and time.monotonic() >= state.until:
                break
            is_useful = step.take()
            self._count_step()
            if step.is_enough and incumbent.best and time.monotonic() >= state.until:
                break
            if is_gain := patience.has_gained():
                self._won = {each: won + 1 if each is step else FADING * won for each, won in self._won.items()}
            self._spent[step] += (
                (1.0 if is_useful or is_gain else WASTED) * (state.work - before) / (1 + self._won[step])
            )
        self.budget.pay()

    def start_from(self, start: Outcome) -> None:
        """Polish the user's start on its nearest choices. The start itself stands if that does worse."""
        v = self.state.candidates.columns_at(start)
        self.state.candidates.polish(v, "start")
        if np.array_equal(self.state.form.statement.domains.nearest(x := v[: len(start.point)]), x):
            self.incumbent.offer(start, "start")

    def suits(self, most_products: int, has_point: bool) -> bool:
        """Whether masters are likely to help: they have choices to make, few products, and no range to split.

        Without a feasible point, either of the first two is enough.
        """
        is_small = self.state.form.product_count <= most_products
        if (has_point and not is_small) or (master := self.state.root).is_empty:
            return False
        has_choices = bool(master.milp.integer.any())
        return has_choices and not master.loose if has_point else has_choices or is_small

    def restart(self) -> float | None:
        """The value that the choices of a DC step from a random point lead to."""
        value = DcStep(self.state).from_random_point()
        self._count_step()
        return value if value < np.inf else None

    def _count_step(self) -> None:
        self.budget.outer += 1
        self.budget.pay()
        run, best = self.budget.run, self.incumbent.best or self.state.candidates.nearest
        objective = best and self.state.form.statement.user_objective(best.value)
        figures = {"outer": run.outer, "violation": best and best.violation, "subproblems": run.subproblems}
        run.report("iteration", objective=objective, rho=None, **figures)
