"""What a solution does in the long run, by SciPy alone.

A script of this folder has `SWEEP`, the values of each swept name, and `reference`, which takes
one value of each and returns R0 and, for each start, a result of one of the functions below.
"""

import numpy as np
from scipy.integrate import solve_ivp

#: Infection below this share of the largest compartment at the start has died out.
EXTINCT = 1e-14
#: States this close, relative to that compartment, are the same.
SAME = 1e-8
LONGEST_CYCLE = 8


def solve(rates, span, x, **options):
    return solve_ivp(rates, span, x, "DOP853", rtol=1e-11, atol=1e-30, **options)


def with_mean(rates, span, x):
    """Return the state at the end of `span`, and the mean state over it."""
    size = len(x)
    both = solve(lambda t, y: [*rates(t, y[:size]), *y[:size]], span, [*x, *x]).y[:, -1]
    return both[:size], (both[size:] - x) / (span[1] - span[0])


def result(start, infected, mean, period=None):
    limit = dict(zip(start, map(float, mean), strict=True))
    share = sum(abs(limit[name]) for name in infected) / max(start.values())
    if share < EXTINCT:
        return {"outcome": "disease_free", "limit": limit | dict.fromkeys(infected, 0.0)}
    if share < 100 * SAME:
        raise RuntimeError("infection may still be dying out, so the run must be longer")
    if period is None:
        return {"outcome": "endemic", "limit": limit}
    return {"outcome": "periodic", "limit": limit, "period": float(period)}


def attractor(rates, x, end):
    """Return a state on the attractor reached by the time `end`, and its period or None.

    A cycle's period is the time between peaks of the first compartment at which the state repeats.
    """

    def peak(t, y):
        return rates(t, y)[0]

    peak.direction = -1
    close = SAME * max(x)
    x = solve(rates, (0, end), x).y[:, -1]
    if np.ptp(solve(rates, (0, end / 5), x).y, axis=1).max() < close:
        return x, None
    tail = solve(rates, (0, end / 5), x, events=peak)
    (times,), (states,) = tail.t_events, tail.y_events
    for turns in range(1, min(len(times), LONGEST_CYCLE + 1)):
        if np.abs(states[turns] - states[0]).max() < 1e-6 * np.ptp(tail.y, axis=1).max():
            return states[0], times[turns] - times[0]
    raise RuntimeError(f"neither at rest nor on a cycle by t = {end}")


def unforced(rates, start, infected, end):
    x, period = attractor(rates, list(start.values()), end)
    return result(start, infected, with_mean(rates, (0, period), x)[1] if period else x, period)


def forced_cycle(rates, x, period, turns, jump=lambda x: x):
    """Return the state after `turns` periods, the periods in its cycle, and the mean over them."""
    states, means = [np.array(x, float)], []
    for _ in range(turns):
        end, mean = with_mean(rates, (0, period), states[-1])
        states.append(np.array(jump(end)))
        means.append(mean)
    for count in range(1, LONGEST_CYCLE + 1):
        if np.abs(states[-1] - states[-1 - count]).max() < SAME * max(x):
            return states[-1], count, np.mean(means[-count:], axis=0)
    raise RuntimeError(f"no cycle after {turns} periods")


def forced(rates, start, infected, period, turns, jump=lambda x: x):
    _, count, mean = forced_cycle(rates, list(start.values()), period, turns, jump)
    return result(start, infected, mean, count * period)
