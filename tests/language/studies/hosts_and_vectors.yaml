about: Three kinds of host and two of vector
model:
  indices: {host: h, vector: v}
  compartments: {Sh: host, Ih: host, Sv: vector, Iv: vector}
  infected: [Ih, Iv]
  parameters:
    H: [host]
    r: [host]
    V: [vector]
    mu: [vector]
    g: [host, vector]
    a: scalar
    b: scalar
    c: scalar
  definitions:
    bitten[h]: a * b * sum[v](g[h, v] * Iv[v]) / H[h]
    biting[v]: a * c * sum[h](g[h, v] * Ih[h] / H[h])
  flows:
    - {from: Sh, to: Ih, rate: bitten * Sh, infection: true}
    - {from: Ih, to: Sh, rate: r * Ih}
    - {to: Sv, rate: mu * V}
    - {from: Sv, to: Iv, rate: biting * Sv, infection: true}
    - {from: Sv, rate: mu * Sv}
    - {from: Iv, rate: mu * Iv}
groups: {host: [birds, cattle, people], vector: [culex, aedes]}
parameters:
  H: [100, 500, 1000]
  r: [0.01, 0.02, 0.05]
  V: [2000, 800]
  mu: [0.1, 0.12]
  g: [[0.5, 0.1], [0.3, 0.3], [0.2, 0.6]]
  b: 0.5
  c: 0.5
sweep: {a: [0.02, 0.05]}
starts:
  few: {Sh: H - Ih, Ih: 1, Sv: V}
