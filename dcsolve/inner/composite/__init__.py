"""Semismooth Newton steps on a large fit in a canonical form, whose products and gathers stay operators."""
