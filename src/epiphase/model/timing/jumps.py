"""The times that no step may cross: where an expression jumps, has a corner, or is sharp.

A call with a jump or a corner changes branch where some *gauge* crosses a level: x crosses an
integer in floor(x), a / b does in mod(a, b), a - b crosses zero in a < b, and the time crosses a
knot in a series. Calls are taken from the inside out, so a gauge is continuous between the jumps
already found. Where it is also affine there, its crossings are solved for. Those of any other gauge
are isolated by interval arithmetic. Either way no window is too narrow to be seen.

A smooth pulse is found in the nonlinear call that makes it, such as the exp of a Gaussian. There it
stands alone, however small it is beside the rest of the rate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Floats, Integers, take_points
from epiphase.base.patterns import alike
from epiphase.model.expr.operators import is_step, switching_function
from epiphase.model.expr.tree import Call, Expression, Number, T, call, children, names, walk
from epiphase.model.timing.series import Curve
from epiphase.model.timing.subdivision import (
    Function,
    Pieces,
    crossings,
    level_below,
    ranks,
    sharp_features,
)

#: Times that are this close, relatively, are one.
SAME_TIME = 1e-11
#: A call's jumps beyond this many, or beyond a series' own number, are left to the error control.
MOST_JUMPS = 50_000
_ZERO = np.zeros(1)
_CONSTANT, _AFFINE, _CURVED = range(3)
#: What each call's argument gains in one turn. That of mod is its second argument.
TURNS = {"floor": 1.0, "ceil": 1.0, "sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}

#: An expression, and the levels whose crossing matters; None stands for all integers.
_Gauge = tuple[Expression, Floats | None]


def is_stair(node: Expression) -> bool:
    """Whether this is a call of floor, ceil, mod or a series that depends on time."""
    return (
        isinstance(node, Call)
        and (node.operation in ("floor", "ceil", "mod") or isinstance(node.operation, Curve))
        and T.name in names(node)
    )


def has_stairs(node: Expression) -> bool:
    return any(map(is_stair, walk(node)))


def can_repeat(node: Expression) -> bool:
    """Whether time passes through any call that repeats, such as cos or mod."""
    return any(
        isinstance(part, Call) and part.operation in (*TURNS, "mod") and T.name in names(part)
        for part in walk(node)
    )


def is_sinusoid(node: Expression) -> bool:
    """Whether this is a sine or cosine whose angle is affine in time between its jumps."""
    return (
        isinstance(node, Call)
        and node.operation in ("sin", "cos")
        and _degree(node.arguments[0]) == _AFFINE
    )


def calls_with_stops(nodes: Sequence[Expression]) -> list[Expression]:
    """Return each call within the nodes that may jump, have a corner, or be sharp."""
    parts = dict.fromkeys(part for node in nodes for part in walk(node))
    return [part for part in parts if any(gauges(part)) or _may_be_sharp(part)]


def in_order(*lists: Floats) -> Floats:
    """Return the positive (time, point) times in order, without repeats, padded with infinity.

    If all points have the same times, the result is a view that holds them only once.
    """
    count = lists[0].shape[1]
    if all(map(is_shared, lists)):
        lists = tuple(times[:, :1] for times in lists)
    times = np.concatenate(lists)
    times = np.sort(np.where(times > 0, times, np.inf), axis=0)
    times[1:][times[1:] <= times[:-1] * (1 + SAME_TIME)] = np.inf
    times = np.sort(times, axis=0)
    times = times[np.isfinite(times).any(axis=1)]
    return np.broadcast_to(times, (len(times), count))


def is_shared(times: Floats) -> bool:
    """Whether all points have the same column."""
    return not times.strides[1] or bool((times == times[:, :1]).all())


def jumps(
    nodes: Sequence[Expression], values: Mapping[str, Floats], groups: Sequence[str], edges: Floats
) -> Floats:
    """Return the `stops` of all calls within the nodes, without those round sharp features."""
    return stops(calls_with_stops(nodes), values, groups, edges, graded=False)


def stops(
    calls: Sequence[Expression],
    values: Mapping[str, Floats],
    groups: Sequence[str],
    edges: Floats,
    *,
    graded: bool = True,
) -> Floats:
    """Return the (stop, point) times that these calls add to those of their parts, `in_order`.

    They are sought between the two rows of `edges`, where both are finite. They are a call's jumps
    and corners, the zeros and extremes of a sinusoid, and if `graded`, times that grade a mesh
    towards each sharp feature.
    """
    used = sorted({name for node in calls for name in names(node)})
    own = {name: values[name] for name in used if name in values and name != T.name}
    # A sweep seldom moves the jumps, so points that have the same are worked out once.
    features = [value.reshape(-1, value.shape[2]) for value in own.values() if value.shape[2] > 1]
    sets = alike(np.concatenate([edges, *features]).view(np.int64))
    first = np.array([points[0] for points in sets], np.int64)
    own = {name: take_points(value, first) for name, value in own.items()}
    search = _Search(own, groups, edges[:, first], graded)
    with np.errstate(all="ignore"):
        found = in_order(search.none, *map(search.own, calls))
    if is_shared(found):
        return np.broadcast_to(found[:, :1], (len(found), edges.shape[1]))
    which = np.empty(edges.shape[1], np.int64)
    which[np.concatenate(sets)] = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    return found[:, which]


def gauges(node: Expression) -> Iterator[_Gauge]:
    """Yield each expression at whose levels this call itself needs a stop."""
    if not isinstance(node, Call) or T.name not in names(node):
        return
    operation, first = node.operation, node.arguments[0]
    if isinstance(operation, Curve):
        yield first, operation.knots
    elif operation in ("floor", "ceil"):
        yield first, None
    elif operation == "mod":
        yield call("/", *node.arguments), None
    elif is_sinusoid(node):
        yield call("/", first, Number(math.pi / 2)), None
    elif (sign := switching_function(node)) is not None:
        yield sign, _ZERO
    elif operation in ("**", "exp", "tanh") and _degree(first) == _AFFINE:
        # This also centres a step on a bump that the state has a part in, as in exp(-S (t - 3)^2).
        yield first, _ZERO


def _may_be_sharp(node: Expression) -> bool:
    """Whether a call can have a feature that is narrower than those of its arguments.

    Sums cannot. Products and choices can only if they cut off an exponential or a power where it
    is far below its greatest value, as where(t > 3, exp(3 - t), 0) and t^50 exp(-t) do.
    """
    if not isinstance(node, Call) or _degree(node) != _CURVED or is_sinusoid(node):
        return False
    timed = [T.name in names(argument) for argument in node.arguments]
    match node.operation:
        case "+" | "-" | "neg" | "abs":
            return False
        case "*" if not all(timed):
            return False
        case "/" if not timed[1]:
            return False
        case "*" | "where" | "min" | "max":
            repeats = can_repeat(node)
            return any(
                isinstance(part, Call)
                and part.operation in ("exp", "**")
                and (can_repeat(part) if repeats else T.name in names(part))
                for part in walk(node)
            )
    return True


def _degree(node: Expression) -> int:
    """How an expression depends on time between its jumps."""
    if node == T:
        return _AFFINE
    degrees = [_degree(child) for child in children(node)]
    highest = max(degrees, default=_CONSTANT)
    if is_step(node):
        return _CONSTANT
    if not isinstance(node, Call) or highest == _CONSTANT:
        return highest
    match node.operation:
        case "+" | "-" | "neg" | "abs" | "min" | "max" | "mod" | Curve():
            return highest
        case "where":
            return max(degrees[1:])
        case "*":
            return min(sum(degrees), _CURVED)
        case "/" if degrees[1] == _CONSTANT:
            return highest
    return _CURVED


class _Search:
    def __init__(
        self, values: Mapping[str, Floats], groups: Sequence[str], edges: Floats, graded: bool
    ) -> None:
        self.values, self.groups, self.edges, self.graded = values, groups, edges, graded
        self.none = np.zeros((0, edges.shape[1]))
        self.found: dict[Expression, Floats] = {}

    def own(self, node: Expression) -> Floats:
        """Return the stops that a node adds to those of its parts."""
        if node not in self.found:
            inner = [self.own(part) for part in calls_with_stops(children(node))]
            own = [self._crossings(*gauge, self._pieces(inner)) for gauge in gauges(node)]
            if self.graded and _may_be_sharp(node):
                own.append(self._features(node, self._pieces(inner + own)))
            self.found[node] = in_order(self.none, *own)
        return self.found[node]

    def _pieces(self, known: Sequence[Floats]) -> Pieces:
        edges = np.sort(np.concatenate([self.edges, in_order(self.none, *known)]), axis=0).T
        long = edges[:, 1:] > edges[:, :-1] * (1 + 4 * SAME_TIME)
        point, piece = np.nonzero(np.isfinite(edges[:, 1:]) & long)
        return Pieces(edges[point, piece], edges[point, piece + 1], point, np.arange(len(point)))

    def _crossings(self, gauge: Expression, levels: Floats | None, pieces: Pieces) -> Floats:
        degree, f = _degree(gauge), Function(gauge, self.values, self.groups)
        if degree == _CONSTANT or not len(pieces.low):
            return self.none
        if degree == _AFFINE:
            return self._table(*_solved(f, levels, pieces))
        return self._table(*crossings(f, levels, _interiors(pieces)))

    def _features(self, node: Expression, pieces: Pieces) -> Floats:
        if not len(pieces.low):
            return self.none
        interiors = _interiors(pieces)
        sharp = sharp_features(Function(node, self.values, self.groups), interiors)
        times, source = sharp.eighths[::4], sharp.source
        times = np.where(times == interiors.low[source], pieces.low[source], times)
        times = np.where(times == interiors.high[source], pieces.high[source], times)
        within = (times > self.edges[0, sharp.point]) & (times < self.edges[1, sharp.point])
        table = self._table(times[within], np.broadcast_to(sharp.point, times.shape)[within])
        return in_order(table)[:MOST_JUMPS]

    def _table(self, times: Floats, points: Integers) -> Floats:
        order = np.argsort(points, kind="stable")
        rank = ranks(points[order])
        table = np.full((rank.max(initial=-1) + 1, self.edges.shape[1]), np.inf)
        table[rank, points[order]] = times[order]
        return table


def _interiors(pieces: Pieces) -> Pieces:
    """Return the pieces without their very ends, where a neighbour's value may show."""
    low = pieces.low * (1 + SAME_TIME) + 1e-13 * np.minimum(pieces.high, 1)
    return replace(pieces, low=low, high=pieces.high * (1 - SAME_TIME))


