about: A childhood disease in which isolation sustains oscillations
model:
  reference: After Feng and Thieme (1995)
  compartments: [S, I, Q, R]
  infected: [I, Q]
  parameters: {mu: scalar, beta: scalar, gamma: scalar, xi: scalar}
  definitions: {incidence: beta * S * I / (S + I + R)}
  equations:
    S: mu - incidence - mu * S
    I: incidence - (gamma + mu) * I
    Q: gamma * I - (xi + mu) * Q
    R: xi * Q - mu * R
  new_infections: {I: incidence}
groups: 1
parameters: {mu: 0.0003, gamma: 1}
sweep: {beta: [0.9, 4], xi: [0.04, 0.5]}
starts:
  seeded: {S: 0.25, I: 0.0003, R: 0.7497}
