"""R0 of an SIS model whose hosts cycle through a maturation delay, by SciPy alone.

Without infection N' = b N(t - T) exp(-a N(t - T)) - d N, which is solved by the method of steps.
With one infected class, R0 is lambda times the mean of N over d + gamma. The mean is weighted by a
smooth bump (a weighted Birkhoff average), which needs no knowledge of the
period, and on a cycle converges faster than any power of the time.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

POINTS = 1000


def mean_hosts(delay, b=20, a=1, d=1, start=2.1, end=1800):
    """Return the long-run mean of N from a constant history, over the last third of the run."""
    grid = np.linspace(0, delay, POINTS + 1)
    pieces = [np.full(POINTS + 1, start)]

    def rate(t, n, births):
        return births(t) - d * n

    for _ in range(round(end / delay)):
        past = pieces[-1]
        births = CubicSpline(grid, b * past * np.exp(-a * past))
        run = solve_ivp(
            rate, (0, delay), past[-1:], "DOP853", grid, args=(births,), rtol=1e-10, atol=1e-12
        )
        pieces.append(run.y[0])
    late = np.concatenate([piece[1:] for piece in pieces[2 * len(pieces) // 3 :]])
    share = (np.arange(len(late)) + 0.5) / len(late)
    return np.average(late, weights=np.exp(-1 / (share * (1 - share))))


def r0(transmission, delay, d=1, gamma=1):
    return np.asarray(transmission) * mean_hosts(delay, d=d) / (d + gamma)


if __name__ == "__main__":
    for delay in (0.3, 3):
        print(f"T = {delay}, lambda = 0.5 and 0.65: R0 =", r0([0.5, 0.65], delay))
