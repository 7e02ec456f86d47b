# Which of four uncertain parameters decides R0 and the prevalence? The ranges are invented.
about: What drives R0 in a town and its countryside
model: sir
groups: [town, country]
parameters:
  size: [0.7, 0.3]
  mixing: [[1, 0.2], [0.2, 0.8]]
  beta: c * mixing / size[j]
  Lambda: d_S * size
sample:
  method: sobol
  points: 512
  seed: 1
  ranges:
    c: {from: 1, to: 5}
    p: {from: 0.1, to: 0.9}
    gamma: {from: 0.8, to: 1.6}
    d_S: {from: 1/80, to: 1/40}
starts:
  seeded: {S: (1 - p) * size - I, I: 0.001 * size, R: p * size}
time: {end: 60, points: 0, unit: year}
analyses: {sobol: true, outbreak: true}
figures:
  labels: {c: transmission rate, p: share immunised at birth}
  units: {c: per year}
