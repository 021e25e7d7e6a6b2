"""The solver's form of a model: affine maps of variables and of atoms, which are operations on further expressions."""

from dcsolve.expression import products  # its lowering rules enter `builder.RULES`

__all__ = ["products"]
