# How many newborns must be immunised? The contact pattern is invented.
about: SIR in a town and its countryside, by transmission and coverage
model: sir
groups: [town, country]
parameters:
  size: [0.7, 0.3]
  mixing: [[1, 0.2], [0.2, 0.8]]
  beta: c * mixing / size[j]
  d_S: 1/50
  Lambda: d_S * size
  gamma: 1
sweep:
  c: {from: 0.5, to: 20, points: 60, scale: log}
  p: {from: 0, to: 0.98, points: 50}
time: {end: 150, points: 151, unit: year}
analyses: {critical: [p]}
figures:
  labels: {c: transmission rate, p: share immunised at birth, I: infectious}
  units: {c: per year}
