"""The functions of the language. Each is a plain Python function of values, entered in one table by its decorator."""

from dcsolve.language.functions import composite, data, kinked, linear, matrices, smooth, sparsity
from dcsolve.language.functions.table import FUNCTIONS

__all__ = ["FUNCTIONS", "composite", "data", "kinked", "linear", "matrices", "smooth", "sparsity"]
