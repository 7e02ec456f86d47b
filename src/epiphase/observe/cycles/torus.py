"""The evidence that a survey lies on a torus: its averages have converged, and its returns turn.

Let x_k be the k-th return, in weighted coordinates. The *statistics* of a stretch are the weighted
Birkhoff averages <x>, and for m = 1, ..., 64 the root mean square gaps <|x_(k+m) - x_k|^2>^(1/2).
The gaps hold the returns' variance and their rotation number. They are of first order in the
amplitude of a spiral about any cycle of up to 64 returns, so they show a slow damping.

A cycle has converged statistics too. So take the lag q, of any length, at which the returns come
nearest to repeating. On a torus, x_k, x_(k+q), x_(k+2q), ... creep along a smooth curve:

    |x_(k+2q) - 2 x_(k+q) + x_k| < |x_(k+q) - x_k| / 2,

in the median over k, at a speed that stays the same. On a locked cycle the gap is the solver's
noise, and the left side is the greater, as it is on chaos. On the way to one, the gap shrinks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.observe.cycles.returns import LEAST_WIDTH, MOST_RETURNS
from epiphase.observe.cycles.survey import Survey, average

#: The second difference of returns that creep is at most this share of the first.
_BEND = 0.5
#: Their speed in each half is within this share of the mean, and is above so many tolerances.
_SAME_SPEED, _LEAST_SPEED = 0.05, 0.1
#: The nearest lag is sought from this many returns.
_ANCHORS = 8
#: The returns close at a lag too long to follow if its gap is this share of the nearest before it.
_CLOSED = 1e-2
#: A wide gap carries the error of the rotation number, times the lag and the steepness of a peak.
#: So the tolerance is multiplied by the gap times these, for the means and the points, if above 1.
_WIDE_GAP = np.array([10.0, 100.0])
#: That factor grows by as much again with every so many lags.
_LAGS_TO_DOUBLE = 16


@dataclass(frozen=True)
class Statistics:
    """The statistics of a survey's second half, and how to take those of another stretch."""

    weights: Floats
    #: (kind, coordinate) and (kind, lag), for each kind of return that `_averaged` gives.
    means: Floats
    gaps: Floats

    @classmethod
    def converged(cls, survey: Survey, tolerance: float) -> Statistics | None:
        """None unless both halves of the survey agree to the tolerance."""
        weights = survey.coordinates.search_weights
        first, second = np.array_split(_averaged(survey, weights), 2)
        # The means alone are cheap, and refuse most transients and chaos.
        if not np.abs(average(first) - average(second)).max(initial=0) <= tolerance:
            return None
        found = cls(weights, average(second), _gaps(second, min(MOST_RETURNS, len(second) // 8)))
        return found if found._holds_for(first, tolerance) else None

    def describe(self, other: Survey, tolerance: float) -> bool:
        """Whether another survey, on the same section, has these statistics."""
        returns = _averaged(other, self.weights)
        return len(returns) > 2 * self.gaps.shape[1] and self._holds_for(returns, tolerance)

    def _holds_for(self, returns: Floats, tolerance: float) -> bool:
        wide = _WIDE_GAP[: len(self.gaps), None] * self.gaps
        wide *= 1 + np.arange(self.gaps.shape[1]) / _LAGS_TO_DOUBLE
        allowed = tolerance * np.maximum(wide, 1.0)
        return bool(
            (np.abs(average(returns) - self.means) <= tolerance).all()
            and (np.abs(_gaps(returns, self.gaps.shape[1]) - self.gaps) <= allowed).all()
        )


def _returns(survey: Survey, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted coordinates at each return, and their means since the return before.

    The means stand for the remembered past where there are delays.
    """
    means = survey.integrals / survey.durations[:, None]
    return (survey.points * weights)[:, weights > 0], (means * weights)[:, weights > 0]


def _averaged(survey: Survey, weights: Floats) -> Floats:
    """(return, kind, coordinate): the means, and then the points.

    Pulses with no common period make the points jump, so there they are left out.
    """
    points, means = _returns(survey, weights)
    return np.stack([means] if survey.run.is_recurrent else [means, points], axis=1)


def _gaps(returns: Floats, lags: int) -> Floats:
    """(kind, lag): the root mean square gap, in the coordinate where it is greatest."""
    squares = [average((returns[lag:] - returns[:-lag]) ** 2) for lag in range(1, lags + 1)]
    return np.sqrt(np.max(squares, axis=2, initial=0)).T


def turns(survey: Survey, tolerance: float) -> bool:
    """Whether the returns creep along a curve at a steady speed, without closing."""
    weights, is_driven = survey.coordinates.search_weights, survey.run.is_recurrent
    returns = np.hstack(_returns(survey, weights))
    if not is_driven and np.ptp(returns, axis=0).max(initial=0) < LEAST_WIDTH * tolerance:
        return False
    count, longest = len(returns), len(returns) // 4
    anchors = np.linspace(0, count - longest - 1, _ANCHORS).astype(np.int64)
    gaps = np.median([_norm(returns[k + 1 : k + 1 + longest] - returns[k]) for k in anchors], 0)
    lag = int(gaps.argmin()) + 1
    # Returns may yet lock at a short lag, until they have crept past their neighbours.
    has_passed = lag > 1 and gaps[lag - 1] * count / lag > 2 * gaps[: lag - 1].min()
    is_long = lag > MOST_RETURNS and gaps[:MOST_RETURNS].min() > 2 * gaps[lag - 1]
    if not (is_driven or has_passed or is_long):
        return False
    rest = count - longest - 1 - _ANCHORS
    far = np.max(
        [_norm(returns[k + longest + 1 :][:rest] - returns[k]) for k in range(_ANCHORS)], 0
    )
    if far.min() < _CLOSED * gaps[lag - 1]:
        return False
    bend = np.median(_norm(returns[2 * lag :] - 2 * returns[lag:-lag] + returns[: -2 * lag]))
    speed = _speed(returns, lag)
    early, late = (_speed(half, lag) for half in np.array_split(returns, 2))
    is_steady = abs(early - late) <= _SAME_SPEED * (early + late)
    return bool(speed > _LEAST_SPEED * tolerance and bend < _BEND * speed and is_steady)


def _speed(returns: Floats, lag: int) -> float:
    """The mean gap at this lag, with the largest tenth left out, since events may make it jump."""
    gaps = _norm(returns[lag:] - returns[:-lag])
    return float(average(np.minimum(gaps, np.quantile(gaps, 0.9))))


def _norm(differences: Floats) -> Floats:
    return np.sqrt((differences**2).sum(axis=1))
