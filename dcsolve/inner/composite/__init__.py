"""Semismooth Newton steps on a large objective with no rows, whose products and gathers stay operators."""
