# A detector records only intensities. Any turn of the signal's phase fits as well, so its first entry is made real.
name: phase-retrieval
description: Recover a complex signal from the intensities of its measurements.
data:
  truth: [2, 1-1j, -1+0.5j, 1.5j, 0.5+1j, -1]
  n: rows(truth)
  k: arange(1, 8 * n + 1)
  A: exp(1j * k[:, None]^2 * sqrt(arange(2, n + 2) + 0.5))   # chirps
  intensity: abs(A @ truth)^2
variables:
  signal: {shape: n, complex: true}
minimize: sum_squares(abs(A @ signal)^2 - intensity)
subject_to:
  phase: imag(signal[0]) == 0
  sign: real(signal[0]) >= 0
