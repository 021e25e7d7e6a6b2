"""Further starts, and moves from one local solution to a better one."""
