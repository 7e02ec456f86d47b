about: Multi-group SEIR with nonlinear incidence and removal
reference: Sun and Shi, Appl. Math. Comput. 218 (2011) 280-286
compartments: [S, E, I, R]
infected: [E, I]
parameters:
  beta: {per: pair, about: transmission to group k from group j}
  mu: {per: group, about: removal of the exposed}
  gamma: {per: group, about: progression to the infectious}
  alpha: {per: group, about: removal of the infectious}
  p: {per: group, default: 1, about: recovery}
functions:
  phi(S): 1 - S
  f(S, I): S * I
  g(E): E
  psi(I): I
  q(R): R
definitions:
  incidence: sum(beta[k, j] * f(S[k], I[j]))
equations:
  S: phi(S) - incidence
  E: incidence - mu * g(E)
  I: gamma * g(E) - alpha * psi(I)
  R: p * psi(I) - q(R)
new_infections:
  E: incidence
# With g = E^2 the linearisation is degenerate, but this matrix still has a limit as I falls to 0.
next_generation: beta[k, j] * f(S[k], I[j]) / psi(I)[j] * gamma / (alpha * mu)
theorem:
  about: Theorems 2.1 and 2.2
  definitions:
    S0: disease_free(S)
    C: limit(f(S, I[j]) / I[j], I)
    D: limit(I / psi(I), I)
    far: 1e30  # stands for "from some amount on"
    own: f(S, endemic(I)[j])[k, k]  # f_kk(S_k, I_k*)
    across: endemic(own) * f(S, I[j])
    within: endemic(f(S, I[j])) * own
  hypotheses:
    positive_rates: mu > 0 and gamma > 0 and alpha > 0 and p > 0
    pure_functions: pure_functions
    irreducible_beta: irreducible(beta)
    G1: >
      limit(abs(g(E)) / E, E) < infinity and g(E) > 0 and psi(I) > 0
      and psi(I) <= I * derivative(psi(I), I) and D > 0 and D < infinity
    G2: phi(0) > 0 and phi(S) > 0 and phi(S0**2 / S) < 0
    G3: mu * g(far) >= phi(S) and alpha * mu * psi(far) >= gamma * phi(S)
    G4: >
      integral(1 / C[k, k], S, 0, 1) == infinity
      and integral(1 / g(E), E, 0, 1) == infinity
      and integral(1 / psi(I), I, 0, 1) == infinity
    H1: C > 0
    H2: f(S, I[j]) <= C * I[j]
    H3: C <= disease_free(C)
  # The paper also bounds E and I, but by constants that may be as large as one likes.
  region: S <= S0
  below:
    weights: perron(beta * disease_free(C) * D[j] * gamma / (alpha * mu))
    lyapunov: (gamma * E + mu * I) / (alpha * mu)
  above:
    hypotheses:
      R_bounded: q(far) > endemic(p * psi(I))  # the paper drops R
      G5: (g(E) - endemic(g(E))) * (E - endemic(E)) > 0
      G6: (psi(I) - endemic(psi(I))) * (I - endemic(I)) > 0
      G7: (phi(S) - endemic(phi(S))) * (S - endemic(S)) <= 0
      H4: (phi(S) - endemic(phi(S))) * (own - endemic(own)) < 0
      H5: (across - within) * (across / psi(I)[j] - within / endemic(psi(I))[j]) <= 0
    weights: kirchhoff(endemic(beta * f(S, I[j])))
    lyapunov: >
      integral(1 - endemic(own) / own, S, endemic(S), S)
      + integral(1 - endemic(g(E)) / g(E), E, endemic(E), E)
      + mu / gamma * integral(1 - endemic(psi(I)) / psi(I), I, endemic(I), I)
