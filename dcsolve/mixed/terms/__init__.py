"""The nonlinear terms of an extended form, each with its linear estimators."""
