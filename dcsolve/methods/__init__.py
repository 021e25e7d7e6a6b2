"""The paper's methods.

pm, alm and sca hold what is particular to each, and loop.py is the outer iteration of all three. paper.py runs it as
published, and accelerated.py as the default does. local.py makes a local solve of that, and certified.py certifies it.
"""
