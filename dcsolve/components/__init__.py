"""The solver's functions, one class for each. Importing a module enters its classes in `COMPONENTS`."""

from dcsolve.components import kinks, quadratic, smooth
from dcsolve.components.base import COMPONENTS

__all__ = ["COMPONENTS", "kinks", "quadratic", "smooth"]
