about: Multi-group SIR in fractions of a growing population
reference: Guo, Li and Shuai, Can. Appl. Math. Q. 14 (2006) 259-284, system (7.4)
compartments: [S, I, R]
infected: [I]
parameters:
  b: {per: group, about: birth rate}
  q: {per: group, default: 1 / n, max: 1, about: share of all births}
  p: {per: group, default: 0, max: 1, about: share of newborns who are immune}
  theta: {per: group, default: 0, about: vaccination rate}
  gamma: {per: group, about: recovery rate}
  beta: {per: pair, about: transmission to group k from group j}
definitions:
  incidence: S * sum(beta[k, j] * I[j])
equations:
  S: (1 - p) * b * q - (b + theta) * S - incidence
  I: incidence - (b + gamma) * I
  R: p * b * q + theta * S + gamma * I - b * R
new_infections:
  I: incidence
theorem:
  about: Theorem 7.1
  hypotheses:
    positive_rates: b > 0 and q > 0
    shares_sum_to_one: sum(q[j]) == 1
    irreducible_beta: irreducible(beta)
  region: S <= disease_free(S) and S + I <= q
  below:
    weights: perron(beta * disease_free(S) / (b + gamma))
    lyapunov: I / (b + gamma)
  above:
    hypotheses:
      susceptible_recruits: p < 1
    weights: kirchhoff(endemic(beta * S * I[j]))
    lyapunov: endemic(S) * G(S / endemic(S)) + endemic(I) * G(I / endemic(I))
