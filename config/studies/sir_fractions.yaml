# Shares of a growing population: the more births, the more who are susceptible. The numbers are
# invented.
about: SIR in a growing population, by transmission and birth rate
model: sir_fractions
groups: [urban, rural]
parameters:
  q: [0.6, 0.4]
  mixing: [[1, 0.3], [0.3, 0.6]]
  beta: c * mixing
  theta: 0.02
  gamma: 0.1
sweep:
  c: {from: 0.1, to: 0.8, points: 60}
  b: {from: 0.005, to: 0.1, points: 50}
time: {end: 300, points: 101, unit: year}
figures:
  labels: {c: transmission rate, I: infectious share}
  units: {c: per year, b: per year}
