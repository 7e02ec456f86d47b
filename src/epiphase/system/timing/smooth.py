"""The period, switches and settling of rates that are built from sinusoids and single switches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from epiphase.base.arrays import Booleans, Floats, take_points
from epiphase.model.expr.differentiate import is_affine
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.operators import switching_function
from epiphase.model.expr.tree import (
    Call,
    Expression,
    T,
    names,
    walk,
)
from epiphase.model.instances import Instances
from epiphase.model.timing.jumps import in_order
from epiphase.system.system import parameters_and_masses
from epiphase.system.timing.record import Forcing

#: Times at which a model is sampled; wide enough for any unit from seconds to centuries.
TIMES = 2.0 ** np.arange(-20, 60)
_FINE_TIMES = 2.0 ** np.arange(-20, 40, 0.125)
#: Counts of periods at which a periodic model is sampled; cos(2 pi t) has 9 digits at the last.
PERIODS = np.concatenate([[0], 2.0 ** np.arange(21)])
#: Shares of a period that no usual switch or symmetry falls on.
_ODD_PHASES = np.arange(1, 6) * 0.6180339887498949 % 1
#: A rate that stays this close to its final course has settled.
SETTLED, SETTLED_PERIODIC = 1e-10, 1e-7
_SAMPLES_PER_PERIOD, _MOST_QUARTERS = 256, 2048


def _is_affine(node: Expression) -> bool:
    return is_affine(node, (T.name,))


def _is_sinusoid(node: Expression) -> bool:
    return isinstance(node, Call) and node.operation in ("sin", "cos") and T.name in names(node)


class Analysis:
    def __init__(self, instances: Instances, parts: Sequence[Expression]) -> None:
        self.instances, self.parts, self.count = instances, parts, instances.count
        self.values = parameters_and_masses(instances)
        calls = dict.fromkeys(
            node
            for part in parts
            for node in walk(part)
            if isinstance(node, Call) and T.name in names(node)
        )
        #: Expressions whose sign decides a branch.
        self.signs = [sign for node in calls if (sign := switching_function(node)) is not None]
        #: Stepping on the zero of `t - 50` shows the error control any smooth pulse around it.
        self.affine = [node for node in (*calls, *self.signs) if _is_affine(node)]
        self.angles = [
            node.arguments[0]
            for node in calls
            if _is_sinusoid(node) and _is_affine(node.arguments[0])
        ]

    def forcing(self) -> Forcing:
        switches = self.switches()
        last_switch = switches.max(axis=0, initial=0, where=np.isfinite(switches))
        at_zero = self._at(self.angles, 0.0)
        speeds = self._at(self.angles, 1.0) - at_zero
        cycles = 2 * np.pi / np.abs(speeds)
        period = cycles.max(axis=0, initial=0, where=np.isfinite(cycles))
        if self.instances.model.period is not None:
            period = self._at([self.instances.model.period], 0.0)[0]
        period = np.where(period > 0, period, np.nan)

        to_constant = self._settling(self.parts)
        if np.isinf(to_constant).any() and np.isnan(period).any():
            to_constant = np.where(
                np.isnan(period), self._settling_of_rates(to_constant), to_constant
            )
        to_cycle = self._settling_to_cycle(period, _ODD_PHASES[:, None] * period)
        quarters = self._quarters(at_zero, speeds, period)
        phases = self._phases(quarters, period, np.maximum(to_cycle, last_switch))
        periodic = np.isfinite(to_cycle) & self._varies(phases, period)
        settled = np.maximum(np.where(periodic, to_cycle, to_constant), last_switch)
        shortest = cycles.min(axis=0, initial=np.inf, where=np.isfinite(cycles))
        return Forcing(
            period=np.where(periodic, period, np.nan),
            settled=settled,
            switches=switches,
            phases=in_order(np.where(periodic, phases, np.inf)),
            longest_step=np.where(np.isinf(settled), shortest / 16, np.inf),
            recurrent=np.where(np.isinf(settled) & np.isfinite(shortest), last_switch, np.inf),
            longest_cycle=np.where(np.isinf(settled), period, np.nan),
        )

    def _at(self, nodes: Sequence[Expression], t: float | Floats) -> Floats:
        """(entry, point): every entry of every node, at one time for each point."""
        return entries_of(nodes, self.values, self.instances.groups, t, self.count)

    def switches(self) -> Floats:
        at_zero = self._at(self.affine, 0.0)
        # A far second time keeps the digits of the derivative beside a large offset.
        far = TIMES[-1]
        zeros = in_order(-at_zero * far / (self._at(self.affine, far) - at_zero))
        grid = np.broadcast_to(_FINE_TIMES[:, None], (len(_FINE_TIMES), self.count))
        grid = np.sort(np.concatenate([np.zeros((1, self.count)), grid, zeros]), axis=0)
        curved = [s for s in self.signs if not (_is_affine(s) or any(map(_is_sinusoid, walk(s))))]
        return in_order(np.concatenate([zeros, *(self._sign_changes(s, grid) for s in curved)]))

    def _quarters(self, at_zero: Floats, speeds: Floats, period: Floats) -> Floats:
        """The zeros and extremes of each sinusoid within a period, which is itself included."""
        quarter = np.pi / 2 / np.abs(speeds)
        first = (-at_zero / speeds) % quarter
        needed = np.nanmax(period / quarter, initial=0)
        steps = np.arange(min(np.ceil(needed), _MOST_QUARTERS))[:, None, None]
        times = np.concatenate([(first + steps * quarter).reshape(-1, self.count), period[None]])
        return in_order(np.where((times <= period) & (times > 1e-11 * period), times, np.inf))

    def _phases(self, quarters: Floats, period: Floats, settled: Floats) -> Floats:
        even = np.linspace(0, 1, _SAMPLES_PER_PERIOD + 1)[:, None] * period
        origin = np.ceil(np.where(np.isfinite(settled), settled, 0) / period) * period
        grid = origin + np.sort(np.concatenate([even, quarters]), axis=0)
        waves = [sign for sign in self.signs if any(map(_is_sinusoid, walk(sign)))]
        changes = [self._sign_changes(sign, grid) - origin for sign in waves]
        times = np.concatenate([quarters, *changes])
        return in_order(np.where(times > 1e-11 * period, times, np.inf))

    def _sign_changes(self, node: Expression, grid: Floats) -> Floats:
        """(change, point): where any entry of `node` changes sign between the grid's times."""
        signs = np.stack([self._at([node], t) > 0 for t in grid])
        changed = (signs[1:] != signs[:-1]) & np.isfinite(grid[1:, None])
        point, step, entry = np.nonzero(changed.transpose(2, 0, 1))
        low, high = grid[step, point], grid[step + 1, point]
        values = {name: take_points(value, point) for name, value in self.values.items()}
        for _ in range(60 if len(point) else 0):
            middle = (low + high) / 2
            value = evaluate(node, {**values, "t": middle[None, None]}, self.instances.groups)
            positive = value.reshape(-1, len(point))[entry, np.arange(len(point))] > 0
            as_before = positive == signs[step, entry, point]
            low, high = np.where(as_before, middle, low), np.where(as_before, high, middle)
        rank = np.arange(len(point)) - np.searchsorted(point, point)
        times = np.full((rank.max(initial=-1) + 1, self.count), np.inf)
        times[rank, point] = high
        return times

    def _settling(self, nodes: Sequence[Expression]) -> Floats:
        times = np.concatenate([[0], TIMES])
        samples = np.stack([self._at(nodes, t) for t in times])
        return _first_settled(samples, times[:, None], SETTLED)

    def _settling_of_rates(self, of_parts: Floats) -> Floats:
        """In `S * t / (1 + t)` the parts grow without bound, although the whole settles."""
        model = self.instances.model
        for number, name in enumerate(model.compartments):
            self.values[name] = np.full((1, 1, 1), 0.3 + 0.11 * number)
        of_rates = self._settling(model.dynamics)
        return np.where(np.isinf(of_parts) & (of_rates > 0), of_rates, of_parts)

    def _settling_to_cycle(self, period: Floats, phases: Floats) -> Floats:
        if np.isnan(period).all():
            return np.full(self.count, np.inf)
        times = PERIODS[:, None] * period
        samples = np.stack(
            [np.stack([self._at(self.parts, t + phase) for phase in phases]) for t in times]
        )
        # All phases of an entry share one scale, since any one may lie near a zero.
        scale = np.abs(samples[-1]).max(axis=0)
        scaled = samples / np.where(scale > 0, scale, 1)
        flat = scaled.reshape(len(times), -1, self.count)
        return _first_settled(flat, times, SETTLED_PERIODIC, np.ones(flat.shape[1:]))

    def _varies(self, phases: Floats, period: Floats) -> Booleans:
        """Whether rates still change within a late period: an amplitude of zero is no forcing."""
        edges = np.concatenate([np.zeros((1, self.count)), np.minimum(phases, period)])
        within = np.concatenate([(edges[1:] + edges[:-1]) / 2, _ODD_PHASES[:, None] * period])
        late = PERIODS[-1] * period
        first = self._at(self.parts, late + within[-1])
        varies = np.zeros(self.count, np.bool_)
        for phase in within:
            change = np.abs(self._at(self.parts, late + phase) - first)
            varies |= (change > SETTLED * np.abs(first)).any(axis=0)
        return varies


