"""Bounds on every node, from the bounds on the variables."""

from collections.abc import Sequence

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.functions.base import Interval
from dcsolve.checker.graph import Call, Linear, Node, Variable, in_order
from dcsolve.checker.maps import LinearMap


class Intervals:
    """The bounds of nodes, computed on demand and cached."""

    def __init__(self) -> None:
        self._known: dict[Node, Interval] = {}

    def of(self, node: Node) -> Interval:
        if node not in self._known:
            is_next = all(argument in self._known for argument in node.arguments)
            for step in [node] if is_next else in_order([node]):
                if step not in self._known:
                    self._known[step] = _interval(step, [self._known[argument] for argument in step.arguments])
        return self._known[node]


def _interval(node: Node, arguments: Sequence[Interval]) -> Interval:
    if isinstance(node, Variable):
        return node.lower, node.upper
    if isinstance(node, Call):
        return node.function.image(arguments)
    return _affine_image(node, arguments)


def _affine_image(node: Linear, arguments: Sequence[Interval]) -> Interval:
    ends = np.zeros((2, node.size)) + (0.0 if node.offset is None else node.offset)
    unbounded = np.zeros((2, node.size))
    for (_, linear), (low, high) in zip(node.edges, arguments, strict=True):
        rising = linear.transformed(lambda values: np.maximum(values, 0.0))
        _add_ends(rising, (low, high), ends, unbounded)
        if rising is not linear:
            _add_ends(linear.transformed(lambda values: np.maximum(-values, 0.0)), (-high, -low), ends, unbounded)
    return np.where(unbounded[0] > 0, -np.inf, ends[0]), np.where(unbounded[1] > 0, np.inf, ends[1])


def _add_ends(linear: LinearMap, interval: Interval, ends: Floats, unbounded: Floats) -> None:
    """Add the image of an interval under a map with no negative coefficient.

    Infinite ends are counted apart, since 0 * inf is not a number.
    """
    for side, end in enumerate(interval):
        is_finite = np.isfinite(end)
        linear.add_product(ends[side], np.where(is_finite, end, 0.0))
        if not is_finite.all():
            linear.add_product(unbounded[side], ~is_finite * 1.0)
