"""Find a cycle in one run's recorded steps, from its returns to a Poincaré section."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.integrate import thresholds
from epiphase.integrate.components import UNSCALED
from epiphase.integrate.record import NODES
from epiphase.integrate.steps import Steps, highest, integral_to, integrals, powers, root, value_at

#: A cycle may cross its section up to this many times.
_MOST_RETURNS = 64
#: An unforced cycle must be this many tolerances wide, or it could be noise about a rest point.
_LEAST_WIDTH = 100.0
#: A shorter lag that closes within this many tolerances is the period: the run is still flipping
#: about that cycle as it converges.
_FLIP = 10.0
#: States are compared on the scale of their own range, or of this share of their component's.
_MEMBER_SHARE = 1e-6
#: A member that stays below this share of its component has died out, unless something feeds it.
_FADED = 1e-10
#: An accumulator whose net change is this share of all its movement is going one way.
_ONE_WAY = 0.1
#: With delays the past is part of the state, and a lone compartment is the same at every return.
#: So returns are also compared at these shares of the way back to the return before.
_LOOKS_BACK = np.array([0.27, 0.62])


@dataclass(frozen=True)
class Subject:
    """What is known of a run besides its steps. Arrays are over the compartments' states."""

    #: The period of the forcing, or NaN.
    period: float
    population: float
    peak: Floats
    component: Integers
    accumulators: Booleans
    infected: Booleans
    has_delays: bool


@dataclass(frozen=True)
class PoincareReturns:
    """A stretch of a run: one cycle if it closes, and otherwise all that was recorded."""

    closes: bool
    duration: float
    #: The mean time between returns to the section, or NaN if there were too few.
    return_time: float
    #: The mean of each state; 0 for those that die out, and infinite for an accumulator that grows.
    mean: Floats
    prevalence: tuple[float, float]
    is_steady: bool
    #: Each component's change of log_size for a unit of time, where it is dying out; else NaN.
    decay: Floats
    #: The state and value that define the section, and (return, coordinate) on it.
    section: tuple[int, float]
    returns: Floats
    #: What each coordinate's differences are multiplied by; 0 for those that do not count.
    weights: Floats

    def repeats(self, earlier: PoincareReturns, tolerance: float) -> bool:
        """Whether this is the cycle seen earlier, and what dies out falls as fast as it did."""
        if not (self.closes and earlier.closes and self.section == earlier.section):
            return False
        distance = (np.abs(self.returns - earlier.returns[-1]) * self.weights).max(axis=1).min()
        falling = ~np.isnan(self.decay)
        return bool(distance <= tolerance and (self.decay <= 0.9 * earlier.decay)[falling].all())


def motion_of(
    steps: Steps, subject: Subject, earlier: PoincareReturns | None, tolerance: float
) -> PoincareReturns:
    gone = np.log(subject.population + 1e-300) + thresholds.VANISHED_LOG_SHARE
    highest_log_size = steps.log_sizes.max(axis=(0, 1))
    low = highest_log_size < gone + thresholds.VANISHING_LOG_SHARE - thresholds.VANISHED_LOG_SHARE
    log_sizes = np.where(
        highest_log_size == thresholds.EMPTY, 0.0, np.maximum(steps.log_sizes, -1e100)
    )
    columns = np.concatenate([steps.states, log_sizes], axis=2)
    spans = np.ptp(columns, axis=(0, 1))
    weights = _weights(steps, subject, spans[len(subject.peak) :], highest_log_size)
    counted = ~np.concatenate(
        [np.append(low, False)[subject.component] | subject.accumulators, low]
    )
    widths = (spans * weights * counted)[: len(subject.peak)]

    section = (-1, 0.0)
    if subject.period > 0:
        periods = steps.times[-1] / subject.period
        at = np.flatnonzero(np.abs(periods - np.round(periods)) <= 1e-12 * periods)
        at = at[np.diff(np.round(periods[at]), prepend=-1) > 0]
        share = np.ones(len(at))
    else:
        section = _section(steps.states, widths, earlier)
        at, share = _crossings(steps.states[..., section[0]] - section[1])
    returns = value_at(powers(columns[:, at]), share[:, None])
    times = steps.times[0, at] + share * (steps.times[-1, at] - steps.times[0, at])
    copies = 1
    if subject.has_delays and not subject.period > 0:
        returns = np.hstack([returns[1:], *_before_returns(steps, columns, times)])
        copies += len(_LOOKS_BACK)

    lag = _lag(returns * np.tile(weights * counted, copies), tolerance)
    if not subject.period > 0 and widths.max() < _LEAST_WIDTH * tolerance:
        lag = 0
    first, last = ((at[i], share[i]) for i in (-1 - lag, -1)) if lag else ((0, 0.0), (-1, 1.0))
    begun, ended = (_point(steps, columns, *end) for end in (first, last))
    duration, change = ended[0] - begun[0], ended[1] - begun[1]

    log_size_change = (change * weights)[len(subject.peak) :]
    dying = low & ((log_size_change < -tolerance) | (highest_log_size < gone))
    rising = low & (log_size_change > tolerance)
    decay = np.where(log_size_change < -tolerance, change[len(subject.peak) :] / duration, 0.0)
    dead = np.append(dying, False)[subject.component]

    mean = np.where(dead | _faded(steps, subject, weights), 0.0, (ended[2] - begun[2]) / duration)
    tallied = (change * weights)[: len(mean)] * ended[0] / duration
    stretch = steps.states[:, first[0] : last[0] + 1 or None]
    # An accumulator may also rise and fall for ever, as R does in R' = I - delayed(I, f).
    travelled = np.abs(stretch[-1] - stretch[0]).sum(axis=0)
    drifts = np.abs(change[: len(mean)]) > _ONE_WAY * travelled
    drifts |= bool(lag) & (np.abs(change * weights)[: len(mean)] > _FLIP * tolerance)
    counting = subject.accumulators & drifts & (np.abs(tallied) > tolerance)
    prevalence = stretch[..., subject.infected & ~dead].sum(axis=2)
    with np.errstate(all="ignore"):
        least = 1 / highest(1 / prevalence)[0].max() if prevalence.min() > 0 else prevalence.min()
    return PoincareReturns(
        closes=bool(lag) and not rising.any(),
        duration=duration,
        return_time=(times[-1] - times[0]) / (len(at) - 1) if len(at) > 2 else np.nan,
        mean=np.where(counting, np.copysign(np.inf, tallied), mean),
        prevalence=(least, highest(prevalence)[0].max()),
        is_steady=widths.max() <= 0.1 * tolerance,
        decay=np.where(dying, decay, np.nan),
        section=section,
        returns=returns[-max(lag, 1) :],
        weights=np.tile(weights * ~np.concatenate([dead | subject.accumulators, dying]), copies),
    )


