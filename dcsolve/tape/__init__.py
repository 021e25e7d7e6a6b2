"""The solver's expressions laid out flat, for fast values and derivatives."""
