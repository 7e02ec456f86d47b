"""The period, jumps and settling of rates with floor, ceil, mod or a series.

No fixed samples would find all their jumps. So those are listed one by one until the rates have
settled, and then for one period. Rates are compared only within the pieces between them, so a
narrow window counts as much as a wide one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epiphase.base.arrays import Booleans, Floats, take_points
from epiphase.model.expr.operators import switching_function
from epiphase.model.expr.tree import (
    Call,
    Expression,
    T,
    call,
    names,
    walk,
)
from epiphase.model.instances import Instances
from epiphase.model.timing.cycles import common_period, trend, turns
from epiphase.model.timing.jumps import has_stairs, in_order, is_shared, jumps
from epiphase.model.timing.series import Curve
from epiphase.system.timing.record import Forcing
from epiphase.system.timing.smooth import (
    PERIODS,
    SETTLED,
    SETTLED_PERIODIC,
    TIMES,
    Analysis,
    entries_of,
)

#: Shares of a period's pieces, and of each piece, at which rates with stairs are watched to settle.
_PROBES = np.arange(1, 14) * 0.6180339887498949 % 1
#: Rates are evaluated at about this many values at a time, to bound memory.
_MOST_VALUES = 500_000


class StairAnalysis(Analysis):
    def __init__(self, instances: Instances, parts: Sequence[Expression], end: float) -> None:
        super().__init__(instances, parts)
        self.end = end
        self.calls = [node for part in parts for node in walk(part) if isinstance(node, Call)]

    def forcing(self) -> Forcing:
        declared = self.instances.model.period
        cycles = 1 / np.abs(self._speeds(list(turns(self.parts))))
        given = self._at([] if declared is None else [declared], 0.0)
        given = np.where(given > 0, given, np.nan)
        period = common_period(np.concatenate([given, cycles]))
        landmarks = self._landmarks(_greatest(cycles))
        last = _greatest(landmarks)

        origin, phases = self._period_after(last, period)
        to_cycle = self._settling_to_cycle(period, _probes(phases))
        if (np.isfinite(to_cycle) & (to_cycle > origin)).any():
            origin, phases = self._period_after(np.maximum(to_cycle, last), period)
        inside, late = np.concatenate([_probes(phases), _inside(phases)]), PERIODS[-1] * period
        # Periods that have no common multiple may agree at the probes by chance.
        repeats = np.isfinite(to_cycle) & self._same(origin + inside, origin + inside + period)
        periodic = repeats & ~self._same(late + inside, late + inside[:1], SETTLED)
        # A week that only matters during a campaign is no part of the final period.
        for cycle in np.sort(cycles if declared is None else given, axis=0)[::-1]:
            if (shorter := periodic & (cycle < period)).any():
                shorter &= self._same(origin + inside, origin + inside + cycle)
                period = np.where(shorter, cycle, period)
                phases = np.where(shorter & (phases > period * (1 - 1e-9)), np.inf, phases)
                phases = in_order(phases, period[None])

        settled = np.where(repeats, to_cycle, np.inf)
        if not periodic.all():
            to_constant = np.maximum(self._to_constant(), np.where(period > 0, settled, 0.0))
            settled = np.where(periodic, settled, to_constant)
            phases = in_order(np.where(periodic, phases, np.inf))
        settled = np.maximum(settled, last)
        until = np.where(np.isfinite(settled), settled, np.maximum(self.end, last))
        edges = np.concatenate([np.zeros((1, self.count)), landmarks, until[None]])
        return Forcing(
            period=np.where(periodic, period, np.nan),
            settled=settled,
            switches=in_order(self._jumps(edges), landmarks),
            phases=phases,
            longest_step=np.full(self.count, np.inf),
            recurrent=np.full(self.count, np.inf),
            longest_cycle=np.full(self.count, np.nan),
        )

    def _to_constant(self) -> Floats:
        of_parts = self._settling(self.parts)
        return self._settling_of_rates(of_parts) if np.isinf(of_parts).any() else of_parts

    def _speeds(self, nodes: Sequence[Expression]) -> Floats:
        # A far second time keeps the digits of the derivative beside a large offset.
        return (self._at(nodes, TIMES[-1]) - self._at(nodes, 0.0)) / TIMES[-1]

    def _landmarks(self, longest_cycle: Floats) -> Floats:
        """The switches that happen once, and times by which any others that do are over.

        floor(t / 7) == 10 is over within a stair or two of the zero of its trend, t / 7 - 10.
        """
        equalities = [call("<", *c.arguments) for c in self.calls if c.operation in ("==", "!=")]
        tests = [*equalities, *(c for c in self.calls if switching_function(c) is not None)]
        smooth = [c for c in self.calls if not has_stairs(c)]
        exact = Analysis(self.instances, smooth).switches()
        rough = Analysis(self.instances, [trend(c) for c in tests if has_stairs(c)]).switches()
        ends = []
        for node in self.calls:
            if isinstance(node.operation, Curve) and node.arguments[0] == T:
                ends.append(np.full((1, self.count), node.operation.knots[-1]))
        return in_order(exact, rough + 2 * longest_cycle, *ends)

    def _jumps(self, edges: Floats) -> Floats:
        return jumps(self.parts, self.values, self.instances.groups, edges)

    def _period_after(self, time: Floats, period: Floats) -> tuple[Floats, Floats]:
        """The start of the first whole period after a time, and the phases of its jumps and end."""
        origin = np.ceil(np.where(np.isfinite(time), time, 0) / period) * period
        found = self._jumps(np.stack([origin, origin + period]))
        shared = is_shared(found) and is_shared(origin[None])
        phases = (
            np.broadcast_to(found[:, :1] - origin[0], found.shape) if shared else found - origin
        )
        return origin, in_order(phases, period[None])

    def _same(self, first: Floats, second: Floats, tolerance: float = SETTLED_PERIODIC) -> Booleans:
        """Whether the rates agree at two arrays of (time, point) times, as far as those go."""
        first, second = np.broadcast_arrays(first, second)
        used = {name for part in self.parts for name in names(part)} & self.values.keys()
        entries = len(self._at(self.parts, 0.0))
        largest, change = np.zeros((2, entries, self.count))
        length = max(1, _MOST_VALUES // (entries * self.count))
        for row in range(0, len(first), length):
            times = first[row : row + length], second[row : row + length]
            points = np.tile(np.arange(self.count), len(times[0]))
            values = {name: take_points(self.values[name], points) for name in used}
            a, b = (
                entries_of(self.parts, values, self.instances.groups, t.ravel(), t.size).reshape(
                    entries, *t.shape
                )
                for t in times
            )
            real = np.isfinite(times[0])
            largest = np.fmax(largest, np.abs(a).max(axis=1, initial=0, where=real))
            change = np.fmax(change, np.abs(a - b).max(axis=1, initial=0, where=real))
        return np.asarray((change <= tolerance * largest).all(axis=0))


def _greatest(times: Floats) -> Floats:
    return times.max(axis=0, initial=0, where=np.isfinite(times))


def _edges(phases: Floats) -> Floats:
    """The phases after a row of zeros. A last row of infinity ensures that there is a piece."""
    return np.pad(phases, ((1, 1), (0, 0)), constant_values=((0, np.inf), (0, 0)))


def _inside(phases: Floats) -> Floats:
    """A time within each piece of a period, at a share of it that no symmetry singles out."""
    edges = _edges(phases)
    return edges[:-1] + np.resize(_PROBES, (len(edges) - 1, 1)) * np.diff(edges, axis=0)


def _probes(phases: Floats) -> Floats:
    """Times within each of a period's pieces if they are few, and otherwise within some."""
    edges = _edges(phases)
    pieces = np.isfinite(phases).sum(axis=0)
    chosen = np.arange(len(_PROBES))[:, None] * pieces // len(_PROBES)
    low, high = (np.take_along_axis(edges, chosen + step, axis=0) for step in (0, 1))
    return low + _PROBES[:, None] * (high - low)
