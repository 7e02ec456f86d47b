"""Find the crossings and the sharp features of a function of time by interval subdivision.

Samples can show that something is there, but only bounds can show that nothing is. So a piece of
time is cut in eight, and is cut further wherever the bounds leave room for what is sought. Each
point is treated by its own pieces alone, so its result does not depend on its batch.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, PerPoint, take_points
from epiphase.model.expr.bounds import Interval
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.intervals import enclose
from epiphase.model.expr.tree import Expression, T, names


@dataclass(frozen=True)
class _Tolerances:
    #: A piece is sharp if one of its eighths holds more than this share of its whole range. A
    #: parabola reaches 0.44, and a Gaussian passes 0.5 on a piece of nine standard deviations.
    sharp: float = 0.5
    #: Half of a sharp piece is halved once more if an eighth holds this share of its range, and
    #: the second share of the function's greatest size. Otherwise the first two meshes across a
    #: pulse are so coarse that they may agree by chance.
    steep: float = 0.2
    substantial: float = 1e-3
    #: A change below this share of the function's greatest size is too small for any solver to see.
    negligible: float = 1e-10
    #: A change that only the bounds suggest is pursued if it exceeds this share of the value. The
    #: bounds of t / (1 + t) are too wide on every piece, so a smaller share costs much time.
    hidden: float = 0.1
    #: No piece is cut once it is shorter than this share of the time at its end.
    shortest: float = 1e-10
    #: Bounds that leave more parts of one piece in doubt are useless there, as those of t - t are.
    #: The samples then decide.
    most_doubts: int = 2048
    #: At most this many of a point's pieces are pursued at once, the earliest first.
    most_pieces: int = 50_000


_TOLERANCES = _Tolerances()
_EIGHTHS = np.linspace(0, 1, 9)[:, None]
#: Functions are evaluated at about this many values at a time, to bound memory.
_MOST_VALUES = 200_000


@dataclass(frozen=True)
class Pieces(PerPoint):
    """Intervals of time, in order of their point and then of time."""

    low: Floats
    high: Floats
    point: Integers
    #: The number of the first piece from which each was cut.
    source: Integers

    @property
    def eighths(self) -> Floats:
        """The nine edges of each piece's eighths, with the axes (edge, piece)."""
        edges = np.minimum(self.low + _EIGHTHS * (self.high - self.low), self.high)
        edges[-1] = self.high
        return edges

    def cut(self, edges: Floats) -> Pieces:
        """Return the parts between each piece's (edge, piece) times."""
        own = (np.repeat(part, len(edges) - 1) for part in (self.point, self.source))
        return Pieces(edges[:-1].T.ravel(), edges[1:].T.ravel(), *own)

    def pursued(self, certain: Booleans, doubtful: Booleans) -> Pieces:
        """Return the pieces that are marked as either, as far as the budgets allow."""
        doubts = np.bincount(self.source, doubtful & ~certain)[self.source]
        chosen = np.flatnonzero(certain | (doubtful & (doubts <= _TOLERANCES.most_doubts)))
        return self.take(chosen[ranks(self.point[chosen]) < _TOLERANCES.most_pieces])


