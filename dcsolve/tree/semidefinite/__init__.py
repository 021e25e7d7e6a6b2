"""The semidefinite relaxation, for quadratic models."""
