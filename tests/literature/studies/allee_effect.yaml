about: A fatal disease of hosts with an Allee effect, where P counts the infected too
model:
  reference: After Hilker, Langlais and Malchow (2009)
  compartments: [P, I]
  infected: [I]
  parameters: {r: scalar, u: scalar, d: scalar, alpha: scalar, sigma: scalar}
  equations:
    P: r * (1 - P) * (P - u) * P - alpha * I
    I: sigma * (P - I) * I - (alpha + d + r * u + P) * I
  new_infections: {I: sigma * (P - I) * I}
groups: 1
parameters: {r: 0.2, u: 0.1, d: 0.25, alpha: 0.1}
sweep: {sigma: [1.2, 2.5, 4, 4.1, 6]}
starts:
  seeded: {P: 1, I: 0.01}
