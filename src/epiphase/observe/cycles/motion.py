"""What a run does over its last cycle, or over its whole record if it has not repeated.

The search for returns leaves out the vanishing components. They are judged here, by the change of
their log sizes over the cycle: that change is the logarithm of their Floquet multiplier. A cycle on
which one of them rises is being invaded, and does not count as closed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.integrate.components import UNSCALED
from epiphase.integrate.steps import Steps, highest, integral_to, integrals, powers, value_at
from epiphase.integrate.thresholds import PEAK_SHARE
from epiphase.observe.cycles.coordinates import MEMBER_SHARE, Coordinates, RunFacts
from epiphase.observe.cycles.returns import FLIP, PoincareReturns, poincare_returns

#: A member that stays below this share of its component has died out, unless something feeds it.
_FADED = 1e-10
#: An accumulator whose net change is this share of all its movement is going one way.
_ONE_WAY = 0.1
#: A component that dies out must keep this share of its rate of decay from one search to the next.
_KEPT_DECAY = 0.9


@dataclass(frozen=True)
class Motion:
    returns: PoincareReturns
    #: Whether the returns repeat, and no vanishing component rises meanwhile.
    closes: bool
    #: The length of the cycle, or else of the record.
    duration: float
    #: The mean of each state; 0 for those that die out, and infinite for an accumulator that grows.
    mean: Floats
    #: The least and the greatest prevalence.
    prevalence: tuple[float, float]
    #: Whether no state ranges over a tenth of the tolerance, as where forcing leaves it still.
    is_steady: bool
    #: The mean growth rate of each component that is dying out, and NaN for the others.
    decay: Floats
    #: The coordinates' weights, with 0 for accumulators and for what dies out.
    weights: Floats

    def repeats(self, earlier: Motion, tolerance: float) -> bool:
        """Whether this is the cycle seen earlier, and what dies out still falls about as fast.

        The earlier cycle's last return must be within the tolerance of one of this cycle's.
        """
        own, others = self.returns, earlier.returns
        if not (self.closes and earlier.closes and own.section == others.section):
            return False
        gaps = np.abs(own.points[-own.lag :] - others.points[-1]) * self.weights
        still_falls = (self.decay <= _KEPT_DECAY * earlier.decay)[~np.isnan(self.decay)]
        return bool(gaps.max(axis=(1, 2)).min() <= tolerance and still_falls.all())


def motion_of(steps: Steps, run: RunFacts, earlier: Motion | None, tolerance: float) -> Motion:
    """The motion in one record of a run. `earlier` is that of its previous record."""
    coordinates = Coordinates.of(steps, run)
    section = earlier.returns.section if earlier is not None and earlier.closes else None
    returns = poincare_returns(steps, run, coordinates, section, tolerance)
    span = _Span.of(steps, coordinates, returns)
    decay, is_invaded = _fate_of_vanishing(span, coordinates, tolerance)
    dying = ~np.isnan(decay)
    dead = run.members(dying)
    mean = np.where(dead | _faded(steps, run, coordinates), 0.0, span.integral / span.duration)
    counting = run.accumulators & _keeps_counting(span, coordinates, tolerance)
    return Motion(
        returns=returns,
        closes=span.is_cycle and not is_invaded,
        duration=span.duration,
        mean=np.where(counting, np.copysign(np.inf, span.change[coordinates.states]), mean),
        prevalence=_extremes(span.states[..., run.infected & ~dead].sum(axis=2)),
        is_steady=coordinates.widths.max() <= 0.1 * tolerance,
        decay=decay,
        weights=coordinates.weights * ~np.concatenate([dead | run.accumulators, dying]),
    )


@dataclass(frozen=True)
class _Span:
    """The last cycle, from a return to the last return; or the whole record."""

    is_cycle: bool
    end: float
    duration: float
    #: The change of each coordinate, and the integral of each state.
    change: Floats
    integral: Floats
    #: (node, step, state), for the steps that the span touches.
    states: Floats

    @classmethod
    def of(cls, steps: Steps, coordinates: Coordinates, returns: PoincareReturns) -> _Span:
        first, last = (0, 0.0), (-1, 1.0)
        if returns.lag:
            first, last = ((returns.steps[i], returns.shares[i]) for i in (-1 - returns.lag, -1))
        begun, ended = (_moment(steps, coordinates.values, *end) for end in (first, last))
        states = steps.states[:, first[0] : last[0] + 1 or None]
        duration, change, integral = ended[0] - begun[0], ended[1] - begun[1], ended[2] - begun[2]
        return cls(bool(returns.lag), ended[0], duration, change, integral, states)


def _moment(steps: Steps, values: Floats, at: int, share: float) -> tuple[float, Floats, Floats]:
    """The time, the coordinates, and the states' integrals since the first step."""
    t, length = steps.times[0, at], steps.times[-1, at] - steps.times[0, at]
    s = np.array(share)
    before = integrals(steps.times[:, :at], steps.states[:, :at]).sum(axis=0)
    within = length * integral_to(powers(steps.states[:, at]), s)
    return t + share * length, value_at(powers(values[:, at]), s), before + within


def _fate_of_vanishing(
    span: _Span, coordinates: Coordinates, tolerance: float
) -> tuple[Floats, bool]:
    """The growth rates of those that die out, with NaN for other components; and if any rises.

    One that has vanished altogether dies out even if it no longer falls, with the rate 0.
    """
    change = span.change[coordinates.log_sizes]
    weighted = change * coordinates.weights[coordinates.log_sizes]
    falls, rises = weighted < -tolerance, weighted > tolerance
    dying = coordinates.vanishing & (falls | coordinates.vanished)
    rate = np.where(falls, change / span.duration, 0.0)
    return np.where(dying, rate, np.nan), bool((coordinates.vanishing & rises).any())


def _faded(steps: Steps, run: RunFacts, coordinates: Coordinates) -> Booleans:
    """The states that stay below `_FADED` of their component, or if unscaled of their own peak."""
    relative = np.abs(steps.states).max(axis=(0, 1)) * coordinates.weights[coordinates.states]
    return relative < _FADED / np.where(run.component == UNSCALED, PEAK_SHARE, MEMBER_SHARE)


def _keeps_counting(span: _Span, coordinates: Coordinates, tolerance: float) -> Booleans:
    """The states that drift one way, fast enough to matter in as long again as the run has lasted.

    An accumulator may also rise and fall for ever, as R does in R' = I - delayed(I, f).
    """
    change = np.abs(span.change[coordinates.states])
    weighted = change * coordinates.weights[coordinates.states]
    travelled = np.abs(span.states[-1] - span.states[0]).sum(axis=0)
    drifts = (change > _ONE_WAY * travelled) | (span.is_cycle & (weighted > FLIP * tolerance))
    return drifts & (weighted * span.end / span.duration > tolerance)


def _extremes(values: Floats) -> tuple[float, float]:
    """The least and greatest of a (node, step) quantity, between the nodes too."""
    with np.errstate(all="ignore"):
        least = 1 / highest(1 / values)[0].max() if values.min() > 0 else values.min()
    return least, highest(values)[0].max()
