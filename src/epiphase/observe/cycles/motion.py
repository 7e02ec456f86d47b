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
from epiphase.observe.cycles.labels import Summary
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
    summary: Summary
    #: Whether no state ranges over a tenth of the tolerance, as where forcing leaves it still.
    is_steady: bool
    #: The mean growth rate of each component that is dying out, and NaN for the others.
    decay: Floats
    #: For each vanishing component, its greatest log size and its change in that; otherwise NaN.
    highest: Floats
    change: Floats
    #: The coordinates' weights, with 0 for accumulators and for the vanishing components that move.
    weights: Floats

    def repeats(self, earlier: Motion, tolerance: float) -> bool:
        """Whether this is the cycle seen earlier, and what dies out still falls as fast."""
        if not (self.closes and earlier.closes and self.retraces(earlier, tolerance)):
            return False
        return bool((self.decay <= _KEPT_DECAY * earlier.decay)[~np.isnan(self.decay)].all())

    def retraces(self, earlier: Motion, tolerance: float, in_step: bool = True) -> bool:
        """Whether the returns of both repeat, and the earlier's last is among this cycle's.

        `in_step` asks for the return that comes a whole number of cycles later. On a thin torus,
        one of the others may match by chance.
        """
        own, others = self.returns, earlier.returns
        if not (own.lag and others.lag and own.section == others.section):
            return False
        gaps = np.abs(own.points[-own.lag :] - others.points[-1]) * self.weights
        if in_step:
            cycles = (own.times[-own.lag :] - others.times[-1]) / self.duration
            gaps = gaps[[np.abs(cycles - np.round(cycles)).argmin()]]
        return bool(gaps.max(axis=(1, 2)).min() <= tolerance)


def motion_of(steps: Steps, run: RunFacts, earlier: Motion | None, tolerance: float) -> Motion:
    """The motion in one record of a run. `earlier` is that of its previous record."""
    coordinates = Coordinates.of(steps, run)
    section = earlier.returns.section if earlier is not None and earlier.returns.lag else None
    returns = poincare_returns(steps, run, coordinates, section, tolerance)
    span = _Span.of(steps, run, coordinates, returns)
    decay, rising = _fate_of_vanishing(span, coordinates, tolerance)
    dying = ~np.isnan(decay)
    dead = run.members(dying)
    means = span.integral / span.duration
    mean = np.where(dead | faded(steps, run, coordinates), 0.0, means[:-1])
    left_out = dying | rising
    counting = run.accumulators & _keeps_counting(span, coordinates, tolerance)
    return Motion(
        returns=returns,
        closes=span.is_cycle and not rising.any(),
        duration=span.duration,
        summary=Summary(
            mean=np.where(counting, np.copysign(np.inf, span.change[coordinates.states]), mean),
            dying=dying,
            prevalence=extremes(span.states[..., run.infected & ~dead].sum(axis=2)),
            infected_share=means[-1],
        ),
        is_steady=coordinates.widths.max() <= 0.1 * tolerance,
        decay=decay,
        highest=np.where(coordinates.vanishing, span.highest, np.nan),
        change=np.where(coordinates.vanishing, span.change[coordinates.log_sizes], np.nan),
        weights=coordinates.weights
        * ~np.concatenate([run.members(left_out) | run.accumulators, left_out]),
    )


@dataclass(frozen=True)
class _Span:
    """The last cycle, from a return to the last return; or the whole record."""

    is_cycle: bool
    end: float
    duration: float
    #: The change of each coordinate, and the integrals of the states and the infected share.
    change: Floats
    integral: Floats
    #: Each component's greatest log size.
    highest: Floats
    #: (node, step, state), for the steps that the span touches.
    states: Floats

    @classmethod
    def of(
        cls, steps: Steps, run: RunFacts, coordinates: Coordinates, returns: PoincareReturns
    ) -> _Span:
        first, last = (0, 0.0), (-1, 1.0)
        if returns.lag:
            first, last = ((returns.steps[i], returns.shares[i]) for i in (-1 - returns.lag, -1))
        touched = slice(first[0], last[0] + 1 or None)
        times, states = steps.times[:, touched], steps.states[:, touched]
        values, integrands = coordinates.values[:, touched], run.hosts.with_share(states)
        begun = _moment(times, values, integrands, 0, first[1])
        ended = _moment(times, values, integrands, -1, last[1])
        duration, change, integral = ended[0] - begun[0], ended[1] - begun[1], ended[2] - begun[2]
        return cls(
            bool(returns.lag),
            ended[0],
            duration,
            change,
            integral,
            steps.log_sizes[:, touched].max(axis=(0, 1)),
            states,
        )


def _moment(
    times: Floats, values: Floats, integrands: Floats, at: int, share: float
) -> tuple[float, Floats, Floats]:
    """The time, the values, and the integrals since the first step."""
    t, length = times[0, at], times[-1, at] - times[0, at]
    s = np.array(share)
    before = integrals(times[:, :at], integrands[:, :at]).sum(axis=0)
    within = length * integral_to(powers(integrands[:, at]), s)
    return t + share * length, value_at(powers(values[:, at]), s), before + within


def _fate_of_vanishing(
    span: _Span, coordinates: Coordinates, tolerance: float
) -> tuple[Floats, Booleans]:
    """The growth rates of those that die out, with NaN for other components; and those that rise.

    One that has vanished altogether dies out even if it no longer falls, with the rate 0.
    """
    change = span.change[coordinates.log_sizes]
    weighted = change * coordinates.weights[coordinates.log_sizes]
    falls, rises = weighted < -tolerance, weighted > tolerance
    dying = coordinates.vanishing & (falls | coordinates.vanished) & ~rises
    rate = np.where(falls, change / span.duration, 0.0)
    return np.where(dying, rate, np.nan), coordinates.vanishing & rises


def faded(steps: Steps, run: RunFacts, coordinates: Coordinates) -> Booleans:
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


def extremes(values: Floats) -> tuple[float, float]:
    """The least and greatest of a (node, step) quantity, between the nodes too."""
    with np.errstate(all="ignore"):
        least = 1 / highest(1 / values)[0].max() if values.min() > 0 else values.min()
    return least, highest(values)[0].max()
