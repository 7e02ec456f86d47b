# Sun and Shi 2011, second example: (14), (15), with (16) as "low" and (17) as "high".
model: seir_nonlinear
groups: 2
functions:
  phi(S): >
    where(k == 1,
    where(S <= 7/3, 500/27 + (S + 1/3) * (S - 7/3)**2, (4 - S) * (1 + S)**2),
    where(S <= 2/3, 256/27 + (S + 1/6) * (S - 2/3)**2, (2 - S) * (2 + S)**2))
  f(S, I): S**power * I
  g(E): E**2
parameters:
  power: [2, 3]
  gamma: [1/8, 1/4]
  alpha: [1, 4]
  mu: [2, 1/2]
sweep:
  beta:
    cases:
      low: [[3/4, 2], [0, 2/3]]
      high: [[1, 2], [1, 3]]
starts:
  paper: {S: [8, 10], E: [4, 5.5], I: [2.3, 3]}
time: {end: 30, points: 1501}
