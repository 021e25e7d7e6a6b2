"""Inner solvers that factorise: a barrier method, and Newton steps on a squared penalty."""