def _solved(f: Function, levels: Floats | None, pieces: Pieces) -> tuple[Floats, Integers]:
    """Return the time and the point of each crossing of a gauge that is affine on each piece."""
    low, high, point = pieces.low, pieces.high, pieces.point
    # At its ends a piece may show its neighbour's value, so those are extrapolated. The first
    # sample stays near the beginning, whose digits a very long piece would otherwise cost.
    early, late = low + np.minimum(high - low, np.maximum(low, 1)) / 4, high - (high - low) / 4
    at_early, at_late = f.at(early, point), f.at(late, point)
    slope = (at_late - at_early) / (late - early)
    before, after = at_early - slope * (early - low), at_late + slope * (high - late)

    entry, piece, level = _levels_between(before, after, levels, point)
    low, high, point, slope = low[piece], high[piece], point[piece], slope[entry, piece]
    times = low + (level - before[entry, piece]) / slope
    inside = (times > low + SAME_TIME * times) & (times < high * (1 - SAME_TIME))
    if not inside.any():
        return times[:0], point[:0]
    # One step of Newton's method restores the last digits.
    excess = f.at(times, point)[entry, np.arange(len(times))] - level
    return np.clip(times - excess / slope, low, high)[inside], point[inside]


def _levels_between(
    before: Floats, after: Floats, levels: Floats | None, point: Integers
) -> tuple[Integers, Integers, Floats]:
    """Return the entry, the piece and the level of each crossing of (entry, piece) values."""
    first, last = level_below(before, levels), level_below(after, levels)
    most = MOST_JUMPS + (0 if levels is None else len(levels))
    known = np.isfinite(before) & np.isfinite(after)
    counts = np.where(known, np.minimum(np.abs(last - first), most), 0).astype(np.int64)
    earlier = np.cumsum(counts, axis=1) - counts
    earlier -= earlier[:, np.searchsorted(point, point)]
    counts = np.clip(most - earlier, 0, counts).ravel()
    at = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(at)) - (np.cumsum(counts) - counts)[at]
    entry, piece = np.divmod(at, before.shape[1])
    first, last = first[entry, piece], last[entry, piece]
    number = np.where(last > first, first + 1 + rank, first - rank)
    return entry, piece, number if levels is None else levels[number.astype(np.int64)]
