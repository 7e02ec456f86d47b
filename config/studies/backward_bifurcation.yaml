# Vaccinated people who catch the infection recover into the susceptible class, so a large epidemic
# wears the vaccine's protection down. It then sustains itself where a small one dies out.
about: A backward bifurcation under a leaky vaccine
model: ../models/leaky_vaccine.yaml
groups: 1
parameters: {mu: 0.01, recovery: 1, waning: 0.02, leak: 0.1}
sweep:
  beta: {from: 1, to: 9, points: 41}
  uptake: {from: 0.1, to: 0.8, points: 29}
starts:
  small:
    S: (1 - 1e-6) * (mu + waning) / (mu + waning + uptake)
    V: (1 - 1e-6) * uptake / (mu + waning + uptake)
    I: 1e-6
  large: {S: 0.1, I: 0.9}
time: {end: 100, points: 101}
refine: {tolerance: 1e-4}
figures:
  at: {uptake: 0.5}
  labels: {I: infectious}
