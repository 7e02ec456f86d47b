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