class Function:
    """An expression in time. Its results have the axis (entry), and then those of the times."""

    def __init__(
        self, node: Expression, values: Mapping[str, Floats], groups: Sequence[str]
    ) -> None:
        self.node, self.groups = node, groups
        self.values = {name: values[name] for name in names(node) - {T.name} if name in values}

    @property
    def is_shared(self) -> bool:
        """Whether it is the same at all points."""
        return all(value.shape[2] == 1 for value in self.values.values())

    def at(self, times: Floats, points: Integers) -> Floats:
        values = {**self._values(times, points), T.name: times.reshape(1, 1, -1)}
        return _as_rows(evaluate(self.node, values, self.groups), times)

    def between(self, low: Floats, high: Floats, points: Integers) -> Interval:
        times = low.reshape(1, 1, -1), high.reshape(1, 1, -1)
        least, most = enclose(self.node, self._values(low, points), self.groups, times)
        return _as_rows(least, low), _as_rows(most, low)

    def on_eighths(self, pieces: Pieces, summary: Callable[..., Floats]) -> Floats:
        """Return `summary(samples, lower bounds, upper bounds)`, whose last axis is the piece."""
        edges, found = pieces.eighths, []
        entries = len(self.at(pieces.low[:1], pieces.point[:1]))
        length = max(1, _MOST_VALUES // (len(edges) * entries))
        for first in range(0, len(pieces.low), length):
            own, points = edges[:, first : first + length], pieces.point[first : first + length]
            found.append(summary(self.at(own, points), *self.between(own[:-1], own[1:], points)))
        return np.concatenate(found, axis=-1)

    def _values(self, times: Floats, points: Integers) -> dict[str, Floats]:
        points = np.broadcast_to(points, times.shape).ravel()
        return {name: take_points(value, points) for name, value in self.values.items()}


def _as_rows(value: Floats, times: Floats) -> Floats:
    rows = value.reshape(value.shape[0] * value.shape[1], -1)
    return np.broadcast_to(rows, (len(rows), times.size)).reshape(len(rows), *times.shape)


def ranks(points: Integers) -> Integers:
    """Return the place of each of the sorted `points` among those equal to it."""
    return np.arange(len(points)) - np.searchsorted(points, points)


def level_below(x: Floats, levels: Floats | None, *, strictly: bool = False) -> Floats:
    """Return the number of the highest level that is not above x. None stands for the integers."""
    if levels is None:
        return np.ceil(x) - 1 if strictly else np.floor(x)
    return np.searchsorted(levels, x, side="left" if strictly else "right").astype(np.float64) - 1


def _straddles(low: Floats, high: Floats, levels: Floats | None) -> Booleans:
    """Whether a level lies strictly between the bounds of any entry."""
    between = level_below(high, levels, strictly=True) > level_below(low, levels)
    return np.asarray(between.any(axis=0))


def crossings(f: Function, levels: Floats | None, pieces: Pieces) -> tuple[Floats, Integers]:
    """Return the time and the point of each crossing of a level by any entry of f.

    A part is kept while its bounds have a level between them or its ends lie on opposite sides of
    one, until its ends are neighbouring floats. To touch a level is not to cross it.
    """

    def summary(samples: Floats, low: Floats, high: Floats) -> Floats:
        side, defined = level_below(samples, levels), ~np.isnan(samples)
        changes = (side[:, 1:] != side[:, :-1]) & defined[:, 1:] & defined[:, :-1]
        return np.stack([changes.any(axis=0), _straddles(low, high, levels)])

    low, high = f.between(pieces.low, pieces.high, pieces.point)
    pieces = pieces.take(np.flatnonzero(_straddles(low, high, levels)))
    times, points = [np.zeros(0)], [pieces.point[:0]]
    while len(pieces.low):
        changes, straddles = (part.T.ravel() > 0 for part in f.on_eighths(pieces, summary))
        pieces = pieces.cut(pieces.eighths)
        last = pieces.high <= np.nextafter(pieces.low, np.inf)
        times.append(pieces.high[changes & last])
        points.append(pieces.point[changes & last])
        pieces = pieces.pursued(changes & ~last, straddles & ~last)
    return np.concatenate(times), np.concatenate(points)


def sharp_features(f: Function, pieces: Pieces) -> Pieces:
    """Return the pieces on which f was seen to be sharp. They lie within one another.

    A piece is halved while the bounds on one of its eighths are wider than half the range of its
    nine samples. That grades the pieces geometrically towards a pulse or a steep edge, until the
    flanks are resolved and the tails negligible. Only the pieces whose samples themselves show
    such a change are returned, so bounds that are too wide cost time but add no pieces.
    """

    def summary(samples: Floats, low: Floats, high: Floats) -> Floats:
        size, spread = np.abs(samples), _TOLERANCES.sharp * np.ptp(samples, axis=1)
        seen, possible = np.abs(np.diff(samples, axis=1)).max(axis=1), (high - low).max(axis=1)
        doubtful = possible > np.maximum(spread, _TOLERANCES.hidden * size.min(axis=1))
        changes = np.where(seen > spread, seen, 0.0), np.where(doubtful, possible, 0.0)
        return np.stack([*changes, np.fmax.reduce(size, axis=1)])

    scale = np.zeros((pieces.point.max() + 1, len(f.at(pieces.low[:1], pieces.point[:1]))))
    found = []
    while len(pieces.low):
        seen, possible, size = (part.T for part in f.on_eighths(pieces, summary))
        np.fmax.at(scale, pieces.point, size)
        least = _TOLERANCES.negligible * scale[pieces.point]
        long = pieces.high - pieces.low > _TOLERANCES.shortest * pieces.high
        sharp, doubtful = (long & (change > least).any(axis=1) for change in (seen, possible))
        found.append((pieces.take(np.flatnonzero(sharp)), seen[sharp]))
        pieces = pieces.pursued(sharp, doubtful)
        pieces = pieces.cut(pieces.eighths[::4])
    # The greatest size is known only now, and beside it some of the early changes are nothing.
    kept = [
        own.take(np.flatnonzero((seen > _TOLERANCES.negligible * scale[own.point]).any(axis=1)))
        for own, seen in found
    ]
    kept += [_steep_halves(f, own, scale) for own in kept if len(own.low)]
    return Pieces(*map(np.concatenate, zip(*(vars(own).values() for own in kept), strict=True)))


def _steep_halves(f: Function, pieces: Pieces, scale: Floats) -> Pieces:
    def summary(samples: Floats, *_: Floats) -> Floats:
        seen = np.abs(np.diff(samples, axis=1)).max(axis=1)
        return np.where(seen > _TOLERANCES.steep * np.ptp(samples, axis=1), seen, 0.0)

    halves = pieces.cut(pieces.eighths[::4])
    seen, least = f.on_eighths(halves, summary).T, _TOLERANCES.substantial * scale[halves.point]
    return halves.take(np.flatnonzero((seen > least).any(axis=1)))
