"""The linear relaxation, which takes any model."""
