about: SIS with two strains, where the first can infect those who carry the second
compartments: [S, I1, I2]
infected: [I1, I2]
parameters:
  beta1: {per: pair, about: transmission rate of strain 1}
  beta2: {per: pair, about: transmission rate of strain 2}
  sigma: {per: group, about: susceptibility to strain 1 while carrying strain 2}
  gamma: {per: group, about: recovery rate}
  mu: {per: group, about: birth and death rate}
definitions:
  force1: sum(beta1[k, j] * I1[j])
  force2: sum(beta2[k, j] * I2[j])
equations:
  S: mu * (1 - S) - (force1 + force2) * S + gamma * (I1 + I2)
  I1: force1 * (S + sigma * I2) - (gamma + mu) * I1
  I2: force2 * S - sigma * force1 * I2 - (gamma + mu) * I2
new_infections:
  I1: force1 * S
  I2: force2 * S
