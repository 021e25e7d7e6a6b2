"""The solver's functions, one class for each. Importing a module enters its classes in `COMPONENTS`."""

from dcsolve.components import circular, hyperbolic, jumps, kinks, powers, quadratic, smooth, special, spectral
from dcsolve.components.base import COMPONENTS

__all__ = [
    "COMPONENTS",
    "circular",
    "hyperbolic",
    "jumps",
    "kinks",
    "powers",
    "quadratic",
    "smooth",
    "special",
    "spectral",
]
