"""What an expression does in the long run, read from its structure.

After some time, most expressions are a t + q(t), where q is built from cycles. The slope a and the
cycles pass up the tree by simple rules: cos(a t + q) has the slope 0 and gains the cycle 2 pi / a,
floor(a t + q) keeps its slope and gains the cycle 1 / a, and any function of cycles alone has those
cycles. A call that interval arithmetic shows to end up constant, such as t < 50, a pulse, or
exp(-t) cos(t), forgets all that it was built from.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.intervals import applied_to
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import ZERO, Call, Expression, Index, Sum, T, call, children, names
from epiphase.model.timing.jumps import TURNS, can_repeat, gauges, in_order
from epiphase.model.timing.subdivision import Function

#: The ends of the octaves of time, wide enough for any unit from seconds to centuries.
TIMES = 2.0 ** np.arange(-20, 60)
#: A call has faded once it stays within this share of its greatest size from its final value.
_FADED = 1e-7
#: It has a final value if its last bounds differ by this share of it, or by this of that size.
_FINAL, _VANISHED = 1e-10, 1e-15
#: A common period is sought among this many multiples of the longest. Weeks and years of 365.25
#: days need 28.
_MOST_MULTIPLES = 64
#: A ratio of periods this near to a whole number differs from it by rounding alone.
_WHOLE = 1e-13
_NOTHING = np.zeros((1, 1, 1))


@dataclass(frozen=True)
class Course:
    """An expression in the long run. Its arrays have the axes (k, j, point), or length 1."""

    #: The time by which all that happens only once is over. It is the same for all entries.
    transient: Floats
    #: The slope a, or NaN if the expression is not known to be a t + q(t).
    slope: Floats
    #: For each call that repeats, its periods, with a further first axis. They are NaN where the
    #: call has no effect in the end, and infinite where it repeats at no steady pace.
    cycles: Mapping[Expression, Floats] = field(default_factory=dict)

    def periods(self, count: int, calls: Sequence[Expression] | None = None) -> Floats:
        """Return the distinct finite (cycle, point) periods, of the chosen calls or of all."""
        rows = [
            np.broadcast_to(_rows(own), (len(_rows(own)), count))
            for node, own in self.cycles.items()
            if calls is None or node in calls
        ]
        return in_order(np.zeros((0, count)), *rows)

    def end(self, count: int) -> Floats:
        """Return `transient` for each point."""
        return np.broadcast_to(self.transient[0, 0], count)

    def is_regular(self, count: int) -> Booleans:
        """Whether every entry ends up as a t + q(t)."""
        return np.broadcast_to(np.isfinite(self.slope).all(axis=(0, 1)), count)

    def is_level(self, count: int) -> Booleans:
        """Whether in the end time acts only through cycles, or not at all."""
        return np.broadcast_to((self.slope == 0).all(axis=(0, 1)), count)

    def is_erratic(self, count: int) -> Booleans:
        """Whether some call repeats for ever at no steady pace, as cos(t^2) does."""
        found = (np.isinf(_rows(own)).any(axis=0) for own in self.cycles.values())
        return reduce(np.logical_or, found, np.zeros(count, np.bool_))

    def without(self, idle: Booleans) -> Course:
        """Return the course with no slope and no cycles in the entries that are `idle`."""
        if not idle.any():
            return self
        cycles = {node: np.where(idle, np.nan, own) for node, own in self.cycles.items()}
        return Course(self.transient, np.where(idle, 0.0, self.slope), cycles)


def _rows(array: Floats) -> Floats:
    return array.reshape(-1, array.shape[-1])


def _joined(courses: Sequence[Course], slope: Floats) -> Course:
    cycles: dict[Expression, Floats] = {}
    for course in courses:
        for node, own in course.cycles.items():
            cycles[node] = _merged(cycles[node], own) if node in cycles else own
    return Course(reduce(np.maximum, (own.transient for own in courses), _NOTHING), slope, cycles)


def _merged(first: Floats, second: Floats) -> Floats:
    if first is second:
        return first
    shape = np.broadcast_shapes(first.shape[1:], second.shape[1:])
    return np.concatenate([np.broadcast_to(own, (len(own), *shape)) for own in (first, second)])


def _level(courses: Sequence[Course]) -> Course:
    """Return the course of any function of these."""
    slopes = (np.where(own.slope == 0, 0.0, np.nan) for own in courses)
    return _joined(courses, reduce(np.add, slopes, _NOTHING))


class Courses:
    """The courses of expressions without delays, for one batch of points."""

    def __init__(self, values: Mapping[str, Floats], groups: Sequence[str], count: int) -> None:
        self.values, self.groups, self.count = values, groups, count
        self.found: dict[Expression, Course] = {T: Course(_NOTHING, _NOTHING + 1)}

    def of_all(self, nodes: Sequence[Expression]) -> Course:
        return _level([_pooled(self.of(node)) for node in nodes])

    def of(self, node: Expression) -> Course:
        if node not in self.found:
            self.found[node] = self._derived(node)
        return self.found[node]

    def _derived(self, node: Expression) -> Course:
        if T.name not in names(node):
            return Course(_NOTHING, _NOTHING)
        parts = [self.of(child) for child in children(node)]
        if isinstance(node, Sum | Index):
            slope = applied_to(node, parts[0].slope, self.values, self.groups)
            return replace(_pooled(parts[0]), slope=slope)
        assert isinstance(node, Call)
        if (linear := self._linear(node, parts)) is not None:
            return linear
        if node.operation in (*TURNS, "mod"):
            course = self._repeating(node, parts)
            # The bounds are needed only where the structure leaves doubt.
            plain = np.isfinite(course.slope).all(axis=(0, 1)) & (course.transient == 0)
            return course if plain.all() else self._faded(node, course, ~plain)
        return self._faded(node, self._nonlinear(node, parts), np.True_)

    def _linear(self, node: Call, parts: Sequence[Course]) -> Course | None:
        operation, arguments = node.operation, node.arguments
        if operation in ("+", "-", "neg"):
            slope = OPERATORS[operation].numpy(*(part.slope for part in parts))
            cancels = np.abs(slope) <= _WHOLE * np.abs(parts[0].slope)
            return _joined(parts, np.where(cancels, 0.0, slope))
        fixed = [T.name not in names(argument) for argument in arguments]
        if operation == "/" and fixed[1]:
            slope = parts[0].slope
            return replace(
                parts[0], slope=np.where(slope == 0, 0, slope / self._late(arguments[1]))
            )
        if operation == "*" and any(fixed):
            factor, part = self._late(arguments[fixed[1]]), parts[fixed[0]]
            transient = np.where(factor.any(axis=(0, 1)), part.transient, 0.0)
            slope = (
                part.slope
                if not part.slope.any()
                else np.where(part.slope == 0, 0, part.slope * factor)
            )
            return Course(transient, slope, part.cycles).without(factor == 0)
        return None

    def _repeating(self, node: Call, parts: Sequence[Course]) -> Course:
        pace = parts[0].slope
        if node.operation != "mod":
            turn = _NOTHING + TURNS[node.operation]
        elif T.name in names(node.arguments[1]):
            turn, pace = _NOTHING + 1, _level(parts).slope
        else:
            turn = self._late(node.arguments[1])
        period = np.where(np.isnan(pace), np.inf, np.where(pace == 0, np.nan, np.abs(turn / pace)))
        slope = pace if node.operation in ("floor", "ceil") else 0 * pace
        return _joined([*parts, Course(_NOTHING, _NOTHING, {node: period[None]})], slope)

    def _nonlinear(self, node: Call, parts: Sequence[Course]) -> Course:
        match node:
            case Call("where", (condition, _, _)):
                return self._choice(condition, parts[1], parts[2])
            case Call("min" | "max" as operation, arguments):
                return self._choice(call("<" if operation == "min" else ">", *arguments), *parts)
            case Call("abs", (x,)):
                return self._choice(call(">", x, ZERO), parts[0], self.of(call("neg", x)))
        course = _level(parts)
        if node.operation in ("**", "exp", "tanh") and any(gauges(node)):
            centre = self.of(call(">", node.arguments[0], ZERO)).transient
            return replace(course, transient=np.maximum(course.transient, centre))
        return course

    def _choice(self, condition: Expression, first: Course, second: Course) -> Course:
        """Where the condition ends up constant, only one branch has a future."""
        test = self.of(condition)
        idle = (np.isnan(own).all(axis=0) for own in test.cycles.values())
        decided = reduce(np.logical_and, idle, test.slope == 0)
        holds = self._late(condition) != 0
        first, second = first.without(decided & ~holds), second.without(decided & holds)
        slope = np.where(decided, first.slope + second.slope, _level([test, first, second]).slope)
        return _joined([test, first, second], slope)

    def _faded(self, node: Call, course: Course, chosen: Booleans | np.bool_) -> Course:
        """Return `course`, corrected for the `chosen` points' entries that end up constant."""
        f = Function(node, self.values, self.groups)
        points = np.arange(1 if f.is_shared else self.count)
        edges = np.broadcast_to(np.append(1e-300, TIMES)[:, None], (len(TIMES) + 1, len(points)))
        faded, exact = _constant_from(*f.between(edges[:-1], edges[1:], points))
        if not can_repeat(node):
            # The bounds of t / (1 + t) never close, although it settles.
            samples = f.at(edges, points)
            ends = samples[:, :-1], samples[:, 1:]
            sampled, _ = _constant_from(np.minimum(*ends), np.maximum(*ends))
            faded = np.where(np.isinf(faded), sampled, faded)
        shape = (*self._late(node).shape[:2], len(points))
        faded, exact = (np.where(chosen, own.reshape(shape), np.inf) for own in (faded, exact))
        own = faded.max(axis=(0, 1), initial=0, where=np.isfinite(faded))
        transient = np.minimum(np.maximum(course.transient, own), exact.max(axis=(0, 1)))
        return replace(course, transient=transient).without(np.isfinite(faded))

    def _late(self, node: Expression) -> Floats:
        return evaluate(node, {**self.values, T.name: _NOTHING + TIMES[-1]}, self.groups)


