about: Dengue in people and mosquitoes, counted in individuals and days
model:
  reference: After Esteva and Vargas (1998), without alternative hosts
  compartments: [S_h, I_h, R_h, S_v, I_v]
  infected: [I_h, I_v]
  parameters: {N: group, A: group, b: scalar, beta_h: scalar, beta_v: scalar,
               mu_h: scalar, mu_v: scalar, gamma: scalar}
  equations:
    S_h: mu_h * N - b * beta_h / N * S_h * I_v - mu_h * S_h
    I_h: b * beta_h / N * S_h * I_v - (mu_h + gamma) * I_h
    R_h: gamma * I_h - mu_h * R_h
    S_v: A - b * beta_v / N * S_v * I_h - mu_v * S_v
    I_v: b * beta_v / N * S_v * I_h - mu_v * I_v
  new_infections:
    I_h: b * beta_h / N * S_h * I_v
    I_v: b * beta_v / N * S_v * I_h
groups: 1
parameters: {N: 1e6, beta_h: 0.75, beta_v: 1, mu_h: 1/(60 * 365), mu_v: 0.25, gamma: 1/7}
sweep:
  A: {from: 1e3, to: 1e6, points: 13, scale: log}
  b: {from: 0.1, to: 1, points: 10}
time: {end: 365, points: 74, unit: day}
