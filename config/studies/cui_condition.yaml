# Cui (2019) proves that the endemic equilibrium attracts every seeded start only under an extra
# condition, and leaves open what happens without it. These are the two cities of section 6.1,
# with the second city's transmission varied, and with movement made slower or faster.
about: Cui's sufficient condition against the observed outcome
model: sir_movement
groups: 2
parameters:
  mu: [1/80, 1/70]
  gamma: 0.03
  p: [0.8, 0.6]
  leaving: [[0, 0.1], [0.11, 0]]
  m: -r * log(1 - leaving)
  beta: [[0.12, 0.03], [0.045, c]]
sweep:
  r: {from: 0.01, to: 100, points: 41, scale: log}
  c: {from: 0.03, to: 0.42, points: 40}
starts:
  paper: {S: [0.999, 1], I: [0.001, 0]}
  outbreak: {S: [0.1, 0.1], I: [0, 1.8]}
# Further starts, which would show a second attractor as `multistable`.
random_starts: {count: 6}
# Whether the Lyapunov function of the proof still falls where the condition fails.
analyses: {lyapunov_search: 256}
time: {points: 0, unit: year}
figures:
  starts: [paper]
  labels: {r: "movement, as a multiple of the paper's", c: transmission within the second city}
  units: {c: per year}
