# The first example of Sun and Shi (2011), with its matrix (13) scaled and with incidence that
# saturates instead of falling.
about: SEIR with saturating incidence, by transmission and removal
model: seir_nonlinear
groups: 2
functions:
  phi(S): capacity - S
  f(S, I): S * I / (1 + I)
parameters:
  capacity: [2, 3]
  mixing: [[1/2, 1], [2/3, 1/3]]
  removal: [2, 1/3]
  beta: c * mixing
  alpha: a * removal
  gamma: [1/2, 1]
  mu: [1/4, 3]
sweep:
  c: {from: 0.05, to: 5, points: 50, scale: log}
  a: {from: 0.2, to: 5, points: 40, scale: log}
time: {end: 60, points: 101}
figures:
  labels: {c: transmission factor, a: removal factor, E: exposed, I: infectious}
