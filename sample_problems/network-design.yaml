# A pipe of twice the capacity costs only 1.5 times as much, so flows merge and most pipes are not built.
name: network-design
description: Lay pipes from a well to six towns, with economies of scale (concave costs).
data:
  place: [[0, 0], [4, 1], [5, 4], [1, 5], [8, 2], [9, 6], [4, 8]]   # the well comes first
  demand: [3, 2, 4, 5, 2, 3]
  tail: [0, 0, 0, 1, 1, 2, 2, 2, 2, 3, 4, 5]
  head: [1, 2, 3, 2, 4, 3, 4, 5, 6, 6, 5, 6]
  length: norm2(place[head] - place[tail], axis=1)
  town: arange(1, rows(place))
  arrives: (town[:, None] == head) - (town[:, None] == tail)
variables:
  flow: {shape: rows(tail)}   # negative against the pipe's direction
minimize: length @ abs(flow)^0.6
subject_to:
  supplied: arrives @ flow == demand
