# Shares are bought in whole lots, and a holding is either nothing or at least two lots.
name: round-lots
description: Follow target weights as closely as whole lots and a budget allow.
data:
  lot_price: [3800, 8700, 2450, 11900, 5600]
  target: [0.18, 0.27, 0.05, 0.3, 0.2]
  covariance: [[8, 3, 1, 2, 0], [3, 15, 2, 4, 1], [1, 2, 5, 1, 1], [2, 4, 1, 22, 5], [0, 1, 1, 5, 11]]
  budget: 80000
variables:
  lots: {shape: 5, integer: true, semicontinuous: true, lower: 2, upper: 8}
define:
  weights: lot_price * lots / budget
minimize: quad_form(weights - target, covariance)
subject_to:
  invested: 0.97 <= sum(weights) <= 1
