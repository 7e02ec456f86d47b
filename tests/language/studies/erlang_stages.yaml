about: Measles with Erlang latent and infectious periods
model:
  compartments: [S, E, I]
  infected: [E, I]
  parameters: {mu: scalar, beta: scalar, sigma: scalar, gamma: scalar, m: scalar}
  flows:
    - {to: S, rate: mu}
    - {from: S, to: E, rate: beta * S * I, infection: true}
    - {from: E, to: I, rate: sigma * E, stages: m}
    - {from: I, rate: gamma * I, stages: 5}
    - {from: S, rate: mu * S}
    - {from: E, rate: mu * E}
    - {from: I, rate: mu * I}
groups: 1
parameters: {mu: 0.02, sigma: 365 / 8, gamma: 365 / 5, beta: 1250}
sweep: {m: [1, 10]}
