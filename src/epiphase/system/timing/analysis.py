"""The period, the stops and the settling of a model's rates.

The structure of the rates gives their cycles, and the time by which all that happens once is over
(`model/timing/cycles.py`). Stops are listed one by one until the rates have settled, and then for
one period. Where the structure does not prove a period, the rates are compared within every piece
between the stops.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import Call, Expression, walk
from epiphase.model.instances import Instances
from epiphase.model.timing.cycles import common_period, greatest, is_multiple
from epiphase.model.timing.jumps import can_repeat, in_order, is_sinusoid
from epiphase.system.system import parameters_and_masses
from epiphase.system.timing.rates import PERIODS, SETTLED, SETTLED_PERIODIC, Rates, witnesses
from epiphase.system.timing.record import Forcing

#: Without a period to place stops in, a sinusoid's cycle takes at least this many steps.
_STEPS_IN_A_CYCLE = 16
#: A call that mixes cycles is searched for its narrowest feature over this many of the longest.
_CYCLES_SEARCHED = 64
#: A search for stops goes this much beyond its end, so as to find a switch that lies on it.
_BEYOND = 1 + 1e-6


class Analysis:
    def __init__(self, instances: Instances, parts: Sequence[Expression]) -> None:
        self.model, self.count = instances.model, instances.count
        values = parameters_and_masses(instances)
        self.rates = Rates(parts, values, instances.groups, self.count)
        #: A lone sinusoid has no narrow feature, and needs stops only to give a period its mesh.
        self.calls = [node for node in self.rates.calls if not is_sinusoid(node)]
        self.declared = np.full(self.count, np.nan)
        if self.model.period is not None:
            given = evaluate(self.model.period, values, instances.groups)[0, 0]
            self.declared[:] = np.where((given > 0) & (given < np.inf), given, np.nan)

    def forcing(self, end: float) -> Forcing:
        course, count = self.rates.course, self.count
        period, settled, phases = self._final_course()
        transient, cycles, endless = course.end(count), course.periods(count), np.isinf(settled)
        longest_step = np.full(count, np.inf)
        if endless.any():
            own_period, own_phases, longest_step = self._endless(endless)
            period, phases = np.where(endless, own_period, period), in_order(phases, own_phases)
        recurs = endless & course.is_level(count) & np.isnan(common_period(cycles))
        recurs &= greatest(cycles) > 0
        return Forcing(
            period=period,
            settled=settled,
            switches=self._switches(
                period, np.where(endless, 2 * transient, settled), endless * end
            ),
            phases=phases,
            longest_step=longest_step,
            recurrent=np.where(recurs, transient, np.inf),
            longest_cycle=np.where(recurs, greatest(cycles), np.nan),
        )

    def breaks_period(self) -> Booleans:
        """See `forcing.breaks_period`."""
        rates, count, declared = self.rates, self.count, self.declared
        period, settled, _ = self._final_course()
        never = np.isinf(settled) | ((period > 0) & (period != declared))

        # A call with no cycle of its own in the end makes all the stops within it happen once.
        once = {node: np.zeros(count, np.bool_) for node in self.calls}
        for node in dict.fromkeys(part for whole in rates.parts for part in walk(whole)):
            ends = np.isnan(greatest(rates.courses.of(node).periods(count)))
            for inner in once.keys() & set(walk(node)):
                once[inner] |= ends
        early = rates.stops(self.calls, 0.0, declared, list(once.values()), graded=False)
        chosen = np.where(np.isfinite(early).any(axis=0) & ~never, declared, np.nan)
        times = witnesses(rates.phases(0 * chosen, chosen, rates.calls)[1])
        late = np.ceil(settled / chosen + 1) * chosen
        return (declared > 0) & (never | ~rates.agree(times, times + late, SETTLED_PERIODIC))

    def _final_course(self) -> tuple[Floats, Floats, Floats]:
        """Return the period, the time of settling and the phases, as `Forcing` has them."""
        rates, count = self.rates, self.count
        cycles = rates.course.periods(count)
        oscillates = (greatest(cycles) > 0) | rates.course.is_erratic(count)
        period, settled = np.full(count, np.nan), np.full(count, np.inf)
        # The square of a sinusoid, or a product of two, repeats in half of its period.
        halves = [greatest(cycles) / 2] if any(map(_may_halve, rates.parts)) else []
        for candidate in (self.declared, *halves, *cycles, common_period(cycles)):
            points = np.flatnonzero(
                oscillates & np.isinf(settled) & (candidate > 0) & (candidate < np.inf)
            )
            if len(points):
                settled[points] = _repeats_from(rates.take(points), candidate[points])
                period[points] = np.where(np.isfinite(settled[points]), candidate[points], np.nan)

        origin, phases = rates.phases(settled, period)
        times = origin + witnesses(phases)
        # What is left of a transient must not pass for a season.
        times += np.where(settled > 0, PERIODS[-1] * period, 0.0)
        level = ~oscillates | ((period > 0) & rates.agree(times, times[:1], SETTLED))
        if (points := np.flatnonzero(level)).size:
            known = np.where(oscillates, settled, rates.course.end(count))[points]
            settled[points] = np.maximum(known, rates.take(points).time_to_constant(self.model))
            period[points], phases = np.nan, in_order(np.where(level, np.inf, phases))
        return period, settled, phases

    def _switches(self, period: Floats, until: Floats, end: Floats) -> Floats:
        """Return the stops that the phases lack, up to `until`, or `end` for calls that repeat."""
        once = [node for node in self.calls if not can_repeat(node)]
        repeating = [node for node in self.calls if can_repeat(node)]
        wanted = []
        for node in repeating:
            from_start = self.rates.courses.of(node).end(self.count) == 0
            wanted.append(~(from_start & self._repeats_with(node, period)))
        return in_order(
            self.rates.stops(once, 0.0, until * _BEYOND),
            self.rates.stops(repeating, 0.0, np.maximum(until, end) * _BEYOND, wanted),
        )

    def _own_period(self, node: Expression) -> Floats:
        """Return the period with which a call's stops repeat in the end, or NaN."""
        course = self.rates.courses.of(node)
        period = common_period(course.periods(self.count))
        return np.where(course.is_regular(self.count) & self._matters(node), period, np.nan)

    def _repeats_with(self, node: Expression, period: Floats) -> Booleans:
        own = self._own_period(node)
        return (own > 0) & is_multiple(period, own[None])

    def _matters(self, node: Expression) -> Booleans:
        """Whether any cycle within the node still acts on the rates in the end."""
        return greatest(self.rates.course.periods(self.count, list(walk(node)))) > 0

    def _endless(self, endless: Booleans) -> tuple[Floats, Floats, Floats]:
        """Return a period, its phases and a longest step that together skip nothing, for all time.

        Calls whose stops have a common period form a family. The period is that of the family with
        the narrowest feature, and the step is no longer than the narrowest feature of any other.
        """
        rates, count = self.rates, self.count
        waves = list(filter(is_sinusoid, rates.calls))
        step = rates.course.periods(count, waves).min(axis=0, initial=np.inf) / _STEPS_IN_A_CYCLE
        calls = list(filter(can_repeat, self.calls))
        period, phases = np.full(count, np.nan), np.zeros((0, count))
        if calls:
            periods, widths = self._families(calls, endless)
            sharpest = np.where(periods > 0, widths, np.inf).argmin(axis=0)
            period = np.where(np.isfinite(widths), periods, np.nan)[sharpest, np.arange(count)]
            held = [self._repeats_with(node, period) for node in calls]
            phases = rates.phases(self._end_of(calls, held), period, calls, held)[1]
            step = np.minimum(step, np.where(held, np.inf, widths).min(axis=0))
        return period, phases, np.where(endless, step, np.inf)

    def _families(self, calls: Sequence[Expression], chosen: Booleans) -> tuple[Floats, Floats]:
        """Return the (call, point) period of each call's family, and its least gap between stops.

        The two edges of a window are often the stops of different calls, as in 3 < mod(t, 7) < 4.
        A call that mixes unrelated cycles has no period; its family mixes the same longest one.
        """
        own = np.array([self._own_period(node) for node in calls])
        longest = np.array([greatest(self.rates.courses.of(c).periods(self.count)) for c in calls])
        longest[~(chosen & np.array([self._matters(node) for node in calls]))] = np.nan
        # A pulse times a trend or an unrelated season is no narrower than the pulse.
        scales = [isinstance(node, Call) and node.operation in ("*", "where") for node in calls]
        longest[np.isnan(own) & np.array(scales)[:, None]] = np.nan
        periods, widths, found = own.copy(), np.empty(own.shape), {}
        for i in range(len(calls)):
            related = [common_period(np.stack([own[i], other])) > 0 for other in own]
            shared = common_period(np.where(related, own, np.nan))
            periods[i] = np.where((own[i] > 0) & (shared > 0), shared, own[i])
            mixed = np.isnan(own) & np.isnan(own[i]) & (longest == longest[i])
            family = mixed | ((own > 0) & [is_multiple(periods[i], row[None]) for row in own])
            span = np.where(own[i] > 0, 3 * periods[i], _CYCLES_SEARCHED * longest[i])
            span[np.isnan(longest[i])] = np.nan
            if (key := family.tobytes() + span.tobytes()) not in found:
                start = self._end_of(calls, list(family))
                gaps = np.diff(self.rates.stops(calls, start, start + span, list(family)), axis=0)
                found[key] = gaps.min(axis=0, initial=np.inf, where=np.isfinite(gaps))
            widths[i] = found[key]
        return periods, widths

    def _end_of(self, calls: Sequence[Expression], wanted: Sequence[Booleans]) -> Floats:
        """Return the time by which the transients of the wanted calls are over."""
        ends = np.array([self.rates.courses.of(node).end(self.count) for node in calls])
        return np.asarray(ends.max(axis=0, initial=0, where=np.array(wanted)))


