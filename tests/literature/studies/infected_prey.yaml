about: A disease of prey, whose predator makes them cycle once they are rich enough
model:
  reference: After Bate and Hilker (2013)
  compartments: [S, I, P]
  infected: [I]
  parameters: {K: scalar, h: scalar, m: scalar, beta: scalar, mu: scalar}
  definitions: {N: S + I}
  equations:
    S: N - N * S / K - S * P / (h + N) - beta * S * I
    I: beta * S * I - N * I / K - I * P / (h + N) - mu * I
    P: N * P / (h + N) - m * P
  new_infections: {I: beta * S * I}
groups: 1
parameters: {h: 0.3, m: 0.5, mu: 0.2}
sweep: {K: [0.6, 1.2], beta: [2, 3.6, 4.4]}
starts:
  seeded: {S: 0.5, I: 0.01, P: 0.3}
