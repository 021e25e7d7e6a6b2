"""The problem as the methods see it: presolved, scaled, and with a role for every kink."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices, Mask, scatter
from dcsolve.algebra.matrix import scale_rows, take_rows
from dcsolve.components.kinks import Kink, SumLargest
from dcsolve.model.polarity import CONVEX_PART, NONMONOTONE, outputs_reading, polarise
from dcsolve.model.presolve import inside_logarithms, presolve
from dcsolve.model.scaling.kinks import in_own_units
from dcsolve.model.scaling.rows import probe_near, steepest_slopes
from dcsolve.tape.affine import Affine, Term
from dcsolve.tape.evaluation import TapeEvaluation, evaluate
from dcsolve.tape.multipliers import MultiplierEstimate
from dcsolve.tape.program import Program
from dcsolve.tape.tape import Tape

Derived = TypeVar("Derived")
Options = ParamSpec("Options")
MANY_EQUALITIES, MANY_SHARE = 500, 0.8
"""A smooth model is a simulation with so many equalities in all, and for each variable. Pooling models have fewer."""
LONG_CHAIN, CHAIN_SHARE = 200, 0.6
"""The same two limits for `is_chained`. They are enough for a simulation if the model is not quadratic."""


class Model:
    """Minimise output 0 of `tape` within the bounds, with the other outputs <= 0, or == 0 where `equality` holds.

    Output i is the program's output `sources[i]` times `factors[i]`. A kinked equality is two inequalities.
    A model never changes: `within` and `remembering` give copies.
    """

    def __init__(self, program: Program, near: Floats | None = None) -> None:
        """With a point `near`, each output is scaled so that its steepest slope about there is 1."""
        self.program, self.size, self.scale, self.near = program, program.size, program.scale, near
        rows, self.singletons = presolve(program)
        bounds = self.singletons.tighten(program.lower, program.upper)
        self.lower, self.upper, self.is_logarithmic = inside_logarithms(program, *bounds)
        mirrored = rows[(program.equality & _reads_maximum(program.tape))[rows]] if program.equality.any() else rows[:0]
        self.sources: Indices = np.concatenate([rows, mirrored])
        self.equality: Mask = program.equality[self.sources]
        if len(mirrored):
            self.equality &= ~np.isin(self.sources, mirrored)
        self.factors = np.ones(len(self.sources)) if near is None else 1 / self.slopes_near(near)[self.sources]
        self.factors[len(rows) :] *= -1
        tape = Tape(self.size, program.tape.stages, _select(program.tape, [rows, mirrored], self.factors))
        self.tape, self.uses = polarise(tape, np.where(self.equality, NONMONOTONE, CONVEX_PART), self.lower, self.upper)
        self.kink_units: dict[int, Floats] = {}
        """The unit of each segment, for the stages that `in_own_units` has rescaled."""
        if near is not None:
            probe = probe_near(near, self.scale, self.lower, self.upper)
            self.tape, self.kink_units = in_own_units(self.tape, self.scale, probe, bool(program.substitutions))
        self._last: list[TapeEvaluation] | None = None
        self._derived: dict[object, object] = {}

    def __setattr__(self, name: str, value: object) -> None:
        if "_derived" in vars(self):  # the last that __init__ sets
            raise AttributeError(f"a Model is frozen, so `{name}` cannot be set")
        vars(self)[name] = value

    def _with(self, **changes: Any) -> "Model":
        changed = copy(self)
        vars(changed).update(changes)
        return changed

    @property
    def rows(self) -> int:
        return len(self.sources) - 1

    @property
    def is_bounded(self) -> bool:
        """Whether any input has a bound."""
        return bool(np.count_nonzero(self.lower > -np.inf) or np.count_nonzero(self.upper < np.inf))

    def within(self, lower: Floats, upper: Floats) -> "Model":
        """The same model, held within further bounds."""
        return self._with(lower=self.clip(lower), upper=self.clip(upper))

    def with_discrete_fixed(self, point: Floats) -> "Model":
        """The same model, with its discrete inputs fixed at their values in the point."""
        return self.within(*np.where(self.program.discrete, point, [self.lower, self.upper]))

    def on_tape(self, tape: Tape) -> "Model":
        """The same model, with other smooth operations in some stages."""
        return self._with(tape=tape, _last=None, _derived={})

    @contextmanager
    def remembering(self) -> Iterator["Model"]:
        """A copy for one solve, which caches its last evaluation, since each step begins where another has ended."""
        last: list[TapeEvaluation] = []
        try:
            yield self._with(_last=last)
        finally:
            last.clear()

    def clip(self, point: Floats) -> Floats:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def evaluate(self, point: Floats) -> TapeEvaluation:
        if (last := self._last) is None:
            return evaluate(self.tape, point)
        if not last or np.count_nonzero(last[0].point != point):
            last[:] = [evaluate(self.tape, point)]
        return last[0]

    def violation(self, values: Floats) -> float:
        """The worst violation of a scaled row."""
        worst = float(np.where(self.equality, np.abs(values), values)[1:].max(initial=0.0))
        return worst if np.isfinite(values).all() else np.inf

    @cached_property
    def kinks(self) -> list[tuple[int, Kink]]:
        return [(k, kink) for k, stage in enumerate(self.tape.stages) if (kink := stage.operation.as_kink())]

    @cached_property
    def maxima(self) -> list[tuple[int, SumLargest]]:
        """The kinks that have finitely many pieces, with the numbers of their stages."""
        return [(k, maximum) for k, kink in self.kinks if (maximum := kink.as_maximum())]

    @cached_property
    def is_simulation(self) -> bool:
        """Whether it is large and smooth, and its equalities fix most variables, as a network's or a process's do."""
        if self.kinks or self.program.discrete.any():
            return False
        if self.is_chained and not all(stage.operation.as_quadratic() for stage in self.tape.stages):
            return True
        return int(np.count_nonzero(self.equality)) >= max(MANY_EQUALITIES, MANY_SHARE * self.size)

    @cached_property
    def is_chained(self) -> bool:
        """Whether equalities make most variables follow from others, as the states of a trajectory do."""
        return int(np.count_nonzero(self.equality)) >= max(LONG_CHAIN, CHAIN_SHARE * self.size)

    @cached_property
    def is_curved(self) -> Mask:
        """The outputs that are not piecewise affine."""
        return outputs_reading(self.tape, lambda operation: not operation.is_piecewise_affine)

    def multiplier_estimate(
        self, point: Floats, multipliers: Floats, pieces: dict[int, Floats], gradient: Floats
    ) -> MultiplierEstimate:
        """The multipliers of rows and pieces in the program's own terms, given the Lagrangian's gradient."""
        weights = scatter(self.sources, np.concatenate([[1.0], multipliers]) * self.factors, self.program.outputs)
        weights[self.singletons.outputs] = self.singletons.multipliers(point, gradient)
        totals: dict[int, Floats] = {}
        for number, piece_weights in pieces.items():
            origin = self.uses[number].origin
            units = self.kink_units[number][:, None] if number in self.kink_units else 1.0
            totals[origin] = totals.get(origin, 0.0) + piece_weights / (units * self.factors[0])
        return MultiplierEstimate(weights[: self.program.original.outputs] / self.factors[0], totals)

    def slopes_near(self, point: Floats) -> Floats:
        """For each output of the program, its steepest slope near the point."""
        return steepest_slopes(self.program, point, self.lower, self.upper)


def once_per_model(
    derive: Callable[Concatenate[Model, Options], Derived],
) -> Callable[Concatenate[Model, Options], Derived]:
    """Like `cached_property`, for a pure function of a model's tape. Copies with other bounds get the same result."""

    @wraps(derive)
    def cached(model: Model, /, *options: Options.args, **named: Options.kwargs) -> Derived:
        if (key := (derive, *options, *named.values())) not in model._derived:
            model._derived[key] = derive(model, *options, **named)
        return cast(Derived, model._derived[key])

    return cached


def _reads_maximum(tape: Tape) -> Mask:
    """The equalities among these outputs are split in two. A norm needs no split, as it is smooth away from zero."""
    return outputs_reading(tape, lambda operation: operation.is_piecewise_affine)


def _select(tape: Tape, runs: list[Indices], factors: Floats) -> Affine:
    """The tape's outputs in each increasing run of indices, one run after another, times the factors."""
    terms, first = [], 0
    for run in runs:
        for source, row, column, matrix in tape.output.terms:
            start, stop = np.searchsorted(run, [row, row + matrix.shape[0]]).tolist()
            if start < stop:
                taken = matrix if stop - start == matrix.shape[0] else take_rows(matrix, run[start:stop] - row)
                terms.append(
                    Term(source, first + start, column, scale_rows(factors[first + start : first + stop], taken))
                )
        first += len(run)
    return Affine(terms, factors * tape.output.offset[np.concatenate(runs)], tape.spans)
