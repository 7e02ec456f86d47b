"""R0 of an SIR model that vaccinates in a narrow Gaussian pulse, by SciPy alone.

Without infection S' = m (1 - S) - v(t) S. That is linear, so two solutions over one period give
its cycle. With one infected class, R0 is beta times the mean of S over m + g. The period is cut on
both sides of the pulse and at its centre, so that the solver cannot step over it.
"""

from itertools import pairwise, product

import numpy as np
from scipy.integrate import solve_ivp


def r0(width, period, m=0.02, beta=1800, g=100, coverage=0.5):
    """Return R0, which does not depend on the phase of the pulse. Here that is at t = 0."""
    height = -np.log(1 - coverage) / (width * np.sqrt(2 * np.pi))

    def rates(t, x):
        distance = period / np.pi * np.sin(np.pi * t / period)
        vaccination = height * np.exp(-((distance / width) ** 2) / 2)
        return [m * (1 - x[0]) - vaccination * x[0], x[0]]

    def after_period(susceptible):
        """Return S after one period, and its integral."""
        x = [susceptible, 0]
        for span in pairwise([-period / 2, -10 * width, 0, 10 * width, period / 2]):
            x = solve_ivp(rates, span, x, "DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
        return x

    offset = after_period(0)[0]
    slope = after_period(1)[0] - offset
    return beta * after_period(offset / (1 - slope))[1] / period / (m + g)


if __name__ == "__main__":
    for width, period in product([0.00274, 0.0005], [1, 2.2]):
        print(f"w = {width}, T = {period}: R0 = {r0(width, period):.8f}")
