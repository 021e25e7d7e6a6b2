"""Semismooth Newton steps on a large fit, whose products and gathers stay operators.

`canonical` rewrites the statement, `objective` chooses how each call is expanded, `expansion` evaluates it at a point,
and `descent` is the solver's loop.
"""
