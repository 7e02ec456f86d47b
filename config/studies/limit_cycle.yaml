# R0 = 1 / gamma says only that infection persists. When immunity wanes slowly, the endemic
# equilibrium loses its stability and epidemics recur for ever.
about: Recurring epidemics when immunity wanes in stages
model: ../models/staged_immunity.yaml
groups: 1
sweep:
  gamma: {from: 0.475, to: 1.135, points: 23}
  waning: {from: 0.01, to: 0.05, points: 9}
starts:
  seeded: {S: 0.999, I: 0.001}
time: {end: 1500, points: 501}
refine: {tolerance: 8e-3}
figures:
  at: {waning: 0.01}
  labels: {I: infectious}
