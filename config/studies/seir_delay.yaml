# The system of Li, Shuai and Wang (2010). The paper has no example, so the numbers are invented.
# R0 depends on the kernel's mass alone. Here that falls with the delay, as the infected die first.
about: SEIR with a distributed delay, by transmission and mean delay
model: seir_delay
groups: 2
parameters:
  Lambda: [1, 2]
  d_S: 0.1
  epsilon: [0.5, 0.3]
  gamma: 0.2
  mixing: [[1, 0.2], [0.3, 0.5]]
  beta: c * mixing
  f: {kernel: gamma, mean: tau, shape: 2.5, mass: (1 + d_S * tau / 2.5)**-2.5}
sweep:
  c: {from: 0.01, to: 0.12, points: 45}
  tau: {from: 0.5, to: 15, points: 30}
starts:
  seeded: {S: Lambda / d_S, E: [0.1, 0.01]}
time: {end: 150, points: 76}
figures:
  labels: {c: transmission rate, tau: mean delay, E: exposed, I: infectious}
