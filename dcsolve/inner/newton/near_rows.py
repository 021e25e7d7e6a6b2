"""Screening of very many rows: only those that are nearly active are evaluated in a step."""

import numpy as np

from dcsolve.algebra.arrays import Floats, Mask
from dcsolve.inner.newton.kkt import DenseSystem, SparseSystem
from dcsolve.tape.restriction import restricted
from dcsolve.tape.tape import Tape

SPARE = 1.5
"""The number of slack rows that are kept, for each unknown."""


class NearRows:
    """The violated rows, those asked for, and the nearest of the others. `shifted` is positive for a violated row."""

    def __init__(self, tape: Tape, equality: Mask, shifted: Floats, is_asked: Mask) -> None:
        is_near = is_asked | equality[1:] | ~(shifted < 0)
        slack, spare = np.sort(shifted[~is_near])[::-1], int(SPARE * tape.inputs) + 50
        self.is_near: Mask = is_near | (shifted > (slack[spare] if spare < len(slack) else -np.inf))
        outputs = np.flatnonzero(np.concatenate([[True], self.is_near]))
        self.tape, self.equality = restricted(tape, outputs), equality[outputs]
        self.first_margin = self.margin(shifted)
        self.system: DenseSystem | SparseSystem | None = None

    def margin(self, shifted: Floats) -> float:
        """The least slack of the rows that are left out."""
        return -float(shifted[~self.is_near].max(initial=-np.inf))
