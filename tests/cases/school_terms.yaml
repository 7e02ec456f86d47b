about: Measles with school terms
model:
  compartments: [S, E, I]
  infected: [E, I]
  parameters: {mu: scalar, b0: scalar, b1: scalar, sigma: scalar, gamma: scalar}
  definitions:
    day: mod(t, 365)
    holiday: day < 6 or 100 < day < 115 or 200 < day < 251 or 300 < day < 307 or day > 356
    beta: b0 * where(holiday, 1 - b1, 1 + b1)
  equations:
    S: mu - beta * S * I - mu * S
    E: beta * S * I - (sigma + mu) * E
    I: sigma * E - (gamma + mu) * I
  new_infections: {E: beta * S * I}
groups: 1
parameters: {mu: 0.02/365, sigma: 1/8, gamma: 1/5, b1: 0.25}
sweep: {b0: [0.174, 0.18, 1.4, 2.2, 3, 5]}
starts: {a: {S: 0.06, E: 1e-4, I: 1e-4}}
