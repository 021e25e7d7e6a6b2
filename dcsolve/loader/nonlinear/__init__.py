"""From the record of an AMPL .nl file to a Problem.

The file lists scalar expressions, and the solver is fast on vectors. `trees` simplifies each shape of expression,
`calls` gathers the calls of one operator from all of them, and `atoms` makes a few vector-valued atoms of each batch.
"""
