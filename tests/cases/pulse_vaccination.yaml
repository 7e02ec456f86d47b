about: Measles with a share p of the susceptible vaccinated every T years
model:
  compartments: [S, I]
  infected: [I]
  parameters: {m: scalar, beta: scalar, g: scalar, p: scalar, T: scalar}
  equations:
    S: m - (beta * I + m) * S
    I: beta * S * I - (m + g) * I
  new_infections: {I: beta * S * I}
  events:
    - {every: T, set: {S: (1 - p) * S}}
groups: 1
parameters: {m: 0.02, beta: 1800, g: 100, p: 0.5}
sweep: {T: [1, 1.8, 2.2]}
