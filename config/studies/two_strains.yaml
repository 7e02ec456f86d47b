# R0 is the greater of the strains' own reproduction numbers. It does not say which strain wins,
# and it misleads when the strain that could spread is absent.
about: Two strains, one of which can take over the other's hosts
model: ../models/two_strains.yaml
groups: 1
parameters:
  mu: 0.02
  gamma: 1
  sigma: 0.6
  beta1: R1 * (gamma + mu)
  beta2: R2 * (gamma + mu)
sweep:
  R1: {from: 0.025, to: 2.475, points: 50}
  R2: {from: 0.025, to: 2.975, points: 60}
starts:
  both strains: {S: 0.98, I1: 0.01, I2: 0.01}
  strain 2 alone: {S: 0.99, I2: 0.01}
time: {end: 40, points: 81}
refine: {tolerance: 1e-4}
figures:
  labels:
    R1: reproduction number of strain 1
    R2: reproduction number of strain 2
    I1: strain 1
    I2: strain 2
