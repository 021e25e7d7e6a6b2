"""Starts, restoration, and moves to better points."""
