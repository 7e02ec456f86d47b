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
theorem:
  about: Theorem 3.1
  definitions:
    S0: disease_free(S)
  hypotheses:
    # The paper drops I and R, which stay bounded only if they are removed.
    positive_rates: Lambda > 0 and d_S > 0 and d_E > 0 and d_I + gamma > 0 and d_R > 0
    irreducible_beta: irreducible(beta)
    kernel_continuous: continuous(f)
    kernel_exponential_moment: exponential_moment(f)  # (2.1)
  region: S <= S0 and S + E <= Lambda / min(d_S, d_E + epsilon)
  below:
    weights: perron(beta * S0 * f[j] / (d_E + epsilon))
    # The paper divides by d_I + gamma, with which the functional can increase.
    lyapunov: (S0 * G(S / S0) + E + S0 * sum(beta * memory(E, f)[j])) / (d_E + epsilon)
  above:
    hypotheses:
      seeded: sum(start(E)[j]) > 0  # infection comes from the past of E, and not from I
    weights: kirchhoff(endemic(beta * f[j] * S * E[j]))
    lyapunov: >
      endemic(S) * G(S / endemic(S)) + endemic(E) * G(E / endemic(E))
      + endemic(S) * sum(beta * (endemic(E) * memory(G(E / endemic(E)), f))[j])
