"""The limiting share infected in an SIRS model whose population grows, by SciPy alone.

With standard incidence the shares obey equations of their own: for X' = f(X) and N = S + I + R,
x = X / N has x' = f(x) - x sum(f(x)). These are integrated until they are at rest.
"""

import numpy as np
from scipy.integrate import solve_ivp


def infected_share(transmission, b=0.04, d=0.02, epsilon=0.2, c=0.3, e=0.1):
    def rates(t, x):
        s, i, r = x
        cases = transmission * s * i / x.sum()
        change = np.array(
            [
                b * x.sum() - d * s - cases + e * r,
                cases - (d + epsilon + c) * i,
                c * i - (d + e) * r,
            ]
        )
        return change - x * change.sum() / x.sum()

    run = solve_ivp(rates, (0, 5000), [0.99, 0.01, 0], "DOP853", rtol=1e-12, atol=1e-15)
    return max(run.y[1, -1], 0)


if __name__ == "__main__":
    for transmission in (0.3, 0.6, 1):
        print(f"lambda = {transmission}: infected share {infected_share(transmission):.8f}")
