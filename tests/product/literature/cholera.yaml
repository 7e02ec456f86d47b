about: Cholera in three like villages on one lake
model:
  reference: The SIWR model of Tien and Earn (2010), with water exchanged between villages
  compartments: [S, I, W, R]
  infected: [I, W]
  parameters: {b_W: group, b_I: group, mu: group, gamma: group, alpha: group, xi: group, m: pair}
  definitions:
    N: S + I + R
  equations:
    S: mu * N - b_W * W * S - b_I * S * I - mu * S
    I: b_W * W * S + b_I * S * I - gamma * I - mu * I
    W: alpha * I - xi * W + sum(m[j, k] * W[j] - m[k, j] * W[k])
    R: gamma * I - mu * R
  new_infections:
    I: b_W * W * S + b_I * S * I
groups: [upper, middle, lower]
parameters:
  mu: 1/(50 * 365)
  gamma: 1/4
  alpha: 1e4
  b_I: 2e-5
  m: 0.05 * (abs(k - j) == 1)
sweep:
  b_W: {from: 1e-12, to: 1e-8, points: 13, scale: log}
  xi: {from: 0.01, to: 1, points: 9, scale: log}
starts:
  traveller: {S: 5000 - I, I: [1, 0, 0]}
  spill: {S: 5000, W: [0, 0, 1e6]}
time: {end: 365, points: 74, unit: day}
