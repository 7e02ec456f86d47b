# Without its extra condition, the conclusion of Cui (2019) can fail. Here a small patch with long
# infections is joined to a large one with short infections, and the two can oscillate for ever.
about: Cycles where Cui's sufficient condition fails
model: sir_movement
groups: [small, large]
parameters:
  mu: [0.005, 0.02]
  gamma: [2, 17]
  p: [0.9, 0.65]
  m: [[0, 0.3 * w], [0.008 * w, 0]]
  contacts: [[80, 5], [170, 75]]
  beta: c * contacts
sweep:
  c: {from: 0.04, to: 4, points: 17, scale: log}
  w: {from: 0.2, to: 10, points: 12, scale: log}
starts:
  seeded: {S: [0.003, 0.3], I: [0.0001, 0], R: [0.024, 0.67]}
time: {end: 300, points: 601, unit: year}
figures:
  labels: {c: scale of transmission, w: scale of movement, I: infectious}
