# Guo, Li and Shuai 2006, system (7.4). The paper has no example; these values are ours.
# R0 = 0.9, so the infected fraction falls at the rate 0.013.
model: sir_fractions
groups: 2
parameters:
  b: 0.03
  gamma: 0.1
  beta: [[0.18, 0.054], [0.054, 0.18]]
starts:
  seeded: {S: [0.499, 0.5], I: [0.001, 0]}
time: {end: 400, points: 201, unit: year}
