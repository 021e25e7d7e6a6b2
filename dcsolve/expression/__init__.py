"""The solver's form of a model: affine maps of variables and of atoms, which are operations on further expressions."""
