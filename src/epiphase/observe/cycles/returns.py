"""A run's returns to a Poincaré section, and the number of them after which it repeats.

Under periodic forcing the section is stroboscopic: the returns are at whole periods. Otherwise it
is a plane of the state with the widest weighted range, through the middle of that state's range in
the record's second half. Upward crossings are found on the steps' interpolants.

With x_0 the last return, x_1 the one before, and so on, the run *repeats with the lag m* if

    d(x_0, x_m) <= tolerance  and  d(x_m, x_2m) <= tolerance,

in the distance d of `coordinates`, without the accumulators and the vanishing components. Once any
lag passes, the least that passes within `FLIP` times the tolerance is taken.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.integrate.record import NODES
from epiphase.integrate.steps import Steps, powers, root, value_at
from epiphase.observe.cycles.coordinates import Coordinates, RunFacts

#: A cycle may cross its section up to this many times.
MOST_RETURNS = 64
#: An unforced cycle must be this many tolerances wide, or it could be noise about an equilibrium.
LEAST_WIDTH = 100.0
#: A shorter lag that closes within this many tolerances is the period: with a Floquet multiplier
#: near -1, the run alternates about that cycle as it converges.
FLIP = 10.0
#: With delays the past is part of the state, and a lone compartment is the same at every return.
#: So it is under forcing with no common period, whose phases are part of the state. Returns are
#: then also compared at these shares of the way back to the return before.
_LOOKS_BACK = np.array([0.27, 0.62])
#: Forcing with no common period is sampled at this phase of its longest cycle, where no pulse is.
_ODD_PHASE = 0.381966


class Section(NamedTuple):
    """The plane on which a state has a value."""

    state: int
    value: float


STROBOSCOPIC = Section(-1, 0.0)


@dataclass(frozen=True)
class PoincareReturns:
    section: Section
    #: The step in which each return falls, the share of that step at it, and its time.
    steps: Integers
    shares: Floats
    times: Floats
    #: (return, look, coordinate). The first look is at the return itself, and any others before it.
    points: Floats
    #: The lag with which the run repeats, or 0.
    lag: int

    @property
    def mean_return_time(self) -> float:
        """NaN if there are too few returns."""
        count = len(self.times)
        return (self.times[-1] - self.times[0]) / (count - 1) if count > 2 else np.nan


def poincare_returns(
    steps: Steps, run: RunFacts, coordinates: Coordinates, earlier: Section | None, tolerance: float
) -> PoincareReturns:
    """The returns in one record. `earlier` is the section of a cycle that was seen before."""
    section = STROBOSCOPIC if run.is_forced else _section(steps.states, coordinates.widths, earlier)
    at, share, times = crossings(steps, run, section)
    points = value_at(powers(coordinates.values[:, at]), share[:, None])[:, None]
    if run.is_recurrent or (run.has_delays and not run.is_forced):
        points = np.hstack([points[1:], _before_returns(steps, coordinates.values, times)])
    is_wide = run.is_forced or not coordinates.widths.max() < LEAST_WIDTH * tolerance
    lag = _lag(points * coordinates.search_weights, tolerance) if is_wide else 0
    return PoincareReturns(section, at, share, times, points, lag)


def crossings(steps: Steps, run: RunFacts, section: Section) -> tuple[Integers, Floats, Floats]:
    """The step in which each return falls, the share of that step at it, and its time."""
    if section != STROBOSCOPIC:
        rising = _crossings_with_jumps if run.has_events else _crossings
        at, share = rising(steps.states[..., section.state] - section.value)
    elif run.is_forced:
        at, share = _whole_periods(steps, run.period)
    else:
        first, last = np.floor(steps.times[[0, -1], [0, -1]] / run.longest_cycle - _ODD_PHASE)
        at, share = _located(steps, (np.arange(first, last) + 1 + _ODD_PHASE) * run.longest_cycle)
    return at, share, steps.times[0, at] + share * (steps.times[-1, at] - steps.times[0, at])


def _located(steps: Steps, moments: Floats) -> tuple[Integers, Floats]:
    """The step in which each of these times falls, and the share of that step at it."""
    at = np.searchsorted(steps.times[-1, :-1], moments)
    return at, (moments - steps.times[0, at]) / (steps.times[-1, at] - steps.times[0, at])


def _whole_periods(steps: Steps, period: float) -> tuple[Integers, Floats]:
    """The steps that end on a whole number of periods, as the engines make one step do."""
    periods = steps.times[-1] / period
    at = np.flatnonzero(np.abs(periods - np.round(periods)) <= 1e-12 * periods)
    at = at[np.diff(np.round(periods[at]), prepend=-1) > 0]
    return at, np.ones(len(at))


def _section(states: Floats, widths: Floats, earlier: Section | None) -> Section:
    """The earlier section while it is still well crossed, or else the widest state's middle."""
    recent = states[:, states.shape[1] // 2 :]
    if earlier is not None:
        own = recent[..., earlier.state]
        margin = 0.25 * np.ptp(own)
        if own.min() + margin < earlier.value < own.max() - margin:
            return earlier
    widest = int(widths.argmax())
    return Section(widest, float(recent[..., widest].min() + recent[..., widest].max()) / 2)


def _crossings(signal: Floats) -> tuple[Integers, Floats]:
    """The steps in which a (node, step) signal rises through zero, and where within them."""
    flat = np.append(signal[:-1].T, signal[-1, -1])
    at, node = np.divmod(np.flatnonzero((flat[:-1] < 0) & (flat[1:] >= 0)), len(NODES) - 1)
    return at, root(powers(signal[:, at]), (NODES[node] + NODES[node + 1]) / 2)


def _crossings_with_jumps(signal: Floats) -> tuple[Integers, Floats]:
    """The same where steps need not join. A jump through zero gives the moment before it."""
    flat = signal.T.ravel()
    at, node = np.divmod(np.flatnonzero((flat[:-1] < 0) & (flat[1:] >= 0)), len(NODES))
    after = np.minimum(node + 1, len(NODES) - 1)
    within = root(powers(signal[:, at]), (NODES[node] + NODES[after]) / 2)
    return at, np.where(node == after, 1.0, within)


def _before_returns(steps: Steps, values: Floats, times: Floats) -> Floats:
    """(return, look, coordinate), for each return but the first."""
    at, share = _located(steps, times[1:, None] - _LOOKS_BACK * np.diff(times)[:, None])
    return value_at(powers(values[:, at]), share[..., None])


def _lag(weighted: Floats, tolerance: float) -> int:
    """If any lag repeats within the tolerance, the least that does within `FLIP` times that."""
    lags = np.arange(1, min(MOST_RETURNS, (len(weighted) - 1) // 2) + 1)
    if not lags.size:
        return 0
    gaps = np.maximum(
        np.abs(weighted[-1] - weighted[-1 - lags]).max(axis=(1, 2)),
        np.abs(weighted[-1 - lags] - weighted[-1 - 2 * lags]).max(axis=(1, 2)),
    )
    return int(lags[gaps <= FLIP * tolerance][0]) if (gaps <= tolerance).any() else 0