def _may_halve(part: Expression) -> bool:
    """Whether a power, an absolute value or a product may make a sinusoid's sign irrelevant."""
    for node in walk(part):
        if isinstance(node, Call) and node.operation in ("**", "abs", "*"):
            waves = [any(map(is_sinusoid, walk(argument))) for argument in node.arguments]
            if all(waves) or (node.operation == "**" and waves[0]):
                return True
    return False


def _repeats_from(rates: Rates, period: Floats) -> Floats:
    """Return the time from which the rates repeat with this period, or infinity."""
    course, count = rates.course, rates.count
    cycles, settled = course.periods(count), course.end(count).copy()
    whole = is_multiple(period, cycles)
    # Pulses with no common period could miss each other for as long as any comparison lasted.
    span = np.where(whole, period, np.maximum(period, common_period(cycles)))
    settled[np.isnan(span)] = np.inf
    pure = course.is_level(count) & (settled == 0)

    if (points := np.flatnonzero(~pure & np.isfinite(settled))).size:
        own = rates.take(points)
        phases = own.phases(settled[points], span[points])[1]
        settled[points] = np.maximum(settled[points], own.time_to_cycle(period[points], phases))
    if (points := np.flatnonzero(~(pure & whole) & np.isfinite(settled))).size:
        own = rates.take(points)
        origin, phases = own.phases(settled[points], span[points])
        times = origin + witnesses(phases)
        repeats = own.agree(times, times + period[points], 2 * SETTLED_PERIODIC)
        # A period that is nearly right drifts.
        late = times + PERIODS[-1] * period[points]
        repeats &= ~pure[points] | own.agree(times, late, SETTLED_PERIODIC)
        settled[points[~repeats]] = np.inf
    return settled
