"""Inner solvers that hand convex models to OSQP or Clarabel."""
