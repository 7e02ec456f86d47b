"""The times at which an expression jumps or has a corner, found to the last few bits.

Each such call changes branch where some *gauge* crosses a level: x crosses an integer in floor(x),
a / b does in mod(a, b), a - b crosses zero in a < b, and the time crosses a knot in a series. Calls
are taken from the inside out, so a gauge is continuous between the jumps already found. Where it is
also affine there, its crossings are solved for, and no window is too narrow to be seen. Any other
gauge is sampled within each piece, and bisected.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epiphase.base.arrays import Floats, Integers, take_points
from epiphase.base.patterns import alike
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.operators import is_step, switching_function
from epiphase.model.expr.tree import Call, Expression, Number, T, call, children, names, walk
from epiphase.model.timing.series import Curve

#: Times that are this close, relatively, are one.
SAME_TIME = 1e-11
#: A call's jumps beyond this many, or beyond a series' own number, are left to the error control.
MOST_JUMPS = 50_000
#: Shares of a piece at which a curved gauge is sampled. The ends themselves are jumps.
_SAMPLES = np.linspace(1e-9, 1 - 1e-9, 33)
#: Enough to reach the last bit of a jump that is a billion times earlier than its piece ends.
_BISECTIONS = 80
_ZERO = np.zeros(1)
_CONSTANT, _AFFINE, _CURVED = range(3)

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
    """Return the (jump, point) times of the nodes' jumps, as `in_order` does.

    They are sought between the least and the greatest finite time of each column of `edges`. Any
    others in it are jumps that are known already. The zeros and extremes of sinusoids count too.
    """
    parts = {part for node in nodes for part in walk(node)}
    used = sorted({n for part in parts for gauge, _ in _gauges(part) for n in names(gauge)})
    own = {name: values[name] for name in used if name in values and name != T.name}
    # A sweep seldom moves the jumps, so points that have the same are worked out once.
    features = [value.reshape(-1, value.shape[2]) for value in own.values() if value.shape[2] > 1]
    sets = alike(np.concatenate([edges, *features]).view(np.int64))
    first = np.array([points[0] for points in sets], np.int64)
    own = {name: take_points(value, first) for name, value in own.items()}
    search = _Search(own, groups, edges[:, first])
    with np.errstate(all="ignore"):
        found = in_order(search.none, *map(search.within, nodes))
    if is_shared(found):
        return np.broadcast_to(found[:, :1], (len(found), edges.shape[1]))
    which = np.empty(edges.shape[1], np.int64)
    which[np.concatenate(sets)] = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    return found[:, which]


def _gauges(node: Expression) -> Iterator[_Gauge]:
    if not isinstance(node, Call) or T.name not in names(node):
        return
    operation, first = node.operation, node.arguments[0]
    if isinstance(operation, Curve):
        yield first, operation.knots
    elif operation in ("floor", "ceil"):
        yield first, None
    elif operation == "mod":
        yield call("/", *node.arguments), None
    elif operation in ("sin", "cos"):
        if _degree(first) == _AFFINE:
            yield call("/", first, Number(math.pi / 2)), None
    elif (sign := switching_function(node)) is not None:
        yield sign, _ZERO
    elif operation in ("**", "exp", "tanh") and _degree(first) == _AFFINE:
        # A step that ends on the zero of mod(t, 7) - 3 shows the error control any bump around it.
        yield first, _ZERO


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
    def __init__(self, values: Mapping[str, Floats], groups: Sequence[str], edges: Floats) -> None:
        self.values, self.groups, self.edges = values, groups, edges
        self.none = np.zeros((0, edges.shape[1]))
        self.found: dict[Expression, Floats] = {}

    def within(self, node: Expression) -> Floats:
        """Return the jumps of a node and of all its parts."""
        if T.name not in names(node):
            return self.none
        if node not in self.found:
            inner = in_order(self.none, *map(self.within, children(node)))
            own = [self._crossings(*gauge, inner) for gauge in _gauges(node)]
            self.found[node] = in_order(inner, *own)
        return self.found[node]

    def _crossings(self, gauge: Expression, levels: Floats | None, inner: Floats) -> Floats:
        degree = _degree(gauge)
        edges = np.sort(np.concatenate([self.edges, inner]), axis=0).T
        point, piece = np.nonzero(np.isfinite(edges[:, 1:]) & (edges[:, 1:] > edges[:, :-1]))
        if degree == _CONSTANT or not len(point):
            return self.none
        low, high = edges[point, piece], edges[point, piece + 1]
        if degree == _AFFINE:
            # At its ends a piece may show its neighbour's value, so those are extrapolated.
            early, late = (self._at(gauge, low + s * (high - low), point) for s in (0.25, 0.75))
            before, after = early - (late - early) / 2, late + (late - early) / 2
        else:
            grid = low[:, None] + _SAMPLES * (high - low)[:, None]
            low, high = grid[:, :-1].ravel(), grid[:, 1:].ravel()
            point = np.repeat(point, len(_SAMPLES) - 1)
            before, after = self._at(gauge, low, point), self._at(gauge, high, point)

        entry, piece, level = _levels_between(before, after, levels, point)
        point, low, high = point[piece], low[piece], high[piece]
        before, after = before[entry, piece], after[entry, piece]

        def excess(t: Floats) -> Floats:
            return self._at(gauge, t, point)[entry, np.arange(len(t))] - level

        if not len(point):
            return self.none
        if degree == _AFFINE:
            slope = (after - before) / (high - low)
            times = low + (level - before) / slope
            inside = (times > low + SAME_TIME * times) & (times < high * (1 - SAME_TIME))
            # One step of Newton's method restores the digits that a long piece costs.
            times = np.where(inside, np.clip(times - excess(times) / slope, low, high), np.inf)
        else:
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                passed = (excess(middle) >= 0) == (after > before)
                low, high = np.where(passed, low, middle), np.where(passed, middle, high)
            times = high
        order = np.argsort(point, kind="stable")
        point = point[order]
        rank = np.arange(len(point)) - np.searchsorted(point, point)
        table = np.full((rank.max() + 1, self.edges.shape[1]), np.inf)
        table[rank, point] = times[order]
        return table

    def _at(self, node: Expression, t: Floats, points: Integers) -> Floats:
        """Return every entry of a node, with one column for each time and its point."""
        used = names(node) & self.values.keys()
        values = {name: take_points(self.values[name], points) for name in used}
        value = evaluate(node, {**values, T.name: t[None, None]}, self.groups)
        return value.reshape(-1, len(t))


def _levels_between(
    before: Floats, after: Floats, levels: Floats | None, point: Integers
) -> tuple[Integers, Integers, Floats]:
    """Return the entry, the piece and the level of each crossing of (entry, piece) values."""
    first, last = (
        np.floor(x) if levels is None else np.searchsorted(levels, x, side="right") - 1.0
        for x in (before, after)
    )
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
