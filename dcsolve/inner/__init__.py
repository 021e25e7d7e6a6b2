"""The inner solvers, which minimise a merit function on one majorant, and the polish of their results.

The lift, lifted rows and the majorant are defined in `model/majorant.py`.
"""
