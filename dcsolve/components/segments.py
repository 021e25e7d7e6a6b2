"""Operations that reduce each segment, a run of consecutive arguments, to one output."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from dcsolve.algebra.arrays import Floats, Indices
from dcsolve.algebra.sparse import Pattern
from dcsolve.components.base import Operation, Part


class Segmented(Operation):
    """One function of each of `size` consecutive segments of `width` arguments."""

    def __init__(self, size: int, width: int) -> None:
        self.size, self.width, self.arity = size, width, size * width

    @property
    def kind(self) -> Hashable:
        return self.width

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(sum(part.size for part in parts), parts[0].width)

    def take(self, outputs: Indices) -> Part:
        return type(self)(len(outputs), self.width), segment_entries(outputs, self.width)

    @cached_property
    def _pattern(self) -> Pattern:
        return segment_pattern(self.size, self.width)


def segment_pattern(size: int, width: int) -> Pattern:
    """The pattern in which row k holds segment k."""
    return Pattern(np.arange(size).repeat(width), np.arange(size * width), (size, size * width))


def segment_entries(segments: Indices, width: int) -> Indices:
    """The indices of the arguments in these segments."""
    return (width * segments[:, None] + np.arange(width)).ravel()


def segment_sums(values: Floats, width: int) -> Floats:
    return values if width == 1 else values.reshape(-1, width) @ np.ones(width)
