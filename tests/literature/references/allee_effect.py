"""Hosts with an Allee effect. R0 is taken at their capacity, P = 1, and not at extinction."""

from long_run import unforced

SWEEP = {"sigma": [1.2, 2.5, 4, 4.1, 6]}


def reference(sigma):
    r, u, d, alpha = 0.2, 0.1, 0.25, 0.1
    removal = alpha + d + r * u

    def rates(t, x):
        p, i = x
        return [r * (1 - p) * (p - u) * p - alpha * i, ((sigma - 1) * p - sigma * i - removal) * i]

    return sigma / (removal + 1), {"seeded": unforced(rates, {"P": 1, "I": 0.01}, ["I"], 30_000)}
