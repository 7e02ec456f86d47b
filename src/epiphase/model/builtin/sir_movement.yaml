about: Multi-group SIR with group mixing and movement
reference: Cui, Global stability of multi-group SIR epidemic model with group mixing and human movement, AIMS Press (2019)
compartments: [S, I, R]
infected: [I]
parameters:
  mu: {per: group, about: birth and death rate}
  p: {per: group, default: 0, max: 1, about: share of newborns who are vaccinated}
  gamma: {per: group, about: recovery rate}
  beta: {per: pair, about: transmission to group k from group j}
  m: {per: pair, about: rate of movement from group k to group j}
functions:
  move(X): sum(m[j, k] * X[j] - m[k, j] * X[k])
definitions:
  N: S + I + R
  incidence: S * sum(beta[k, j] * I[j] / N[j])
equations:
  S: (1 - p) * mu * N - incidence - mu * S + move(S)
  I: incidence - (mu + gamma) * I + move(I)
  R: p * mu * N + gamma * I - mu * R + move(R)
new_infections:
  I: incidence
