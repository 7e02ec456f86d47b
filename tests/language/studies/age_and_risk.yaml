about: Three ages by two classes of activity, with a preference for one's own age
model:
  indices: {age: [a, b], risk: [r, q]}
  compartments: [S, I]
  infected: [I]
  parameters:
    B: [risk]
    c: [age, risk]
    ageing: scalar
    mu: scalar
    beta: scalar
    gamma: scalar
    eps: scalar
  definitions:
    N: S + I
    anyone: sum[b, q](c[b, q] * I[b, q]) / sum[b, q](c[b, q] * N[b, q])
    own_age[a]: sum[q](c[a, q] * I[a, q]) / sum[q](c[a, q] * N[a, q])
    lambda[a, r]: beta * c[a, r] * ((1 - eps) * anyone + eps * own_age[a])
  flows:
    - {to: "S[1, r]", rate: B}
    - {from: S, to: I, rate: lambda * S, infection: true}
    - {from: I, to: S, rate: gamma * I}
    - {from: S, to: "S[a + 1, r]", rate: ageing * S}
    - {from: I, to: "I[a + 1, r]", rate: ageing * I}
    - {from: S, rate: mu * S}
    - {from: I, rate: mu * I}
groups: {age: [young, mid, old], risk: [low, high]}
parameters: {B: [90, 10], c: [[2, 20], [1.5, 12], [1, 5]], ageing: 0.1, mu: 0.01, gamma: 2, beta: 0.25}
sweep: {eps: [0, 0.7]}
