# A unit that runs has a least output and a fixed cost, and it costs money to start one.
name: unit-commitment
description: Switch four power stations on and off through a day, at the least cost of fuel and starts.
data:
  demand: [310, 290, 420, 560, 610, 480]     # MW, in blocks of four hours
  least: [120, 70, 30, 15]
  most: [300, 200, 120, 70]
  fuel: [17, 21, 26, 34]                     # per MW
  curvature: [0.004, 0.008, 0.015, 0.03]
  running: [650, 420, 260, 110]
  starting: [2600, 1300, 450, 120]
variables:
  on: {shape: [6, 4], binary: true}
  output: {shape: [6, 4], lower: 0}
define:
  starts: pos(on[1:] - on[:-1])
minimize: sum(output @ fuel + square(output) @ curvature + on @ running) + sum(starts @ starting)
subject_to:
  balance: sum(output, axis=1) == demand
  range: least * on <= output <= most * on
  reserve: on @ most >= 1.1 * demand
