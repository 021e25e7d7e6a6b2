"""The nonlinear terms of a factorable form, each with its linear estimators."""
