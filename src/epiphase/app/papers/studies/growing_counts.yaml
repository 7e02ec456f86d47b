# The population of growing_fractions.yaml in counts, system (7.2). It grows at the rate 0.02,
# which is faster than the infected fraction falls.
model:
  name: sir_counts
  compartments: [S, I, R]
  infected: [I]
  parameters: {b: scalar, d: scalar, q: group, gamma: group, beta: pair}
  definitions:
    N: sum(S[j] + I[j] + R[j])
    incidence: S / N * sum(beta[k, j] * I[j])
  equations:
    S: b * N * q - d * S - incidence
    I: incidence - (d + gamma) * I
    R: gamma * I - d * R
  new_infections:
    I: incidence
groups: 2
parameters:
  b: 0.03
  d: 0.01
  q: 1/2
  gamma: 0.1
  beta: [[0.18, 0.054], [0.054, 0.18]]
starts:
  seeded: {S: [499000, 500000], I: [1000, 0]}
time: {end: 400, points: 201, unit: year}
