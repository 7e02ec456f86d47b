"""R0 of an SEIR model of measles with school terms, by SciPy alone.

Without infection S = 1, and (E, I) obeys a linear equation that is constant in each term and each
holiday. A year's monodromy matrix is therefore a product of matrix exponentials. R0 is b0 over the
value of b0 at which the spectral radius of that matrix is 1.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

#: The days on which a holiday and a term begin in turn, through one year.
CALENDAR = [-9, 6, 100, 115, 200, 251, 300, 307, 356]


def r0(b0, b1=0.25, mu=0.02 / 365, sigma=1 / 8, gamma=1 / 5):
    def log_multiplier(contacts):
        monodromy = np.eye(2)
        for piece, (begin, end) in enumerate(pairwise(CALENDAR)):
            beta = contacts * (1 + b1 if piece % 2 else 1 - b1)
            rates = np.array([[-sigma - mu, beta], [sigma, -gamma - mu]])
            monodromy = expm((end - begin) * rates) @ monodromy
        return np.log(np.abs(np.linalg.eigvals(monodromy)).max())

    return b0 / brentq(log_multiplier, gamma / 2, 2 * gamma, xtol=1e-14)


if __name__ == "__main__":
    print(f"R0 = {r0(1):.8f} b0")
