"""The inner solver for models with functions of matrices."""
