about: Multi-group SIR with vaccination
reference: Guo, Li and Shuai, Can. Appl. Math. Q. 14 (2006) 259-284
compartments: [S, I, R]
infected: [I]
parameters:
  Lambda: {per: group, about: recruitment}
  p: {per: group, default: 0, max: 1, about: share of recruits who are immune}
  theta: {per: group, default: 0, about: vaccination rate}
  d_S: {per: group, about: death rate of the susceptible}
  d_I: {per: group, default: d_S, about: natural death rate of the infectious}
  d_R: {per: group, default: d_S, about: death rate of the recovered}
  epsilon: {per: group, default: 0, about: death rate from the disease}
  gamma: {per: group, about: recovery rate}
  beta: {per: pair, about: transmission to group k from group j}
definitions:
  incidence: S * sum(beta[k, j] * I[j])
equations:
  S: (1 - p) * Lambda - (d_S + theta) * S - incidence
  I: incidence - (d_I + epsilon + gamma) * I
  R: p * Lambda + theta * S + gamma * I - d_R * R
new_infections:
  I: incidence
theorem:
  about: Proposition 3.1 and Theorem 3.3
  definitions:
    removal: d_I + epsilon + gamma
  hypotheses:
    positive_rates: Lambda > 0 and d_S > 0 and d_I > 0 and d_R > 0
    irreducible_beta: irreducible(beta)
  region: S <= disease_free(S) and S + I <= Lambda / min(d_S, d_I + epsilon, d_R)
  below:
    weights: perron(beta * disease_free(S) / removal)
    lyapunov: I / removal
  above:
    hypotheses:
      susceptible_recruits: p < 1
    weights: kirchhoff(endemic(beta * S * I[j]))
    lyapunov: endemic(S) * G(S / endemic(S)) + endemic(I) * G(I / endemic(I))
