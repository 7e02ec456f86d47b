about: Multi-group SEIR with a distributed delay
reference: Li, Shuai and Wang, J. Math. Anal. Appl. 361 (2010) 38-47
compartments: [S, E, I, R]
infected: [E, I]
parameters:
  Lambda: {per: group, about: recruitment}
  d_S: {per: group, about: death rate of the susceptible}
  d_E: {per: group, default: d_S, about: death rate of the exposed}
  d_I: {per: group, default: d_S, about: death rate of the infectious}
  d_R: {per: group, default: d_S, about: death rate of the recovered}
  epsilon: {per: group, about: rate of becoming infectious}
  gamma: {per: group, about: recovery rate}
  beta: {per: pair, about: transmission to group k from group j}
  f: {per: kernel, about: infectivity by age of infection}
definitions:
  incidence: S * sum(beta[k, j] * delayed(E[j], f[j]))
equations:
  S: Lambda - incidence - d_S * S
  E: incidence - (d_E + epsilon) * E
  I: epsilon * E - (d_I + gamma) * I
  R: gamma * I - d_R * R
new_infections:
  E: incidence
