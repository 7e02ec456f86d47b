"""Malaria with superinfection. The recovery rate tends to r as the inoculation rate h vanishes."""

from math import sqrt

from long_run import unforced
from scipy.special import exprel

SWEEP = {"m": [0.1, 0.2, 0.25, 1]}


def reference(m):
    a, b, c, r, mu = 0.3, 0.1, 0.5, 0.01, 0.1

    def rates(t, state):
        x, y = state
        h = m * a * b * y
        return [h * (1 - x) - r / exprel(h / r) * x, a * c * x * (1 - y) - mu * y]

    r0 = sqrt(m * a * b / mu * a * c / r)
    return r0, {"seeded": unforced(rates, {"x": 0.01, "y": 0.001}, ["x", "y"], 60_000)}
