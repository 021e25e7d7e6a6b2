"""Random points: from `start_range`, else from the bounds, else from about a solution."""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats
from dcsolve.model.model import Model


class Draws:
    def __init__(self, model: Model) -> None:
        self.model = model
        ranges = np.full((2, model.size), np.nan)
        for variable, span in model.program.variable_spans():
            if variable.start_range is not None:
                ranges[:, span] = variable.start_range
        ranges = np.sort([model.program.from_original(ends) for ends in ranges], axis=0)
        self.has_start_range = ~np.isnan(ranges[0])
        self.low = np.where(self.has_start_range, model.clip(ranges[0]), model.lower)
        self.high = np.where(self.has_start_range, model.clip(ranges[1]), model.upper)

    def box(self, solution: Floats) -> tuple[Floats, Floats]:
        """The box to draw from. A bound that is missing, or very far, is replaced by one of the solution's size."""
        extent = np.empty(self.model.size)
        for _, span in self.model.program.variable_spans():
            extent[span] = np.sqrt(np.mean(solution[span] ** 2))
        extent = np.maximum(np.maximum(extent, np.abs(solution)), self.model.scale)
        is_wide = ~self.has_start_range & ~(self.high - self.low <= 1e3 * extent)
        low = np.where(is_wide, np.maximum(self.low, np.minimum(solution, 0) - 2 * extent), self.low)
        return low, np.where(is_wide, np.minimum(self.high, np.maximum(solution, 0) + 2 * extent), self.high)

    def point(self, solution: Floats, random: Generator) -> Floats:
        """Half of the points lean towards the faces of the box, where the solutions of concave problems lie."""
        (low, high), shape = self.box(solution), random.choice([0.3, 1.0])
        return self.defined(low + (high - low) * random.beta(shape, shape, len(low)), solution)

    def defined(self, point: Floats, inside: Floats) -> Floats:
        """The point, moved back towards `inside` until every function has a value."""
        point = self.model.clip(point)
        for _ in range(20):
            if np.isfinite(self.model.evaluate(point).values).all():
                return point
            point = (point + inside) / 2
        return inside


def log_uniform(low: float, high: float, random: Generator) -> float:
    return float(low * (high / low) ** random.random())
