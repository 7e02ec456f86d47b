"""The largest Lyapunov exponent, from a twin run that is kept close (Benettin and others 1980)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.advance import advance
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.thresholds import EMPTY
from epiphase.observe.perturb import nudge

#: The twin's distance is small enough to be linear, and far above the errors at this tolerance.
_DISTANCE, _RTOL = 1e-4, 1e-9
#: The twins must part by this many factors of e in each of several stretches of so many
#: oscillations. Shear, as on a torus, parts them in proportion to time, and fails the later ones.
_GROWTH, _STRETCHES, _OSCILLATIONS = 4.0, 4, 200
#: Errors can part twins too, as when a state comes nearer to a bound than a float can tell. So a
#: twin that differs only in its tolerance may add at most this to the growth of one stretch.
_NOISE, _TIGHTER = 1.0, 0.3
#: The steps that one oscillation may take.
_ALLOWANCE = 20_000


def lyapunov_exponent(
    runs: Runs, pace: Floats, dying: Booleans, settings: SolverSettings
) -> Floats:
    """The exponent where it is clearly positive, else NaN. The runs themselves are not moved.

    `pace` is the time of an oscillation. The `dying` strands are left out of the distance.
    """
    settings = replace(settings, rtol=min(settings.rtol, _RTOL))
    exponent = np.full(runs.count, np.nan)
    chosen = np.arange(runs.count)
    base, twin = runs.take(chosen), runs.take(chosen)
    nudge(twin, 2 * np.pi / pace, _DISTANCE)
    total = np.zeros(runs.count)
    for _ in range(_STRETCHES):
        growth = np.zeros(base.count)
        for _ in range(_OSCILLATIONS):
            both = base.take(np.tile(np.arange(base.count), 2))
            both.data[:, base.count :] = twin.data
            both.until = both.t + np.tile(pace[chosen], 2)
            both.allowance = np.where(np.tile(np.isnan(growth), 2), 0, both.steps + _ALLOWANCE)
            advance(both, settings)
            base.data[:], twin.data[:] = np.split(both.data, 2, axis=1)
            arrived = (base.status == Status.ARRIVED) & (twin.status == Status.ARRIVED)
            growth += np.where(arrived, _pull_back(base, twin, dying[:, chosen]), np.nan)
        total[chosen] += growth
        parting = np.flatnonzero(growth >= _GROWTH)
        if not parting.size:
            return exponent
        chosen, base, twin = chosen[parting], base.take(parting), twin.take(parting)
    chosen = chosen[_noise(base, pace[chosen], dying[:, chosen], settings) <= _NOISE]
    exponent[chosen] = total[chosen] / (_STRETCHES * _OSCILLATIONS * pace[chosen])
    return exponent


def _noise(base: Runs, pace: Floats, dying: Booleans, settings: SolverSettings) -> Floats:
    """How far the errors of two oscillations exceed the twins' distance, summed as logarithms."""
    tighter = replace(settings, rtol=_TIGHTER * settings.rtol)
    noise = np.zeros(base.count)
    # An error made in a trough shows only in the next oscillation.
    for _ in range(_OSCILLATIONS // 2):
        base.until, base.allowance = base.t + 2 * pace, base.steps + 2 * _ALLOWANCE
        twin = base.take(np.arange(base.count))
        advance(base, settings)
        advance(twin, tighter)
        arrived = (base.status == Status.ARRIVED) & (twin.status == Status.ARRIVED)
        noise += np.where(arrived, np.fmax(_pull_back(base, twin, dying), 0.0), np.inf)
    return noise


def _pull_back(base: Runs, twin: Runs, dying: Booleans) -> Floats:
    """Return the twin to its set distance, and give the logarithm of how far it had gone."""
    strands = base.strands
    ignored = strands.by_state(dying | (base.level == EMPTY), False) | strands.tallies[:, None]
    with np.errstate(all="ignore"):
        moved = twin.state * strands.by_state(np.exp(twin.offset - base.offset), 1.0)
        difference = np.where(ignored, 0.0, moved - base.state)
        # In a trough the level, and not the value, is what is known to the tolerance.
        size = strands.largest(base.state) * np.maximum(-base.depth(), 1.0)
        floor = np.where(strands.fertile[:, None], 1e-300, base.error_floor(base.state))
        scale = np.abs(base.state) + floor + strands.by_state(size, 0.0)
        ratio = np.abs(difference / scale).max(axis=0) / _DISTANCE
        state = base.state + difference / ratio
        twin.data[:] = base.data
        twin.move_to(np.where(base.state > 0, np.abs(state), state))
        return np.where(ratio > 0, np.log(ratio), np.nan)
