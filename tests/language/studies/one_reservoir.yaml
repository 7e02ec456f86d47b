about: Three towns that draw on one source of water
model:
  compartments: [S, I, R, W]
  shared: [W]
  infected: [I, W]
  parameters: {N: group, mu: scalar, bW: group, bI: group, gamma: scalar, alpha: group, xi: scalar}
  flows:
    - {to: S, rate: mu * N}
    - {from: S, to: I, rate: (bW * W + bI * I) * S, infection: true}
    - {from: I, to: R, rate: gamma * I}
    - {to: W, rate: alpha * I}
    - {from: W, rate: xi * W}
    - {from: S, rate: mu * S}
    - {from: I, rate: mu * I}
    - {from: R, rate: mu * R}
groups: 3
parameters:
  N: [1000, 5000, 20000]
  mu: 1 / (50 * 365)
  bW: [c * 3e-7, c * 1e-7, c * 0.5e-7]
  bI: 0.05 / N
  gamma: 0.25
  alpha: [10, 10, 5]
  xi: 1 / 14
sweep: {c: [1, 3]}
