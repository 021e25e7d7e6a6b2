"""The rules by which a tree of boxes proves a bound on the optimum. `dcsolve.tree` finds one, and is not trusted."""
