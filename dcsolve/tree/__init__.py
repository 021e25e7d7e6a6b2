"""Branch and bound. It narrows boxes only by the checker's rules, and writes each step down for the checker."""
