# Kuniya and Muroya 2015, section 5.3. Group k is age k.
model: sis
groups: 100
parameters:
  mortality: >
    where(k < 5, 0.1 * (k - 5)**2 / 25 + 0.0063,
    where(k < 50, 0.0058 * (k - 5) / 45 + 0.0063,
    0.1622 * (k - 50)**2 / 1156 + 0.0121))
  mu_S: mortality + (k < n)
  mu_I: 1.1 * mortality
  b: exp(-sum((j < k) * log(mu_S[j]))) / 46.6495
  delta: 365/14
sweep:
  beta: [25, 26]
starts:
  age_50:
    S: 0.01 - 0.0001 * (k == 50)
    I: 0.0001 * (k == 50)
time: {end: 200, points: 801, unit: year}
