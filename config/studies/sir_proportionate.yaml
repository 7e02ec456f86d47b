# A small core with ten times the contacts of the rest, who mix in proportion to their contacts.
# Only the core is vaccinated. The numbers are invented.
about: SIR with a core group, by transmission and vaccination of the core
model: sir_proportionate
groups: [core, others]
parameters:
  size: [0.05, 0.95]
  activity: [10, 1]
  contacts: activity * size
  lambda: c * activity[j] * contacts[k] / sum(contacts[j])
  theta: v * (k == 1)
  d: 1/20
  gamma: 1
sweep:
  c: {from: 0.1, to: 2, points: 60}
  v: {from: 0.01, to: 10, points: 50, scale: log}
starts:
  seeded:
    S: 0.999 * size * d / (d + theta)
    R: 0.999 * size * theta / (d + theta)
    I: 0.001 * size
time: {end: 100, points: 151, unit: year}
analyses: {elasticities: true, type_reproduction: true}
figures:
  labels: {c: transmission rate, v: vaccination of the core, I: infectious}
  units: {c: per year, v: per year}
