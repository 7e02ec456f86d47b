about: A virus within its host, with a second threshold for the cytotoxic T cells z
model:
  reference: After Nowak and Bangham (1996)
  compartments: [x, y, v, z]
  infected: [y, v]
  parameters: {lambda: scalar, d: scalar, beta: scalar, a: scalar, burst: scalar, u: scalar, p: scalar, c: scalar, b: scalar}
  equations:
    x: lambda - d * x - beta * x * v
    y: beta * x * v - a * y - p * y * z
    v: burst * y - u * v
    z: c * y * z - b * z
  new_infections: {y: beta * x * v}
groups: 1
parameters: {lambda: 1e5, d: 0.1, a: 0.5, burst: 100, u: 5, p: 1e-3, c: 2e-6, b: 0.1}
sweep: {beta: [2e-8, 2.8e-8, 2e-7]}
starts:
  seeded: {x: 1e6, v: 10, z: 1}
