"""Scaling: variables of about the size 1, centred and far from collinear, and rows and kinks with slopes near 1."""
