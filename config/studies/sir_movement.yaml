# A city where infection could persist and a village where it could not, after Cui (2019).
# Movement dilutes the city's infection. The numbers are invented.
about: SIR in a city and a village, by movement and transmission
model: sir_movement
groups: [city, village]
parameters:
  mixing: [[1, 0.05], [0.05, 0.25]]
  beta: c * mixing
  m: w * (k != j)
  mu: 1/70
  gamma: 0.5
  p: 0.2
sweep:
  w: {from: 0.003, to: 10, points: 60, scale: log}
  c: {from: 0.4, to: 1.4, points: 50}
starts:
  seeded: {S: [0.999, 1], I: [0.001, 0]}
time: {end: 400, points: 151, unit: year}
figures:
  labels: {w: movement rate, c: transmission rate, I: infectious}
  units: {w: per year, c: per year}
