# Each rating is 3, plus the viewer's taste times the film's style, plus a little noise. So the full table has rank 2.
name: matrix-completion
description: Fill in the ratings that 14 viewers did not give to 10 films (low-rank completion).
data:
  viewer: {file: ratings.csv, columns: [viewer]}
  film: {file: ratings.csv, columns: [film]}
  rating: {file: ratings.csv, columns: [rating]}
  k: 2
variables:
  X: {shape: [max(viewer) + 1, max(film) + 1]}
minimize: sum_squares(X[viewer, film] - rating)
subject_to:
  few_factors: rank(X) <= k
