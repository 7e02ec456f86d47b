about: Wildlife that breeds once a year, and when very fertile alternates between two sizes
model:
  reference: After Roberts and Kao (1998), with Ricker's births
  compartments: [S, I]
  infected: [I]
  parameters: {b: scalar, d: scalar, beta: scalar, alpha: scalar}
  equations:
    S: -beta * S * I - d * S
    I: beta * S * I - (d + alpha) * I
  new_infections: {I: beta * S * I}
  events:
    - {every: 1, set: {S: S + b * (S + I) * exp(-(S + I))}}
groups: 1
parameters: {d: 1, alpha: 0.5}
sweep: {b: [10, 60], beta: [0.2, 0.3, 0.6]}
starts:
  seeded: {S: 3, I: 0.1}
