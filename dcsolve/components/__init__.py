"""The solver's functions, one class for each. Importing a module enters its classes in `COMPONENTS`."""

from dcsolve.components import jumps, kinks, quadratic, smooth, special, spectral
from dcsolve.components.base import COMPONENTS

__all__ = ["COMPONENTS", "jumps", "kinks", "quadratic", "smooth", "special", "spectral"]
