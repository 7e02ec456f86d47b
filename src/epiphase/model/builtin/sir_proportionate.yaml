about: Multi-group SIR with proportionate incidence and groups of constant size
reference: Guo, Li and Shuai, Can. Appl. Math. Q. 14 (2006) 259-284, system (7.1)
compartments: [S, I, R]
infected: [I]
parameters:
  d: {per: group, about: birth and death rate}
  p: {per: group, default: 0, max: 1, about: share of newborns who are immune}
  theta: {per: group, default: 0, about: vaccination rate}
  gamma: {per: group, about: recovery rate}
  lambda: {per: pair, about: transmission to group k from group j}
definitions:
  N: S + I + R
  incidence: S / N * sum(lambda[k, j] * I[j])
equations:
  S: (1 - p) * d * N - (d + theta) * S - incidence
  I: incidence - (d + gamma) * I
  R: p * d * N + theta * S + gamma * I - d * R
new_infections:
  I: incidence
theorem:
  about: Proposition 3.1 and Theorem 3.3, with Lambda = d N and beta = lambda / N
  hypotheses:
    positive_rates: d > 0
    irreducible_lambda: irreducible(lambda)
  region: S <= disease_free(S) and N == disease_free(N)
  below:
    weights: perron(lambda * disease_free(S / N) / (d + gamma))
    lyapunov: I / (d + gamma)
  above:
    hypotheses:
      susceptible_recruits: p < 1
    weights: kirchhoff(endemic(lambda * S / N * I[j]))
    lyapunov: endemic(S) * G(S / endemic(S)) + endemic(I) * G(I / endemic(I))
