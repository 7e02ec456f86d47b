# yaml-language-server: $schema=../schemas/study.json
#
# `epiphase check config/studies/example.yaml` prints the equations and the range of R0.
# `snakemake --cores all` solves each study in this folder, and draws it in results/.
about: Vaccination at birth in a town and its countryside

# A built-in (`epiphase models` lists them), or a path such as ../models/mine.yaml.
model: sir

groups: [town, country]

# A number or an expression, a list with one for each group, a list of lists with one for each
# pair, or a table: {file: contacts.csv}. Names that the model lacks, like `mixing`, are helpers.
parameters:
  people: [0.6, 0.4]
  d_S: 1/75
  Lambda: people * d_S
  gamma: 365/14
  mixing: [[1.5, 0.25], [0.25, 1]]
  # beta[k, j] is infection of group k by group j.
  beta: c * mixing

# Each axis is a dimension of the results: {from, to, points}, optionally with `scale: log`;
# a list of numbers; or {cases: {label: value}}.
sweep:
  c: {from: 10, to: 150, points: 36}
  p: {from: 0, to: 0.95, points: 20}

# Without this key, there are a small and a large seeding of the disease-free state.
starts:
  seeded: {S: (1 - p) * people - I, I: 1e-4 * people, R: p * people}

# The window that is stored. Each run goes on for as long as its outcome takes to show.
time: {end: 2, points: 201, unit: year}

figures:
  labels: {c: transmission rate, p: share vaccinated at birth, I: infectious}
  units: {c: per year}
