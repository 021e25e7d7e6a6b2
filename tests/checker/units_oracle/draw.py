"""A problem with what is known about it, and the small random choices that all families make."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


def no_flaw(point):
    return None


@dataclass
class Draw:
    kind: str
    problem: dict
    right: tuple = ("solved",)  # the statuses that count as right
    is_feasible: bool = True
    is_bounded: bool = True
    # Each of these says why a point is stationary, or a local minimum, in no problem nearby. None leaves that open.
    why_not_stationary: Callable = no_flaw
    why_not_local: Callable = no_flaw
    optimum: dict | None = None  # rounded to doubles
    rival: dict | None = None  # a feasible point of a nonconvex problem, which a `global` one must match
    wrong_point: Callable | None = None  # draws a point that no permitted move makes stationary, or None
    reach: dict | None = None  # how far `certify` may move each variable
    point: dict | None = None  # given to `certify`, in place of a solve
    doctoring: float | None = None  # by this share the objective is changed before `verify`


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def signs(random, size=None):
    return random.choice([-1.0, 1.0], size)


def random_unit(random, size=None):
    """From 1e-12 to 1e12, and 1 a quarter of the time."""
    decades = pick(random, 0, 4, 12, 12)
    return 10.0 ** random.uniform(-decades, decades, size)


def rotation(random, n):
    return np.linalg.qr(random.normal(size=(n, n)))[0]


def well_conditioned(random, rows, columns):
    """A matrix whose singular values lie between 0.7 and 2."""
    rank = min(rows, columns)
    return (rotation(random, rows)[:, :rank] * random.uniform(0.7, 2, rank)) @ rotation(random, columns)[:rank]