def _weights(steps: Steps, subject: Subject, spans: Floats, highest_log_size: Floats) -> Floats:
    """A trough's log_share is known only to a relative error, so a log_size is weighed by its range."""
    plain = thresholds.PEAK_SHARE * subject.peak + thresholds.POPULATION_SHARE * subject.population
    member = _MEMBER_SHARE * np.append(np.exp(highest_log_size), 0.0)[subject.component]
    sizes = np.abs(steps.states).max(axis=(0, 1)) + np.where(
        subject.component == UNSCALED, plain, member
    )
    return 1 / np.concatenate([sizes + 1e-300, np.maximum(spans, 1.0)])


def _faded(steps: Steps, subject: Subject, weights: Floats) -> Booleans:
    relative = np.abs(steps.states).max(axis=(0, 1)) * weights[: len(subject.peak)]
    return relative < np.where(subject.component == UNSCALED, _FADED * 1e3, _FADED / _MEMBER_SHARE)


def _section(states: Floats, widths: Floats, earlier: PoincareReturns | None) -> tuple[int, float]:
    """The earlier cycle's, while it is still well crossed; else the middle of the widest state."""
    recent = states[:, states.shape[1] // 2 :]
    if earlier is not None and earlier.closes:
        column, value = earlier.section
        margin = 0.25 * np.ptp(recent[..., column])
        if recent[..., column].min() + margin < value < recent[..., column].max() - margin:
            return earlier.section
    column = int(widths.argmax())
    return column, float(recent[..., column].min() + recent[..., column].max()) / 2


def _crossings(signal: Floats) -> tuple[Integers, Floats]:
    """The steps in which the signal rises through zero, and where within them."""
    flat = np.append(signal[:-1].T, signal[-1, -1])
    at, node = np.divmod(np.flatnonzero((flat[:-1] < 0) & (flat[1:] >= 0)), len(NODES) - 1)
    return at, root(powers(signal[:, at]), (NODES[node] + NODES[node + 1]) / 2)


def _before_returns(steps: Steps, columns: Floats, times: Floats) -> Floats:
    """(look, return, coordinate), for each return but the first."""
    moments = times[1:] - _LOOKS_BACK[:, None] * np.diff(times)
    at = np.searchsorted(steps.times[-1], moments)
    share = (moments - steps.times[0, at]) / (steps.times[-1, at] - steps.times[0, at])
    return value_at(powers(columns[:, at]), share[..., None])


def _lag(returns: Floats, tolerance: float) -> int:
    """After how many returns the run repeats itself, twice in a row; 0 if it does not."""
    lags = np.arange(1, min(_MOST_RETURNS, (len(returns) - 1) // 2) + 1)
    if not lags.size:
        return 0
    gaps = np.maximum(
        np.abs(returns[-1] - returns[-1 - lags]).max(axis=1),
        np.abs(returns[-1 - lags] - returns[-1 - 2 * lags]).max(axis=1),
    )
    return int(lags[gaps <= _FLIP * tolerance][0]) if (gaps <= tolerance).any() else 0


def _point(steps: Steps, columns: Floats, at: int, share: float) -> tuple[float, Floats, Floats]:
    """The time, the coordinates, and the states' integrals since the first step."""
    t, length = steps.times[0, at], steps.times[-1, at] - steps.times[0, at]
    s = np.array(share)
    before = integrals(steps.times[:, :at], steps.states[:, :at]).sum(axis=0)
    within = length * integral_to(powers(steps.states[:, at]), s)
    return t + share * length, value_at(powers(columns[:, at]), s), before + within
