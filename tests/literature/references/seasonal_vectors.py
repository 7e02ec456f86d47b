"""Seasonal mosquitoes. R0 is the divisor of both transmissions that makes the multiplier 1."""

import numpy as np
from long_run import forced, forced_cycle, solve, unforced
from scipy.optimize import brentq

SWEEP = {"rain": [0, 0.8], "bites": [0.15, 0.2]}
START = {"S": 990, "I": 10, "L": 500, "U": 300, "Y": 0}


def reference(rain, bites):
    people, gamma, eggs, capacity, m, mu_larva, mu = 1000, 0.05, 3, 100, 0.08, 0.1, 0.12

    def mosquitoes(t, x):
        larvae, adults = x
        sites = capacity * (1 + rain * np.cos(2 * np.pi * t / 365))
        return [
            eggs * adults - (m + mu_larva + mu_larva * larvae / sites) * larvae,
            m * larvae - mu * adults,
        ]

    def rates(t, x):
        s, i, larvae, u, y = x
        hosts = 0.3 * bites * y * s / people - gamma * i
        vectors = 0.5 * bites * u * i / people - mu * y
        young, adults = mosquitoes(t, [larvae, u + y])
        return [-hosts, hosts, young, adults - vectors, vectors]

    def log_multiplier(r0):
        def linear(t, x):
            a = [[-gamma, 0.3 * bites / r0], [0.5 * bites * x[1] / people / r0, -mu]]
            return [*mosquitoes(t, x[:2]), *(a @ x[2:].reshape(2, 2)).ravel()]

        monodromy = solve(linear, (0, 365), [*cycle, 1, 0, 0, 1]).y[2:, -1].reshape(2, 2)
        return np.log(np.abs(np.linalg.eigvals(monodromy)).max())

    cycle = forced_cycle(mosquitoes, [500, 300], 365, 10)[0]
    if rain:
        run = forced(rates, START, ["I", "Y"], 365, 60)
    else:
        run = unforced(rates, START, ["I", "Y"], 36_500)
    return brentq(log_multiplier, 0.3, 3, xtol=1e-12), {"seeded": run}
