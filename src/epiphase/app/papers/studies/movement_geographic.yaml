# Cui 2019, section 6.2.
model: sir_movement
groups: 50
parameters:
  mu: 1/80
  gamma: 1/2
  p: 0.2
  m: -log(0.85) * (abs(k - j) == 1) - log(0.9) * (abs(k - j) == 2)
  beta: within * (k == j) + 0.01 * (abs(k - j) == 1)
  seed: 0.001 * (k == 25 or k == 26)
sweep:
  within: [0.62, 0.66]
starts:
  paper: {S: 1 - seed, I: seed}
time: {end: 800, points: 801, unit: year}