def entries_of(
    nodes: Sequence[Expression],
    values: Mapping[str, Floats],
    groups: Sequence[str],
    t: float | Floats,
    count: int,
) -> Floats:
    """Return every entry of every node as a row, at one time or at one for each of the columns."""
    values = {**values, "t": np.reshape(t, (1, 1, -1))}
    rows = [np.zeros((0, count))]
    for node in nodes:
        value = evaluate(node, values, groups)
        flat = value.reshape(-1, value.shape[2])
        rows.append(np.broadcast_to(flat, (len(flat), count)))
    return np.concatenate(rows)


def _first_settled(
    samples: Floats, times: Floats, tolerance: float, scale: Floats | None = None
) -> Floats:
    """The first time from which (time, entry, point) `samples` all stay at their last value."""
    if scale is None:
        scale = np.abs(samples).max(axis=0, initial=0, where=np.isfinite(samples))
        scale = np.where(samples[-1] == 0, scale, np.abs(samples[-1]))
        # A pulse that fades has no final size to compare with, only its greatest.
        scale = np.maximum(scale, 1e-6 * np.abs(samples).max(axis=0, initial=0))
    off = ~(np.abs(samples - samples[-1]) <= tolerance * scale).all(axis=1)
    first = np.where(off.any(axis=0), len(off) - off[::-1].argmax(axis=0), 0)
    # Agreement among the last few samples alone could be chance.
    padded = np.concatenate([times[:-3], np.full((4, times.shape[1]), np.inf)])
    return np.broadcast_to(padded, (len(padded), off.shape[1]))[first, np.arange(off.shape[1])]
