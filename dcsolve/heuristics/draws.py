"""Random points: from `start_range`, else from the bounds, else from about a solution."""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.model.model import Model


class Draws:
    def __init__(self, model: Model) -> None:
        self.model = model
        unset = np.full((2, model.size), np.nan)
        for variable, span in model.program.variable_spans():
            if variable.start_range is not None:
                unset[:, span] = variable.start_range
        unset = np.sort([model.program.from_original(ends) for ends in unset], axis=0)
        self.is_asked = ~np.isnan(unset[0])
        self.low = np.where(self.is_asked, model.clip(unset[0]), model.lower)
        self.high = np.where(self.is_asked, model.clip(unset[1]), model.upper)

    def box(self, solution: Floats) -> tuple[Floats, Floats]:
        """Where to draw. A side that is missing, or very far, lies as far out as the variable's entries do."""
        extent = np.empty(self.model.size)
        for _, span in self.model.program.variable_spans():
            extent[span] = np.sqrt(np.mean(solution[span] ** 2))
        extent = np.maximum(np.maximum(extent, np.abs(solution)), self.model.scale)
        is_wide = ~self.is_asked & ~(self.high - self.low <= 1e3 * extent)
        low = np.where(is_wide, np.maximum(self.low, np.minimum(solution, 0) - 2 * extent), self.low)
        return low, np.where(is_wide, np.minimum(self.high, np.maximum(solution, 0) + 2 * extent), self.high)

    def point(self, solution: Floats, random: Generator) -> Floats:
        """Every other point leans to the faces of the box, where the solutions of concave problems lie."""
        (low, high), shape = self.box(solution), random.choice([0.3, 1.0])
        return self.defined(low + (high - low) * random.beta(shape, shape, len(low)), solution)

    def defined(self, point: Floats, inside: Floats) -> Floats:
        """The point, drawn back towards another until every function has a value."""
        point = self.model.clip(point)
        for _ in range(20):
            if np.isfinite(self.model.evaluate(point).values).all():
                return point
            point = (point + inside) / 2
        return inside


def log_uniform(low: float, high: float, random: Generator) -> float:
    return float(low * (high / low) ** random.random())