def _pooled(course: Course) -> Course:
    """Return the course with the cycles of all entries given to each, and one slope for all."""
    cycles = {node: _rows(own)[:, None, None] for node, own in course.cycles.items()}
    return Course(course.transient, np.abs(course.slope).max(axis=(0, 1), keepdims=True), cycles)


def _constant_from(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return when (entry, octave, point) bounds have faded, and when they are exactly constant."""
    final, size = low[:, -1:], np.maximum(np.abs(low), np.abs(high))
    greatest = size.max(axis=1, initial=0, where=np.isfinite(size), keepdims=True)
    distance = np.maximum(high - final, final - low)
    closes = distance[:, -1] <= np.maximum(_FINAL * np.abs(final), _VANISHED * greatest)[:, 0]
    closes &= np.isfinite(final[:, 0])
    faded, exact = (
        np.where(closes, first_lasting(near.swapaxes(0, 1), np.append(0, TIMES[:-1])), np.inf)
        for near in (distance <= _FADED * greatest, distance == 0)
    )
    return faded, exact


def first_lasting(holds: Booleans, times: Floats) -> Floats:
    """Return the first of the times from which a test holds along its first axis, or infinity."""
    first = np.where(holds.all(axis=0), 0, len(holds) - (~holds)[::-1].argmax(axis=0))
    # Agreement among the last few alone could be chance.
    return np.append(times[:-3], np.full(4, np.inf))[first]


def is_multiple(period: Floats, cycles: Floats) -> Booleans:
    """Whether each point's period is a whole multiple of all its finite (cycle, point) periods."""
    ratios = period / cycles
    whole = np.abs(ratios - np.round(ratios)) <= _WHOLE * ratios
    return (whole | ~np.isfinite(cycles)).all(axis=0) & (period > 0)


def greatest(times: Floats) -> Floats:
    """Return the greatest finite one of each point's (time, point) times, or NaN."""
    found = times.max(axis=0, initial=0, where=np.isfinite(times))
    return np.where(found > 0, found, np.nan)


def common_period(cycles: Floats) -> Floats:
    """Return the least common multiple of the finite (cycle, point) periods, or NaN if none."""
    longest = greatest(cycles)
    period, sought = np.full(len(longest), np.nan), longest > 0
    for multiple in range(1, _MOST_MULTIPLES + 1):
        if not sought.any():
            break
        whole = is_multiple(multiple * longest, cycles)
        period, sought = np.where(sought & whole, multiple * longest, period), sought & ~whole
    return period
