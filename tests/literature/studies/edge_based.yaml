about: One epidemic on a random network with Poisson degrees
model:
  reference: After Miller, Slim and Volz (2012)
  # theta is the chance that a contact has not yet passed infection on, and phi that it has not
  # and is infectious.
  compartments: [theta, phi, I, R]
  infected: [phi, I]
  parameters: {beta: scalar, gamma: scalar, degree: scalar}
  definitions: {incidence: beta * phi * degree * exp(degree * (theta - 1))}
  equations:
    theta: -beta * phi
    phi: incidence - (beta + gamma) * phi
    I: incidence - gamma * I
    R: gamma * I
  new_infections: {phi: incidence, I: incidence}
groups: 1
parameters: {gamma: 1, degree: 5}
sweep: {beta: [0.1, 0.24, 0.3, 1]}
starts:
  seeded: {theta: 1, phi: 0.001, I: 0.001}
