"""`swaps`: move the whole amount of a variable that is on to one that is off, or turn just one on or off.

It runs where variables are either zero or switched on, as holdings and outputs are, however that is written.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.matrix import dense, sparse
from dcsolve.methods.outcome import Outcome
from dcsolve.mixed.polishing import polished
from dcsolve.mixed.state import SearchState
from dcsolve.mixed.steps.base import Step

MOST_SWITCHED = 2_000
"""The Hessian of the switched variables is a dense matrix."""
TURN_WORK = 600
"""The work of one turn, in the local solver's units."""
SWAPS, SINGLES = 6, 2
"""So many swaps, and so many single changes of each kind, are solved for: those that a quadratic model rates best."""
GAIN = 1e-7


class Swaps(Step):
    """Where no move gains, the walk goes on from the best point with a part of its variables swapped at random."""

    name = "swaps"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._from: Outcome | None = None
        self._walk: Iterator[Outcome] = iter(())
        self._solved: set[bytes] = set()

    @cached_property
    def _switched(self) -> Indices:
        root, size = self.state.root, self.state.form.statement.size
        switches, off = root.on_off(np.arange(size))
        is_free = (root.lower < root.upper)[:size] & ~self.state.form.statement.domains.integer
        return np.flatnonzero((switches.counts > 0) & (off == 0) & is_free)

    def applies(self) -> bool:
        state = self.state
        if not (state.needs_help and state.incumbent.best and 2 < len(self._switched) <= MOST_SWITCHED):
            return False
        own = state.root.on_off(self._switched)[0].columns
        return len(np.unique(own)) == len(own)

    def take(self) -> bool:
        state, incumbent, is_useful = self.state, self.state.incumbent, False
        assert incumbent.best is not None
        if incumbent.best is not self._from:
            self._walk = self._walk_from(incumbent.best)
        end = state.budget.work + TURN_WORK
        while state.budget.work < end and not state.budget.limit():
            found = next(self._walk)
            is_useful |= found.is_feasible and found is not incumbent.best
            if incumbent.offer(found, self.name):
                state.candidates.points.append(state.candidates.columns_at(found))
        self._from = incumbent.best
        return is_useful

    def _walk_from(self, current: Outcome) -> Iterator[Outcome]:
        while True:
            for amounts in self._moves(current):
                if found := self._solved_at(current, amounts):
                    yield found
                    if found.is_kkt_point and found.improves_on(current, GAIN):
                        current = found
                        break
            else:
                best = self.state.incumbent.best or current
                found = self._solved_at(best, self._shaken(best))
                current = found if found and found.is_kkt_point else best
                yield current

    def _amounts(self, outcome: Outcome) -> Floats:
        return self.state.solver.model.program.to_original(outcome.point)[self._switched]

    def _shaken(self, outcome: Outcome) -> Floats:
        amounts, random = self._amounts(outcome), self.state.random
        on, off = (random.permutation(np.flatnonzero(side)) for side in (amounts != 0, amounts == 0))
        count = min(len(on), len(off), 1 + int(random.random() ** 2 * (len(on) + 1)))
        amounts[off[:count]], amounts[on[:count]] = amounts[on[:count]], 0.0
        return amounts

    def _moves(self, outcome: Outcome) -> Iterator[Floats]:
        amounts = self._amounts(outcome)
        self.state.budget.factorisations += 1
        on, off = np.flatnonzero(amounts), np.flatnonzero(amounts == 0)
        if not len(on):
            return
        slopes, fixed_costs, hessian = self._quadratic_model(outcome)
        a, curvatures, least = amounts[on, None], hessian.diagonal(), amounts[on[np.abs(amounts[on]).argmin()]]
        joint_curvatures = curvatures[on, None] + curvatures[off] - 2 * hessian[np.ix_(on, off)]
        swaps = (
            a * (slopes[off] - slopes[on, None])
            + a**2 / 2 * joint_curvatures
            + fixed_costs[off]
            - fixed_costs[on, None]
        )
        pairs = np.unravel_index(swaps.argsort(axis=None, kind="stable")[:SWAPS], swaps.shape)
        drops = on[
            (a[:, 0] * (a[:, 0] / 2 * curvatures[on] - slopes[on]) - fixed_costs[on]).argsort(kind="stable")[:SINGLES]
        ]
        adds = off[
            (least * (least / 2 * curvatures[off] + slopes[off]) + fixed_costs[off]).argsort(kind="stable")[:SINGLES]
        ]
        changes = [{i: 0.0, j: amounts[i]} for i, j in zip(on[pairs[0]], off[pairs[1]], strict=True)]
        for change in [*changes, *({j: least} for j in adds), *({i: 0.0} for i in drops)]:
            moved = amounts.copy()
            moved[list(change)] = list(change.values())
            yield moved

    def _quadratic_model(self, outcome: Outcome) -> tuple[Floats, Floats, Floats]:
        """The Lagrangian's gradient, the fixed cost of each switch, and the Hessian. Rows of two entries are left
        out, since they tie a variable to its switch."""
        model, own, switches = self.state.solver.model, self._switched, self.state.root.on_off(self._switched)[0]
        evaluation, units = model.evaluate(outcome.point), model.program.units_in_original[own]
        weights = outcome.lagrangian_weights(model)
        weights[1:] *= sparse(evaluation.jacobian).pattern.counts[1:] > 2
        gradient, hessian = evaluation.gradient(weights), dense(evaluation.hessian(weights, own))
        fixed_costs = switches.values * np.append(gradient, 0.0)[np.minimum(switches.columns, model.size)]
        return gradient[own] / units, fixed_costs, hessian / np.outer(units, units)

    def _solved_at(self, near: Outcome, amounts: Floats) -> Outcome | None:
        """None if this set of variables has been tried before."""
        state, own = self.state, self._switched
        if (key := np.packbits(amounts != 0).tobytes()) in self._solved:
            return None
        self._solved.add(key)
        x, switches = state.solver.model.program.to_original(near.point).copy(), state.root.on_off(own)[0]
        is_set = (switches.columns < len(x)) & ((amounts != 0) != (x[own] != 0))
        x[switches.columns[is_set]], x[own] = ((amounts != 0) == (switches.values > 0))[is_set], amounts
        with state.budget.at_most(TURN_WORK):
            return polished(state.solver, state.form, x, near.multipliers)
