"""Tuberculosis with exogenous reinfection, which is of second order and so absent from R0."""

from long_run import unforced

SWEEP = {"beta": [4, 8.5, 10]}
STARTS = {
    "few": {"S": 25000, "E": 0, "I": 1, "T": 0},
    "many": {"S": 5000, "E": 10000, "I": 3000, "T": 0},
}


def reference(beta):
    arrivals, mu, p, kappa, r, d, sigma = 400, 0.016, 0.4, 0.005, 2, 0.1, 0.9

    def rates(t, x):
        s, e, i, treated = x
        force = beta * i / sum(x)
        return [
            arrivals - (force + mu) * s,
            force * (s + sigma * treated - p * e) - (mu + kappa) * e,
            (p * force + kappa) * e - (mu + r + d) * i,
            r * i - (sigma * force + mu) * treated,
        ]

    r0 = beta / (mu + r + d) * kappa / (mu + kappa)
    return r0, {name: unforced(rates, x, ["E", "I"], 40_000) for name, x in STARTS.items()}
