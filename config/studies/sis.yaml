# The two-sex example of Kuniya and Muroya (2015), over transmission and the rate of recovery.
about: SIS in two sexes, by transmission and recovery
model: sis
groups: [female, male]
parameters:
  beta: c * (k + j)
  mu_S: [1/85, 1/80]
  mu_I: [1/75, 1/70]
  b: mu_S
sweep:
  c: {from: 0.5, to: 4, points: 60}
  delta: {from: 4, to: 20, points: 60}
time: {end: 5, points: 101, unit: year}
figures:
  labels: {c: transmission factor, I: infectious}
  units: {c: per year, delta: per year}
