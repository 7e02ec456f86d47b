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
theorem:
  about: Theorems 3 and 4
  definitions:
    N0: disease_free(N)
    F: beta * disease_free(S) / N0[j]
    V: (k == j) * (mu + gamma + sum(m[k, j])) - m[j, k]
    v: kirchhoff(endemic(beta * S * I[j] / N0[j] + m[j, k] * I[j]))
    # As in the proof and the conclusion; the statement of Theorem 4 has other indices.
    onward: sum(v[j] * beta[j, k] * endemic(S)[j]) / (v * N0)
  hypotheses:
    positive_rates: mu > 0
    linear_movement: move(S) == sum(m[j, k] * S[j] - m[k, j] * S[k])  # a study can replace it
    irreducible_beta: irreducible(beta)
    irreducible_m: irreducible(m)
    off_threshold: not R0 == 1
  # Both functions are for the limit system, in which movement has settled the groups' sizes.
  region: S <= disease_free(S) and N == N0
  below:
    weights: perron_FV(F, V)
    lyapunov: I
  above:
    hypotheses:
      cui_condition: onward > gamma
    weights: v
    lyapunov: endemic(S) * G(S / endemic(S)) + endemic(I) * G(I / endemic(I))
    report:
      cui: onward - gamma
