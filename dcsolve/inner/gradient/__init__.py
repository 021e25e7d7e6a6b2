"""First-order inner solvers, whose steps minimise a proximal model."""
