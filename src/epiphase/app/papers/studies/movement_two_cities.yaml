# Cui 2019, section 6.1.
model: sir_movement
groups: 2
parameters:
  mu: [1/80, 1/70]
  gamma: 0.03
  p: [0.8, 0.6]
  leaving: [[0, 0.1], [0.11, 0]]
  m: -log(1 - leaving)
sweep:
  beta:
    cases:
      low: [[0.1144, 0.0286], [0.0429, 0.1001]]
      high: [[0.12, 0.03], [0.045, 0.105]]
starts:
  paper: {S: [0.999, 1], I: [0.001, 0]}
time: {end: 3000, points: 1001, unit: year}
