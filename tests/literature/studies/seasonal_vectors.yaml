about: Mosquitoes whose larvae compete for seasonal breeding sites
model:
  reference: After Lutambi, Penny, Smith and Chitnis (2013) for the larvae, and Ross and Macdonald for infection
  compartments: [S, I, L, U, Y]
  infected: [I, Y]
  parameters: {bites: scalar, gamma: scalar, eggs: scalar, K: scalar, rain: scalar, m: scalar, mu_L: scalar, mu: scalar}
  period: 365
  definitions:
    sites: K * (1 + rain * cos(2 * pi * t / 365))
    to_hosts: bites * 0.3 * Y * S / (S + I)
    to_vectors: bites * 0.5 * U * I / (S + I)
  equations:
    S: gamma * I - to_hosts
    I: to_hosts - gamma * I
    L: eggs * (U + Y) - (m + mu_L * (1 + L / sites)) * L
    U: m * L - to_vectors - mu * U
    Y: to_vectors - mu * Y
  new_infections: {I: to_hosts, Y: to_vectors}
groups: 1
parameters: {gamma: 0.05, eggs: 3, K: 100, m: 0.08, mu_L: 0.1, mu: 0.12}
sweep: {rain: [0, 0.8], bites: [0.15, 0.2]}
starts:
  seeded: {S: 990, I: 10, L: 500, U: 300}
