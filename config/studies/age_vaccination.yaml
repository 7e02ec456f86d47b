# How many must be immunised, and which age group matters most? The tables and rates are
# synthetic; docs/tables.md shows how to swap in a published matrix and census.
about: Vaccination in four age groups (synthetic contacts)
model: sir
parameters:
  contacts: {file: ../tables/synthetic_contacts.csv}
  people: {file: ../tables/synthetic_population.csv}  # added up into the matrix's bands
  beta: 365 * q * contacts / people[j]
  gamma: 365 / 7
  d_S: 1 / 20  # turnover; nobody ages from one group to the next
  Lambda: d_S * people
sweep:
  q: {from: 0.008, to: 0.023, points: 31}
  p: {from: 0, to: 0.7, points: 29}
starts:
  seeded: {S: (1 - p) * people - I, I: 10, R: p * people}
time: {end: 2, points: 101, unit: year}
analyses:
  elasticities: true
  type_reproduction: true
  critical: p
  outbreak: true
figures:
  labels: {q: chance of infection per contact, p: share immunised, I: infectious people}
