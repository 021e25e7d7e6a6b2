"""Discrete constraints: each is a choice among convex pieces. `registry.py` lists the kinds."""
