# Kernels of equal mass and mean have the same R0 and equilibrium. The narrower the kernel, the
# later the first wave. The numbers are invented.
about: One epidemic under six kernels of equal mass and mean
model: seir_delay
groups: 2
parameters:
  Lambda: [1, 2]
  d_S: 0.1
  epsilon: [0.5, 0.3]
  gamma: 0.2
  beta: [[0.2, 0.04], [0.06, 0.1]]
  tau: 8
sweep:
  f:
    cases:
      gamma 0.5: {kernel: gamma, mean: tau, shape: 0.5}
      exponential: {kernel: exponential, mean: tau}
      gamma 2.5: {kernel: gamma, mean: tau, shape: 2.5}
      lognormal: {kernel: lognormal, mean: tau, sigma: 0.4}
      uniform: {kernel: uniform, from: tau - 3, to: tau + 3}
      fixed: {kernel: fixed, mean: tau}
starts:
  seeded: {S: Lambda / d_S, E: [0.1, 0.01]}
time: {end: 60, points: 241}
figures:
  labels: {f: kernel, E: exposed, I: infectious}
