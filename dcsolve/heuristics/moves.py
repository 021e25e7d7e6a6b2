"""Ways to leave a local solution that need nothing but the model. Each gives a place to solve from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Indices, Mask
from dcsolve.heuristics.draws import Draws
from dcsolve.methods.outcome import Outcome
from dcsolve.model.majorant import lift_of
from dcsolve.model.model import Model
from dcsolve.model.polarity import CONVEX_PART
from dcsolve.model.selection import Selection, select_pieces

ATTEMPTS = 8


@dataclass
class Departure:
    point: Floats
    accuracy: float | None = None
    """The first one: the finer, the more of the point is kept."""
    selection: Selection | None = None
    within: Model | None = None
    """Bounds to solve within first, so that the solver cannot turn straight back."""


Move = Callable[[Outcome, Generator], Departure]


class Moves:
    def __init__(self, model: Model, draws: Draws) -> None:
        self.model, self.draws = model, draws
        self._hinges = lift_of(model, is_direct=True).separable_l1
        self._subtracted = [(number, kink) for number, kink in model.maxima if model.uses[number].role != CONVEX_PART]
        self._tables = [
            np.arange(span.start, span.stop).reshape(variable.shape[0], -1)
            for variable, span in model.program.variable_spans()
            if len(variable.shape) == 2 and min(variable.shape) > 1
        ]

    def that_apply(self, solution: Floats) -> list[tuple[Move, float]]:
        """Each with its share of the work, the most promising first."""
        model = self.model
        is_bounded = np.isfinite(model.lower) | np.isfinite(model.upper)
        shares: list[tuple[Move, float]] = [
            (self.bend, 24 * bool(self.paths(solution))),
            (self.relocate, 3 * bool(self._tables)),
            (self.change_pieces, 4 * bool(self._subtracted)),
            (self.drop, 3 * bool(self._hinges.has_l1.any())),
            (self.restart, 3 if is_bounded.mean() > 0.5 or self.draws.is_asked.any() else 1),
            (self.redraw, 1),
            (self.shake, 1),
            (self.cross, 1 * bool((is_bounded & (model.lower < model.upper)).mean() > 0.2)),
        ]
        return [(move, share) for move, share in shares if share]

    def restart(self, outcome: Outcome, random: Generator) -> Departure:
        """From a random point. Where no range says how far to look, often the solution of a random branch."""
        model, point = self.model, self.draws.point(outcome.point, random)
        is_unplaced = np.isinf(self.draws.high - self.draws.low).any() and not self.draws.is_asked.any()
        if self._subtracted and is_unplaced and random.random() < 0.5:
            selection = select_pieces(model, model.evaluate(point))
            for number, kink in self._subtracted:
                selection.weights[number] = kink.select(random.random((kink.size, kink.width))).astype(float)
            return Departure(point, selection=selection)
        return Departure(point, self.draws.accuracy(random))

    def shake(self, outcome: Outcome, random: Generator) -> Departure:
        """Every unknown moves a little."""
        point = outcome.point
        low, high = self.draws.box(point)
        sizes = high - low if random.random() < 0.5 else np.minimum(high - low, 3 * np.abs(point) + 0.02 * (high - low))
        step = _log_uniform(0.05, 0.7, random) * sizes * random.standard_normal(len(point))
        return self._from(point + step, outcome, random)

    def redraw(self, outcome: Outcome, random: Generator) -> Departure:
        """Some unknowns move far."""
        size, point = self.model.size, outcome.point.copy()
        which = random.choice(size, int(np.ceil(size * _log_uniform(0.08, 0.8, random))), replace=False)
        point[which] = self.draws.point(point, random)[which]
        return self._from(point, outcome, random)

    def cross(self, outcome: Outcome, random: Generator) -> Departure:
        """A few unknowns are held on a bound that they are not on, or well off the one that they are on."""
        model, point = self.model, outcome.point.copy()
        low, high = self.draws.box(point)
        is_open = (model.lower < model.upper) & (np.isfinite(model.lower) | np.isfinite(model.upper))
        is_on = (point <= model.lower) | (point >= model.upper)
        if (wanted := is_open & (is_on if random.random() < 0.4 else ~is_on)).any():
            is_open = wanted
        which = random.permutation(np.flatnonzero(is_open))[: random.integers(1, 3)]
        is_up = (point <= model.lower) | (np.isinf(model.lower) & (point < model.upper))
        point[which] += (np.where(is_on, random.uniform(0.2, 1), 1.0) * (np.where(is_up, high, low) - point))[which]
        return self._holding(point, which)

    def drop(self, outcome: Outcome, random: Generator) -> Departure:
        """Some unknowns are held at their kinks, so that others take their place. The nearest are likeliest."""
        separable_l1, point = self._hinges, outcome.point.copy()
        distances = np.abs(point - separable_l1.breakpoints) / self.model.scale
        off = np.flatnonzero(separable_l1.has_l1 & (distances > 0))
        order = (distances[off] * random.exponential(size=len(off))).argsort()
        which = off[order[: int(_log_uniform(1, 2 + len(off) / 2, random))]]
        point[which] = separable_l1.breakpoints[which]
        return self._holding(point, which)

    def relocate(self, outcome: Outcome, random: Generator) -> Departure:
        """Rows of a matrix variable go among the others: all that nothing depends on, else one or its neighbourhood."""
        table, point = self._tables[random.integers(len(self._tables))], outcome.point.copy()
        rows = point[table]
        if 0 < (is_idle := self._idle(table, outcome)).sum() < len(rows):
            hosts = rows[random.choice(np.flatnonzero(~is_idle), is_idle.sum())]
            rows[is_idle] = hosts + 0.02 * np.abs(hosts).mean() * random.standard_normal(hosts.shape)
        else:
            near = np.linalg.norm(rows - rows[random.integers(len(rows))], axis=1).argsort(kind="stable")
            near = near[: int(_log_uniform(1, max(1.5, len(rows) / 3), random))]
            spread = rows.std(axis=0) * _log_uniform(0.05, 1, random)
            centre = rows[random.integers(len(rows))] if len(near) == 1 else rows[near].mean(axis=0)
            shift = spread * random.standard_normal(rows.shape[1])
            rows[near] = centre + shift - (rows[near] - rows[near].mean(axis=0)) * random.choice([-1, 1], len(shift))
        point[table] = rows
        return self._from(point, outcome, random)

    def bend(self, outcome: Outcome, random: Generator) -> Departure:
        """A stretch of a path moves to the inside of a turn, so that it passes what is there on the other side."""
        point = outcome.point.copy()
        for table in self.paths(outcome.point):
            turns, along = np.diff(point[table], 2, axis=0), np.linspace(0, 1, len(table))
            sharpness = np.linalg.norm(turns, axis=1)
            place = int((sharpness / random.exponential(size=len(turns))).argmax())
            direction = turns[place] / (sharpness[place] or 1.0) + 0.2 * random.standard_normal(table.shape[1])
            reach = float(np.linalg.norm(point[table].std(axis=0))) * random.uniform(0.25, 0.8)
            bump = np.exp(-(((along - along[place + 1]) / random.uniform(0.1, 0.3)) ** 2))
            point[table[1:-1]] += np.outer(bump[1:-1], reach * direction)
        return Departure(self.draws.defined(point, outcome.point), 1e-2)

    def paths(self, point: Floats) -> list[Indices]:
        """The matrix variables in which each row lies much nearer to the next than to the rest."""
        return [
            table
            for table in self._tables
            if np.abs(np.diff(point[table], axis=0)).mean() < 0.3 * point[table].std(axis=0).mean()
        ]

    def change_pieces(self, outcome: Outcome, random: Generator) -> Departure:
        """The pieces that would count under noise, which is strong enough to cross some of the nearest kinks."""
        evaluation = self.model.evaluate(outcome.point)
        selection, share = select_pieces(self.model, evaluation), _log_uniform(0.02, 0.7, random)
        for _ in range(ATTEMPTS):
            weights = dict(selection.weights)
            for number, kink in self._subtracted:
                pieces = kink.pieces(evaluation.arguments[number])
                least, rival = (edge[:, None] for edge in kink.threshold(pieces))
                gaps = np.where(selection.weights[number] > 0, pieces - rival, least - pieces)
                strength = np.quantile(gaps[gaps > 0], share) if (gaps > 0).any() else 1.0
                weights[number] = kink.select(pieces + strength * random.standard_normal(pieces.shape)).astype(float)
            if not selection.same_as(Selection(weights)):
                break
            share = min(1.0, 2 * share)
        return Departure(outcome.point, selection=Selection(weights))

    def _holding(self, point: Floats, which: Indices) -> Departure:
        lower, upper = self.model.lower.copy(), self.model.upper.copy()
        lower[which] = upper[which] = point[which]
        return Departure(point, within=self.model.within(lower, upper))

    def _idle(self, table: Indices, outcome: Outcome) -> Mask:
        """The rows in which the Lagrangian has no slope, here or a little way off."""
        weights = np.append(1.0, np.zeros(self.model.rows) if outcome.multipliers is None else outcome.multipliers)
        slopes = self.model.evaluate(outcome.point + 1e-6 * self.model.scale).gradient(weights)
        return np.abs(slopes[table]).max(axis=1) == 0

    def _from(self, point: Floats, outcome: Outcome, random: Generator) -> Departure:
        return Departure(self.draws.defined(point, outcome.point), (None, 1e-2, 1e-3)[random.integers(3)])


def _log_uniform(low: float, high: float, random: Generator) -> float:
    return float(low * (high / low) ** random.random())
