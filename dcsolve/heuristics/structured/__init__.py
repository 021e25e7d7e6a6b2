"""Starts and moves that suit the structure of a large fit: factors, centres, hidden units, subsets and jumps."""
