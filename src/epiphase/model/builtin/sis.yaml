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
theorem:
  about: Theorem 1.1
  definitions:
    excess: mu_I - mu_S
    w: delta / (where(abs(excess) <= 1e-10 * mu_S, 2 * mu_S, excess) * endemic(S))
  hypotheses:
    positive_rates: b > 0 and mu_S > 0
    mu_S_at_most_mu_I: mu_S <= mu_I  # (1.3)
    irreducible_beta: irreducible(beta)  # (1.4)
  region: S + I <= disease_free(S)
  below:
    weights: perron(beta * disease_free(S) / (mu_I + delta))
    lyapunov: I / (mu_I + delta)
  above:
    weights: kirchhoff(endemic(beta * S * I[j]))
    lyapunov: >
      endemic(S) * G(S / endemic(S)) + endemic(I) * G(I / endemic(I))
      + w * (S + I - endemic(S + I))**2 / 2
