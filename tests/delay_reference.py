"""Two solvers of delay equations that share nothing with the project's delay lines."""

from bisect import bisect_left

import numpy as np
from scipy.integrate import solve_ivp


def method_of_steps(rates, delays, start, times, history=None):
    """y' = rates(y, y(t - delay), ...) for one delay or several. Returns (time, state)."""
    state, delays = np.array(start, float), np.atleast_1d(delays)
    pieces, edges = [history or (lambda t: np.array(start, float))], [0.0]

    def past(t):
        return pieces[bisect_left(edges, t)](t)

    while edges[-1] < times[-1]:
        # The far end is read from just inside, since a history may jump at t = 0.
        def slope(t, y):
            return rates(y, *(past(min(t - delay, edges[-1] - 1e-13)) for delay in delays))

        span = (edges[-1], edges[-1] + delays.min())
        piece = solve_ivp(slope, span, state, "DOP853", rtol=1e-11, atol=1e-30, dense_output=True)
        pieces.append(piece.sol)
        edges.append(span[1])
        state = piece.y[:, -1]
    return np.array([past(t) if t > 0 else start for t in times])


def error_beside(reference, found):
    """The largest relative error, where small values count as a hundredth of their peak."""
    size = np.maximum(np.abs(reference), 0.01 * np.abs(reference).max(axis=0))
    return (np.abs(found - reference) / size).max()


def product_integration(rates, of, cumulatives, history, times, step=0.02, memory=60.0):
    """y' = rates(y, d), where d[i] is the past of of(y)[i] weighted by a kernel.

    `cumulatives[i](r)` is that kernel's integral up to r, and `history(t)` is y for t <= 0. This is
    the trapezoidal rule with the past linear between steps, and one Richardson extrapolation.
    """
    coarse, fine = (
        _trapezoidal(rates, of, cumulatives, history, times, h, round((memory + times[-1]) / h))
        for h in (step, step / 2)
    )
    return (4 * fine - coarse) / 3


def _trapezoidal(rates, of, cumulatives, history, times, h, cells):
    nodes, shares = np.polynomial.legendre.leggauss(12)
    ages = h * (np.arange(cells)[:, None] + (1 + nodes) / 2)
    means = [
        np.r_[0, cumulative(ages) @ shares / 2, cumulative(1e12)] for cumulative in cumulatives
    ]
    weights = np.diff(means)[:, ::-1].copy()

    steps = round(times[-1] / h)
    past = np.zeros((len(weights), cells + steps + 1))
    past[:, : cells + 1] = of(history(h * np.arange(-cells, 1)))
    states = [history(np.zeros(1))[:, 0]]
    slope = rates(states[0], (weights * past[:, : cells + 1]).sum(axis=1))
    for n in range(1, steps + 1):
        earlier = np.einsum("ij,ij->i", weights[:, :-1], past[:, n : n + cells])
        state = states[-1] + h * slope
        for _ in range(2):
            later = rates(state, earlier + weights[:, -1] * of(state))
            state = states[-1] + h * (slope + later) / 2
        states.append(state)
        past[:, n + cells], slope = of(state), later
    return np.array(states)[np.round(times / h).astype(int)]
