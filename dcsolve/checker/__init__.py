"""The checker: what a witness must satisfy, on the model as it was written.

Nothing here solves anything or calls the solver's functions. docs/certificates.md gives every formula.
"""
