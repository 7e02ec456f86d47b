"""The largest Lyapunov exponent, by the two-trajectory method of Benettin and others (1980).

A second trajectory starts at the distance d0 from the run. After each oscillation its distance d
is measured, and it is pulled back to d0 along the same direction. Over a time T,

    exponent = sum of log(d / d0) / T.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.advance import advance
from epiphase.integrate.perturb import perturb
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.thresholds import EMPTY

#: d0 is small enough to be linear, and far above the errors at this tolerance.
_DISTANCE, _RTOL = 1e-4, 1e-9
#: The two must part by this many factors of e in each of several stretches of so many
#: oscillations. Shear, as on a torus, parts them in proportion to time, and fails the later ones.
_GROWTH, _STRETCHES, _OSCILLATIONS = 4.0, 4, 200
#: Errors can part them too, as when a state comes nearer to a bound than a float can tell. So a
#: trajectory that differs only in its tolerance may add at most this to the growth of one stretch.
_NOISE, _TIGHTER = 1.0, 0.3
#: The steps that one oscillation may take.
_STEP_LIMIT = 20_000


def lyapunov_exponent(
    runs: Runs, return_time: Floats, dying: Booleans, settings: SolverSettings
) -> Floats:
    """The exponent where it is clearly positive, and otherwise NaN. The runs are not moved.

    `return_time` is the time of an oscillation. The distance leaves out the `dying` components.
    """
    settings = replace(settings, rtol=min(settings.rtol, _RTOL))
    exponent = np.full(runs.count, np.nan)
    chosen = np.arange(runs.count)
    base, perturbed = runs.take(chosen), runs.take(chosen)
    perturb(perturbed, 2 * np.pi / return_time, _DISTANCE)
    total = np.zeros(runs.count)
    for _ in range(_STRETCHES):
        growth, put_off = np.zeros(base.count), np.zeros(base.count, np.bool_)
        for _ in range(_OSCILLATIONS):
            both = base.take(np.tile(np.arange(base.count), 2))
            both.data[:, base.count :] = perturbed.data
            both.until = both.t + np.tile(return_time[chosen], 2)
            both.step_limit = np.where(np.tile(np.isnan(growth), 2), 0, both.steps + _STEP_LIMIT)
            advance(both, settings)
            base.data[:], perturbed.data[:] = np.split(both.data, 2, axis=1)
            arrived = (base.status == Status.ARRIVED) & (perturbed.status == Status.ARRIVED)
            # While only one of the two has passed an event, their distance is the size of its jump.
            put_off = ~put_off & (base.firings != perturbed.firings).any(axis=0)
            waiting = perturbed.data[:, put_off]
            parted = np.where(put_off, 0.0, _pull_back(base, perturbed, dying[:, chosen]))
            perturbed.data[:, put_off] = waiting
            growth += np.where(arrived, parted, np.nan)
        total[chosen] += growth
        parting = np.flatnonzero(growth >= _GROWTH)
        if not parting.size:
            return exponent
        chosen, base, perturbed = chosen[parting], base.take(parting), perturbed.take(parting)
    chosen = chosen[_noise(base, return_time[chosen], dying[:, chosen], settings) <= _NOISE]
    exponent[chosen] = total[chosen] / (_STRETCHES * _OSCILLATIONS * return_time[chosen])
    return exponent


def _noise(base: Runs, return_time: Floats, dying: Booleans, settings: SolverSettings) -> Floats:
    """The sum of log(d / d0), where positive, for a trajectory that differs only in tolerance."""
    tighter = replace(settings, rtol=_TIGHTER * settings.rtol)
    noise = np.zeros(base.count)
    # An error made in a trough shows only in the next oscillation.
    for _ in range(_OSCILLATIONS // 2):
        base.until, base.step_limit = base.t + 2 * return_time, base.steps + 2 * _STEP_LIMIT
        perturbed = base.take(np.arange(base.count))
        advance(base, settings)
        advance(perturbed, tighter)
        arrived = (base.status == Status.ARRIVED) & (perturbed.status == Status.ARRIVED)
        noise += np.where(arrived, np.fmax(_pull_back(base, perturbed, dying), 0.0), np.inf)
    return noise


def _pull_back(base: Runs, perturbed: Runs, dying: Booleans) -> Floats:
    """Return log(d / d0), and move the `perturbed` trajectory back to the distance d0."""
    components = base.components
    ignored = (
        components.by_state(dying | (base.log_size == EMPTY), False)
        | components.accumulators[:, None]
    )
    with np.errstate(all="ignore"):
        moved = perturbed.state * components.by_state(
            np.exp(perturbed.log_scale - base.log_scale), 1.0
        )
        difference = np.where(ignored, 0.0, moved - base.state)
        # In a trough the log size, and not the value, is what is known to the tolerance.
        size = components.largest(base.state) * np.maximum(-base.log_share(), 1.0)
        # How deep a species that breeds falls decides when it returns, so it has no floor.
        floor = np.where(components.self_reproducing[:, None], 1e-300, base.error_floor(base.state))
        scale = np.abs(base.state) + floor + components.by_state(size, 0.0)
        ratio = np.abs(difference / scale).max(axis=0) / _DISTANCE
        state = base.state + difference / ratio
        perturbed.data[:] = base.data
        perturbed.move_to(np.where(base.state > 0, np.abs(state), state))
        return np.where(ratio > 0, np.log(ratio), np.nan)
