about: A herpes virus that relapses a fixed time after each recovery
model:
  reference: After van den Driessche, Wang and Zou (2007)
  compartments: [S, I, R]
  infected: [I, R]
  parameters: {d: scalar, beta: scalar, gamma: scalar, dormancy: kernel}
  definitions: {relapse: "delayed(gamma * I, dormancy)"}
  equations:
    S: d - beta * S * I - d * S
    I: beta * S * I + relapse - (d + gamma) * I
    R: gamma * I - relapse - d * R
  new_infections: {I: beta * S * I}
groups: 1
parameters:
  d: 0.1
  gamma: 2
  dormancy: {kernel: fixed, mean: tau, mass: exp(-d * tau)}
sweep: {tau: [1, 3], beta: [0.25, 0.5, 1]}
starts:
  arrival: {S: 0.99, I: 0.01, history: {I: 0}}
