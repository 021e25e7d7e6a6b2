"""A solver's estimate of the multipliers, which the certificate tries first."""

from dataclasses import dataclass, field

from dcsolve.algebra.arrays import Floats
from dcsolve.checker.graph import Site


@dataclass
class MultiplierEstimate:
    weights: Floats
    """For each output of the program; the objective's is 1."""
    pieces: dict[int, Floats] = field(default_factory=dict)
    """For stages with kinks, by number: the Lagrangian's derivative in each piece, a row for each segment."""
    subgradients: dict[Site, Floats] = field(default_factory=dict)
    """A subgradient for each call of a matrix function."""
