# Kuniya and Muroya 2015, section 5.1. The paper gives no start; this one is ours.
model: sis
groups: [female, male]
parameters:
  beta: c * (k + j)
  mu_S: [1/85, 1/80]
  mu_I: [1/75, 1/70]
  b: mu_S
  delta: 12
sweep:
  c: [1.9, 2]
starts:
  seeded: {S: 0.99, I: 0.01}
time: {end: 300, points: 3001, unit: year}
