"""`reweight-rows`: a new start with the rows scaled at another point. Their weights decide where a penalty leads.

It runs as a step on continuous models with nonlinear rows.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.heuristics.base import Heuristic
from dcsolve.heuristics.quadratic import curved_outputs
from dcsolve.methods.outcome import Outcome
from dcsolve.model.model import Model


class ReweightRows(Heuristic):
    name = "reweight-rows"

    def weight(self, solution: Floats) -> float:
        return float(self.search.is_unstructured and curved_outputs(self.model)[1:].any())

    def step(self, current: Outcome, random: Generator) -> Outcome:
        draws = self.search.draws
        point = draws.point(current.point, random)
        is_zeroed = random.random(len(point)) < random.choice([0.5, 1.0])
        model = Model(self.model.program, draws.defined(np.where(is_zeroed, 0.0, point), point))
        found = self.search.solver.on(model).descend(point)
        ratios, restated = model.factors / self.model.factors, Outcome.at(self.model, found.point)
        multipliers = None if found.multipliers is None else found.multipliers * ratios[1:] / ratios[0]
        return replace(found, violation=restated.violation, is_feasible=restated.is_feasible, multipliers=multipliers)
