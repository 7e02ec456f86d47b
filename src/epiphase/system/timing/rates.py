"""The parts of a model's rates that depend on time alone, and comparisons of their values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import compress

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, take_points
from epiphase.base.patterns import alike
from epiphase.model.description import Model
from epiphase.model.expr.algebra import times
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import (
    ONE,
    Call,
    Delayed,
    Expression,
    T,
    call,
    children,
    free_indices,
    map_children,
    names,
    walk,
)
from epiphase.model.timing.cycles import TIMES, Course, Courses, first_lasting
from epiphase.model.timing.jumps import calls_with_stops, can_repeat, in_order, is_shared, stops
from epiphase.model.timing.subdivision import Function

#: A rate that stays this close to its final value, or to its final cycle, has settled.
SETTLED, SETTLED_PERIODIC = 1e-10, 1e-7
#: Counts of periods at which a periodic model is sampled; cos(2 pi t) has 9 digits at the last.
PERIODS = np.concatenate([[0], 2.0 ** np.arange(21)])
#: Shares of a piece that no usual switch or symmetry falls on.
_ODD = np.arange(1, 14) * 0.6180339887498949 % 1
#: Rounding may move a time by this share of itself, which matters on the flank of a narrow pulse.
_ROUNDING = 1e-15
#: Rates are evaluated at about this many values at a time, to bound memory.
_MOST_VALUES = 500_000
#: A phase below this share of the period is zero.
_SAME_PHASE = 1e-11


def timed_parts(model: Model) -> list[Expression]:
    """Return the largest parts of the equations that depend on time but not on the state.

    The factors of a product are gathered, so that a S / (1 + t^2) gives a (1 / (1 + t^2)).
    """

    def is_free(node: Expression) -> bool:
        delays = any(isinstance(part, Delayed) for part in walk(node))
        return not delays and names(node).isdisjoint(model.compartments)

    def factors(node: Expression, above: bool) -> Iterator[tuple[Expression, bool]]:
        if isinstance(node, Call) and node.operation in ("*", "/") and not is_free(node):
            yield from factors(node.arguments[0], above)
            yield from factors(node.arguments[1], above == (node.operation == "*"))
        else:
            yield node, above

    def within(node: Expression) -> Iterator[Expression]:
        timed: Expression = ONE
        sizes = []
        for factor, above in factors(node, True) if T.name in names(node) else ():
            if not is_free(factor):
                yield from (part for child in children(factor) for part in within(child))
            elif T.name in names(factor):
                timed = times(timed, factor) if above else call("/", timed, factor)
            elif above and "j" not in free_indices(factor):
                # A factor of zero switches the part off. A whole matrix would cost too much.
                sizes.append(factor)
        if timed != ONE:
            yield reduce(times, sizes, timed)

    parts = (part for node in model.dynamics for part in within(node))
    return list(dict.fromkeys(map(_with_reciprocals, parts)))


def _with_reciprocals(node: Expression) -> Expression:
    """Return the node with a / b(t) written as a (1 / b(t)), in which a peak stands alone."""
    node = map_children(node, _with_reciprocals)
    match node:
        case Call("/", (above, below)) if T.name in names(below):
            return times(above, call("/", ONE, below))
    return node


class Rates:
    """The `timed_parts` of a model at a batch of points. Times have the axes (time, point)."""

    def __init__(
        self,
        parts: Sequence[Expression],
        values: Mapping[str, Floats],
        groups: Sequence[str],
        count: int,
    ) -> None:
        self.parts, self.values, self.groups, self.count = parts, values, groups, count
        self.courses = Courses(values, groups, count)
        self.calls = calls_with_stops(parts)

    def take(self, points: Integers) -> Rates:
        if len(points) == self.count:
            return self
        values = {name: take_points(value, points) for name, value in self.values.items()}
        return Rates(self.parts, values, self.groups, len(points))

    @cached_property
    def course(self) -> Course:
        return self.courses.of_all(self.parts)

    def stops(
        self,
        calls: Sequence[Expression],
        start: Floats | float,
        end: Floats,
        wanted: Sequence[Booleans] | None = None,
        *,
        graded: bool = True,
    ) -> Floats:
        """Return the calls' stops between two times, each at the points where it is `wanted`."""
        edges = np.stack(np.broadcast_arrays(start, end))
        if not (len(calls) and (edges[1] > edges[0]).any()):
            return np.zeros((0, self.count))
        pattern = np.array(wanted or np.ones((len(calls), self.count), np.bool_))
        found = []
        for points in alike(pattern):
            own = np.full(edges.shape, np.nan)
            own[:, points] = edges[:, points]
            chosen = list(compress(calls, pattern[:, points[0]]))
            found.append(stops(chosen, self.values, self.groups, own, graded=graded))
        return in_order(*found)

    def phases(
        self,
        after: Floats,
        period: Floats,
        calls: Sequence[Expression] | None = None,
        wanted: Sequence[Booleans] | None = None,
    ) -> tuple[Floats, Floats]:
        """Return the start of the first whole period after a time, and the phases within it."""
        calls = list(filter(can_repeat, self.calls)) if calls is None else calls
        origin = np.ceil(after / period) * period
        found = self.stops(calls, origin, origin + period, wanted)
        if is_shared(found) and is_shared(origin[None]):
            phases = np.broadcast_to(found[:, :1] - origin[0], found.shape)
        else:
            phases = found - origin
        # A stop that only rounding parts from the origin would give a mesh a piece of no length.
        if (is_origin := phases <= _SAME_PHASE * period).any():
            phases = np.where(is_origin, np.inf, phases)
        return origin, in_order(phases, period[None])

    def agree(self, first: Floats, second: Floats, tolerance: float) -> Booleans:
        """Whether the rates are the same at two arrays of times, as far as those are finite.

        The tolerance is a share of each entry's greatest size at any of the times.
        """
        first, second = np.broadcast_arrays(first, second)
        agreed = np.ones(self.count, np.bool_)
        for part in self.parts:
            f = Function(part, self.values, self.groups)
            entries = len(f.at(np.zeros(1), np.zeros(1, np.int64)))
            largest, change = np.zeros((2, entries, self.count))
            length = max(1, _MOST_VALUES // (entries * self.count))
            for row in range(0, len(first), length):
                rows = first[row : row + length], second[row : row + length]
                (low, high), (other_low, other_high) = (self._near(f, own) for own in rows)
                real = np.isfinite(rows[0]) & ~((low == other_low) & np.isinf(low))
                gap = np.maximum(low - other_high, other_low - high)
                largest = np.maximum(largest, np.abs(low).max(axis=1, initial=0, where=real))
                change = np.maximum(change, gap.max(axis=1, initial=0, where=real))
            agreed &= ((change <= tolerance * largest) & np.isfinite(largest)).all(axis=0)
        return agreed

    def _near(self, f: Function, t: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest value at the times that rounding may have meant."""
        t, points = np.where(np.isfinite(t), t, 0.0), np.arange(self.count)
        ends = [f.at(t * (1 + shift), points) for shift in (-_ROUNDING, _ROUNDING)]
        return np.minimum(*ends), np.maximum(*ends)

    def time_to_cycle(self, period: Floats, phases: Floats) -> Floats:
        """Return the first of 0, 1, 2, 4, ... periods from which the rates keep their values."""
        probes, late = _probes(phases), PERIODS[-1] * period
        holds = [self.agree(late + probes, n * period + probes, SETTLED_PERIODIC) for n in PERIODS]
        return first_lasting(np.array(holds), PERIODS) * period

    def time_to_constant(self, model: Model) -> Floats:
        """Return the first of the times 0, ..., 1, 2, 4, ... from which the rates are constant."""
        of_parts = self._settling(self.parts, self.values)
        if np.isfinite(of_parts).all():
            return of_parts
        # In t / (S + t) the parts grow without bound, although the whole settles.
        states = {
            name: np.full((1, 1, 1), 0.3 + 0.11 * i) for i, name in enumerate(model.compartments)
        }
        of_rates = self._settling(model.dynamics, {**self.values, **states})
        return np.where(np.isinf(of_parts) & (of_rates > 0), of_rates, of_parts)

    def _settling(self, nodes: Sequence[Expression], values: Mapping[str, Floats]) -> Floats:
        moments, holds = np.append(0, TIMES), np.ones((len(TIMES) + 1, self.count), np.bool_)
        for node in nodes:
            each = (
                evaluate(node, {**values, T.name: t}, self.groups)
                for t in moments[:, None, None, None]
            )
            samples = np.stack([value.reshape(-1, value.shape[2]) for value in each])
            size = np.abs(samples)
            # A pulse that fades has no final size to compare with, only its greatest.
            greatest = size.max(axis=0, initial=0, where=np.isfinite(size))
            scale = np.where(size[-1] == 0, greatest, np.maximum(size[-1], 1e-6 * greatest))
            near = np.abs(samples - samples[-1]) <= SETTLED * scale
            holds &= (near & np.isfinite(size[-1])).all(axis=1)
        return first_lasting(holds, moments)


def witnesses(phases: Floats) -> Floats:
    """Return times within every piece between the phases, at shares that no symmetry singles out.

    Rates are compared at these, so a narrow window or pulse counts as much as a wide one.
    """
    edges = _edges(phases)
    inside = edges[:-1] + np.resize(_ODD, (len(edges) - 1, 1)) * np.diff(edges, axis=0)
    return np.concatenate([_probes(phases), inside])


def _edges(phases: Floats) -> Floats:
    """The phases after a row of zeros. A last row of infinity ensures that there is a piece."""
    return np.pad(phases, ((1, 1), (0, 0)), constant_values=((0, np.inf), (0, 0)))


def _probes(phases: Floats) -> Floats:
    """Times within each of a period's pieces if they are few, and otherwise within some."""
    edges = _edges(phases)
    pieces = np.isfinite(phases).sum(axis=0)
    chosen = np.arange(len(_ODD))[:, None] * pieces // len(_ODD)
    low, high = (np.take_along_axis(edges, chosen + step, axis=0) for step in (0, 1))
    return low + _ODD[:, None] * (high - low)
