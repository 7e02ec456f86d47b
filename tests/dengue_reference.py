"""Lyapunov exponents of two equal dengue strains with enhancement, sharing no code with epiphase.

Run this file to print the exponent and the deepest trough from 16 unequal starts. It uses the
classical Runge-Kutta method on the logarithms of the infected, and Benettin's two trajectories.
"""

from math import exp

import numba
import numpy as np

BETA, PHI, MU, SIGMA = 200.0, 2.5, 0.02, 100.0


@numba.njit
def rates(y, out):
    """The states are S, r1, r2 and the logarithms of x1, x2, x12, x21."""
    S, r1, r2 = y[0], y[1], y[2]
    x1, x2, q1, q2 = exp(y[3]), exp(y[4]), exp(y[6] - y[3]), exp(y[5] - y[4])
    a1, a2 = BETA * (1 + PHI * q1), BETA * (1 + PHI * q2)
    out[0] = MU - S * (a1 * x1 + a2 * x2 + MU)
    out[1] = SIGMA * x1 - r1 * (a2 * x2 + MU)
    out[2] = SIGMA * x2 - r2 * (a1 * x1 + MU)
    out[3], out[4] = S * a1 - SIGMA - MU, S * a2 - SIGMA - MU
    out[5], out[6] = r1 * a2 / q2 - SIGMA - MU, r2 * a1 / q1 - SIGMA - MU


@numba.njit
def advance(y, years, step=0.002):
    """Return the state after so many years, and the least log x1 on the way."""
    y, stage, k, lowest = y.copy(), y.copy(), np.zeros((4, 7)), 0.0
    for _ in range(round(years / step)):
        rates(y, k[0])
        for number, share in enumerate((0.5, 0.5, 1.0)):
            for i in range(7):
                stage[i] = y[i] + share * step * k[number, i]
            rates(stage, k[number + 1])
        for i in range(7):
            y[i] += step / 6 * (k[0, i] + 2 * k[1, i] + 2 * k[2, i] + k[3, i])
        lowest = min(lowest, y[3])
    return y, lowest


def exponent(y, years=50.0, stretches=50, distance=1e-7):
    other, growths, lowest = y + distance, [], 0.0
    for _ in range(stretches):
        (y, low), (other, _) = advance(y, years), advance(other, years)
        ratio = np.abs(other - y).max() / distance
        other, lowest = y + (other - y) / ratio, min(lowest, low)
        growths.append(np.log(ratio) / years)
    return np.mean(growths[5:]), lowest / np.log(10)


if __name__ == "__main__":
    for share in (1e-4, 0.5):
        for gap in (1e-12, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.3):
            infected = np.log(share / 4 * np.array([1 + gap, 1 - gap, 1, 1]))
            state = advance(np.array([1 - share, 0, 0, *infected]), 1.0, 1e-4)[0]
            found, trough = exponent(advance(state, 4000.0)[0])
            print(f"share {share:g}, gap {gap:g}: exponent {found:.4f}, trough 1e{trough:.0f}")
