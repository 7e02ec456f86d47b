about: Malaria in which repeated infection slows recovery, whose rate is 0 / 0 without infection
model:
  reference: After Dietz, Molineaux and Thomas (1974)
  compartments: [x, y]
  infected: [x, y]
  parameters: {m: scalar, a: scalar, b: scalar, c: scalar, r: scalar, mu: scalar}
  definitions: {h: m * a * b * y}
  equations:
    x: h * (1 - x) - h / (exp(h / r) - 1) * x
    y: a * c * x * (1 - y) - mu * y
  new_infections: {x: h * (1 - x), y: a * c * x * (1 - y)}
groups: 1
parameters: {a: 0.3, b: 0.1, c: 0.5, r: 0.01, mu: 0.1}
sweep: {m: [0.1, 0.2, 0.25, 1]}
starts:
  seeded: {x: 0.01, y: 0.001}
