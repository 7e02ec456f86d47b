# Kuniya and Muroya 2015, section 5.2.
model: sis
groups: 30
parameters:
  beta: within * (k == j) + 0.01 * (abs(k - j) == 1)
  b: 1/80
  mu_S: 1/80
  mu_I: 1/70
  delta: 12
sweep:
  within: [11.9, 12.1]
starts:
  centre:
    S: 1 - 0.01 * (k == 15)
    I: 0.01 * (k == 15)
time: {end: 400, points: 801, unit: year}
