# A zero in K says that two gauges are independent, given the others. Each gauge follows the one upstream of it.
# The cap spares strong links the shrinkage that norm1, as in the graphical lasso, would give them.
name: inverse-covariance
description: Find which of 8 river gauges depend directly on each other (sparse inverse covariance).
data:
  levels: {file: river-levels.csv}
  n: columns(levels)
  centred: levels - mean(levels, axis=0)
  S: centred.T @ centred / rows(levels)
  lam: 0.2
variables:
  K: {shape: [n, n], symmetric: true}
minimize: trace(S @ K) - log_det(K) + lam * capped_l1((1 - eye(n)) * K, 0.3)
