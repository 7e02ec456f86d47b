about: Multi-group SIS
reference: Kuniya and Muroya, Appl. Math. Comput. 265 (2015) 785-798
compartments: [S, I]
infected: [I]
parameters:
  b: {per: group, about: recruitment}
  mu_S: {per: group, about: removal rate of the susceptible}
  mu_I: {per: group, about: removal rate of the infectious}
  delta: {per: group, about: recovery rate}
  beta: {per: pair, about: transmission to group k from group j}
definitions:
  incidence: S * sum(beta[k, j] * I[j])
equations:
  S: b - mu_S * S - incidence + delta * I
  I: incidence - (mu_I + delta) * I
new_infections:
  I: incidence
