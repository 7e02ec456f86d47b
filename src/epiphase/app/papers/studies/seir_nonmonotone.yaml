# Sun and Shi 2011, first example: (10), (11), with (12) as "low" and (13) as "high".
model: seir_nonlinear
groups: 2
functions:
  phi(S): capacity - S
  f(S, I): S * I / (1 + I**2)
parameters:
  capacity: [2, 3]
  gamma: [1/2, 1]
  alpha: [2, 1/3]
  mu: [1/4, 3]
sweep:
  beta:
    cases:
      low: [[5/24, 1/24], [1/36, 5/36]]
      high: [[1/2, 1], [2/3, 1/3]]
starts:
  paper: {S: [7, 5], E: [3, 2], I: [1.5, 1]}
time: {end: 50, points: 1001}
