"""Relapse after a fixed time, by the method of steps. R0 counts the time in every relapse."""

from math import exp

import numpy as np
from long_run import SAME, result
from scipy.integrate import solve_ivp

SWEEP = {"tau": [1, 3], "beta": [0.25, 0.5, 1]}
START = {"S": 0.99, "I": 0.01, "R": 0}
END = 3000


def reference(tau, beta):
    d, gamma = 0.1, 2
    survival = exp(-d * tau)

    def rates(t, x, past):
        s, i, r = x
        relapse = gamma * survival * past(t)[1] if past else 0
        return [
            d * (1 - s) - beta * s * i,
            (beta * s - d - gamma) * i + relapse,
            gamma * i - relapse - d * r,
        ]

    x, past = list(START.values()), None
    for _ in range(round(END / tau)):
        run = solve_ivp(
            rates, (0, tau), x, "DOP853", dense_output=True, args=(past,), rtol=1e-11, atol=1e-20
        )
        x, past = run.y[:, -1], run.sol
    if np.ptp(run.y, axis=1).max() > SAME:
        raise RuntimeError(f"not at rest by t = {END}")
    return beta / (d + gamma * (1 - survival)), {"arrival": result(START, ["I", "R"], x)}
