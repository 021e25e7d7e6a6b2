"""The methods of Lu, Sun and Zhou.

- pm.py, alm.py and sca.py hold each method's penalised function and updates.
- loop.py is the outer iteration of all three.
- paper.py has Algorithm 5.1 as published, and accelerated.py as the default runs it.
- local.py wraps a run into a local solve, and certified.py goes on until the checker accepts the point.
"""
