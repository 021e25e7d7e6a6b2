"""Large neighbourhoods of an incumbent: which discrete inputs to set free, while the others keep their values."""

import numpy as np
from numpy.random import Generator

from dcsolve.algebra.arrays import Floats, Mask, scatter
from dcsolve.algebra.forms import Forms

STEPS = 4
"""Of a random walk along the rows. Two lead from one discrete input, by a continuous one, to the next."""


def freed(rows: Forms, choices: Mask, fraction: float, differs: Mask, random: Generator) -> Mask:
    """So large a fraction of the choices, by one of three rules.

    They are those in which another good point differs (RINS), or those that rows tie to a few, or any.
    """
    scores, rule = random.random(len(choices)), random.integers(4)
    if rule == 0:
        scores += differs
    elif rule < 3:
        scores = _closeness(rows, choices, random) * (0.5 + scores)
    order = np.flatnonzero(choices)[(-scores[choices]).argsort(kind="stable")]
    mask = np.zeros(len(choices), bool)
    mask[order[: max(2, round(fraction * len(order)))]] = True
    return mask


def _closeness(rows: Forms, choices: Mask, random: Generator) -> Floats:
    """How likely a random walk from a few columns is to pass each of the others."""
    width = max(len(choices), int(rows.columns.max(initial=0)) + 1)
    weights, degrees = np.zeros(width), np.bincount(rows.columns, minlength=width)
    weights[random.integers(len(choices), size=random.integers(1, 4))] = 1.0
    total = weights + 1e-12
    for _ in range(STEPS):
        through = scatter(rows.rows, (weights / np.maximum(degrees, 1))[rows.columns], len(rows))
        weights = scatter(rows.columns, (through / np.maximum(rows.counts, 1))[rows.rows], width)
        total += weights
    return total[: len(choices)]
