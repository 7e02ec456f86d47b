about: Tuberculosis with exogenous reinfection, which persists below R0 = 1
model:
  reference: After Feng, Castillo-Chavez and Capurro (2000)
  compartments: [S, E, I, T]
  infected: [E, I]
  parameters: {Lambda: scalar, mu: scalar, beta: scalar, p: scalar, kappa: scalar, r: scalar, d: scalar, sigma: scalar}
  definitions: {force: beta * I / (S + E + I + T)}
  equations:
    S: Lambda - force * S - mu * S
    E: force * (S + sigma * T) - p * force * E - (mu + kappa) * E
    I: p * force * E + kappa * E - (mu + r + d) * I
    T: r * I - sigma * force * T - mu * T
  new_infections: {E: force * (S + sigma * T)}
groups: 1
parameters: {Lambda: 400, mu: 0.016, p: 0.4, kappa: 0.005, r: 2, d: 0.1, sigma: 0.9}
sweep: {beta: [4, 8.5, 10]}
starts:
  few: {S: 25000, I: 1}
  many: {S: 5000, E: 10000, I: 3000}
