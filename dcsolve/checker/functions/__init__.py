"""The definition of each primitive function: its value, its derivatives and its shape.

The solver has formulas of its own. They are written apart on purpose, so that a slip in one cannot pass the other.
"""

from dcsolve.checker.functions import circular, hyperbolic, smooth, special

__all__ = ["circular", "hyperbolic", "smooth", "special"]  # they enter their classes in `ELEMENTWISE`
