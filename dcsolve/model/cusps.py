"""The cusps on which a solution may lie, and the model with them rounded off. A cusp is a zero like that of sqrt."""

from dataclasses import dataclass, replace

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask, finite
from dcsolve.components.softened import Softened
from dcsolve.model.model import Model, once_per_model
from dcsolve.model.polarity import CONVEX_PART
from dcsolve.tape.evaluation import evaluate
from dcsolve.tape.tape import Tape

PROBES = 8
"""The number of random points from which an argument's usual size is taken."""
ZERO = 1e-13
"""An argument below this fraction of its usual size is zero. That covers presolve's margin from the zero of `entr`."""


@dataclass
class Cusps:
    """Each array has an entry for every output of the stages `numbers`, laid end to end."""

    numbers: list[int]
    sizes: Floats
    """How large the argument usually is; 0 where there is no cusp that needs rounding."""
    is_cost: Mask
    """Whether the objective or an inequality rises with the output. Other cusps are rounded only in equalities."""

    def arguments(self, model: Model, point: Floats) -> Floats:
        found = model.evaluate(point).arguments
        return np.concatenate([found[number] for number in self.numbers])

    def chords(self, model: Model, point: Floats) -> Floats:
        """The slope of the line from the origin to each function's value."""
        entries = model.evaluate(point).entries
        values = np.concatenate([entries[model.tape.stages[number].span] for number in self.numbers])
        return np.abs(values / self.arguments(model, point))

    def softened(self, model: Model, widths: Floats, tilts: Floats | None = None) -> Model:
        stages, first = list(model.tape.stages), 0
        for number in self.numbers:
            own = slice(first, first := first + stages[number].operation.size)
            rounded = Softened(stages[number].operation, widths[own], 0.0 if tilts is None else tilts[own])
            stages[number] = replace(stages[number], operation=rounded)
        return model.on_tape(Tape(model.size, stages, model.tape.output))


def cusps_of(model: Model) -> Cusps | None:
    if not any(stage.operation.cusps is not None for stage in model.tape.stages):
        return None
    return _found(model)


@once_per_model
def _found(model: Model) -> Cusps | None:
    """A cusp from which every output falls, as in `maximize: sqrt(x)`, repels the iterates and is left as it is."""
    random, bounds = np.random.default_rng(0), model.tape.argument_bounds(model.lower, model.upper)
    centre = model.clip(np.zeros(model.size)) if model.near is None else model.near
    low, high = model.clip(centre - model.scale), model.clip(centre + model.scale)
    probes = [evaluate(model.tape, random.uniform(low, high)) for _ in range(PROBES)]
    rows = random.uniform(1, 2, len(model.sources))
    is_objective = np.arange(len(rows)) == 0
    kinds = is_objective, ~model.equality & ~is_objective, model.equality
    objective, inequalities, equalities = (probes[0].adjoints(rows * kind, with_inputs=False) for kind in kinds)
    numbers, sizes, costs = [], [], []
    for number, stage in enumerate(model.tape.stages):
        if (cusps := stage.operation.cusps) is None:
            continue
        size = np.mean([np.abs(finite(probe.arguments[number])) for probe in probes], axis=0)
        use = model.uses[number]
        is_cost = (
            (objective[stage.span] > 0) | (inequalities[stage.span] > 0) | (use.needed & (use.role == CONVEX_PART))
        )
        is_in_equality = (equalities[stage.span] != 0) & (not stage.operation.is_logarithmic)
        if (needs_rounding := cusps & (is_cost | is_in_equality) & (bounds[number][0] <= ZERO * size)).any():
            numbers.append(number)
            sizes.append(np.where(size > 0, size, 1.0) * needs_rounding)
            costs.append(is_cost)
    return Cusps(numbers, np.concatenate(sizes), np.concatenate(costs)) if numbers else None
