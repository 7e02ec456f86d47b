about: Two strains with staged infection, among ages and classes of risk
model:
  indices: {age: [a, b], risk: [r, q], strain: s}
  compartments: {S: [age, risk], E: [age, risk, strain], I: [age, risk, strain], R: [age, risk]}
  infected: [E, I]
  parameters: {C: [age, age], c: [risk], beta: [strain], ageing: [age], m: scalar, mu: scalar}
  definitions:
    N: S + sum[s](E + I) + R
    force[a, r, s]: beta[s] * c[r] * sum[b, q](C[a, b] * I[b, q, s] / N[b, q])
  flows:
    - {to: "S[1, r]", rate: mu}
    - {from: S, to: E, rate: force * S, infection: true}
    - {from: E, to: I, rate: 2 * E, stages: m}
    - {from: I, to: R, rate: I}
    - {from: R, to: S, rate: R}
    - {from: S, to: "S[a + 1, r]", rate: ageing * S}
    - {from: E, to: "E[a + 1, r, s]", rate: ageing * E}
    - {from: I, to: "I[a + 1, r, s]", rate: ageing * I}
    - {from: R, to: "R[a + 1, r]", rate: ageing * R}
    - {from: S, rate: mu * S}
    - {from: E, rate: mu * E}
    - {from: I, rate: mu * I}
    - {from: R, rate: mu * R}
groups: {age: 3, risk: 2, strain: 2}
parameters:
  C: exp(-abs(a - b)) / size(risk)
  c: r
  beta: 2 + s
  ageing: 0.1 * (a < size(age))
  m: 3
  mu: 0.05
