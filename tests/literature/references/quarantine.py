"""SIQR in which the isolated make no contacts."""

from long_run import unforced

SWEEP = {"beta": [0.9, 4], "xi": [0.04, 0.5]}
START = {"S": 0.25, "I": 0.0003, "Q": 0, "R": 0.7497}


def reference(beta, xi):
    mu, gamma = 0.0003, 1

    def rates(t, x):
        s, i, q, r = x
        cases = beta * s * i / (s + i + r)
        return [
            mu * (1 - s) - cases,
            cases - (gamma + mu) * i,
            gamma * i - (xi + mu) * q,
            xi * q - mu * r,
        ]

    return beta / (gamma + mu), {"seeded": unforced(rates, START, ["I", "Q"], 150_000)}
