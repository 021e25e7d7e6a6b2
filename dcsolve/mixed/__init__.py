"""The search over discrete choices.

A *master* is a mixed-integer linear program that approximates the model. HiGHS solves it to propose choices, and the
local solver then *polishes* each proposal: it solves the model with those choices fixed.
"""
