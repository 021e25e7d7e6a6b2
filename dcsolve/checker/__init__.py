"""The checker: what a witness must satisfy, on the model as it was written.

Nothing here solves anything or calls the solver's functions. docs/certificates.md gives every rule, and defines size,
allowance, piece, tuple, leaf and cover. In the code, an *input* is one entry of a variable, an *output* is the
objective or one row, and `local` is the first-order model at a point, a `Linearisation`.
"""
