about: HIV through three stages, with proportionate incidence
model:
  reference: The staged-progression model of Hyman, Li and Stanley (1999)
  compartments: [S, I1, I2, I3, A]
  infected: [I1, I2, I3]
  parameters: {S0: group, mu: group, r: group, delta: group,
               beta1: scalar, beta2: scalar, beta3: scalar,
               gamma1: scalar, gamma2: scalar, gamma3: scalar}
  definitions:
    lambda: r * (beta1 * I1 + beta2 * I2 + beta3 * I3) / (S + I1 + I2 + I3)
  equations:
    S: mu * (S0 - S) - lambda * S
    I1: lambda * S - (gamma1 + mu) * I1
    I2: gamma1 * I1 - (gamma2 + mu) * I2
    I3: gamma2 * I2 - (gamma3 + mu) * I3
    A: gamma3 * I3 - delta * A
  new_infections:
    I1: lambda * S
groups: 1
parameters:
  S0: 2e5
  mu: 0.07
  delta: 0.5
  beta1: 100 * beta2
  beta2: 0.003
  beta3: 10 * beta2
  gamma1: 13
  gamma3: 0.47
sweep:
  r: {from: 1, to: 100, points: 15, scale: log}
  gamma2: {from: 0, to: 0.4, points: 9}
time: {end: 50, points: 101, unit: year}
