"""When timed events fire, and the period that they share with each other and with the seasons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.instances import Instances

#: An event is due once the time is within this share of its own. So 3 x 0.1 and 0.3 are one moment.
SAME_TIME = 1e-12
#: Two periods are commensurate if whole multiples of them agree to rounding,
_COMMENSURATE = 1e-13
#: and those are at most this many of the longer, and this many of the shorter.
_MOST_LONG, _MOST_SHORT = 64, 4096


@dataclass(frozen=True)
class Schedule:
    """A *clock* strikes at `first`, and after each `interval`; that is 0 if it strikes only once.

    An event has one clock for each of its times. Clocks are in the order of their events.
    """

    #: The number of each clock's event.
    event: Integers
    #: (clock, point); infinite where the numbers make no sense, so that it never strikes.
    first: Floats
    interval: Floats

    @classmethod
    def of(cls, instances: Instances) -> Schedule:
        events = instances.model.events
        clocks = [(number, time) for number, event in enumerate(events) for time in event.times]
        first, interval = np.zeros((2, len(clocks), instances.count))
        for row, (number, time) in enumerate(clocks):
            first[row] = evaluate(time, instances.values, instances.groups)[0, 0]
            valid = first[row] >= 0
            if (every := events[number].every) is not None:
                interval[row] = evaluate(every, instances.values, instances.groups)[0, 0]
                valid &= (interval[row] > 0) & (interval[row] < np.inf)
            first[row, ~valid], interval[row, ~valid] = np.inf, 0.0
        return cls(np.array([number for number, _ in clocks], np.int64), first, interval)

    def take(self, points: Integers) -> Schedule:
        return Schedule(self.event, self.first[:, points], self.interval[:, points])

    @property
    def settled(self) -> Floats:
        """A time after which only the repeating clocks strike, and none misses its turn."""
        last = self.first - self.interval
        irregular = (self.interval == 0) | (last > SAME_TIME * self.first)
        return np.where(irregular, last * (1 + 1e-9) + 1e-300, 0.0).max(axis=0, initial=0.0)

    def common_period(self, period: Floats) -> Floats:
        """The least multiple of `period`, which may be NaN, and of every interval.

        It is NaN where nothing repeats, and infinite where they are not commensurate.
        """
        shortest = period
        for interval in np.where(self.interval > 0, self.interval, np.nan):
            shortest = np.fmin(shortest, interval)
            multiple = _common_multiple(np.fmax(period, interval), np.fmin(period, interval))
            period = np.where(multiple > _MOST_SHORT * shortest, np.inf, multiple)
        return period

    def phases(self, period: Floats) -> list[Floats]:
        """For each clock, (row, point): when it strikes within a late period, or infinity.

        The period's end belongs to it, and its beginning does not.
        """
        found = []
        for first, interval in zip(self.first, self.interval, strict=True):
            with np.errstate(all="ignore"):
                turns = np.where((interval > 0) & (period > 0), np.round(period / interval), 0)
                offset = first - interval * np.ceil(first / interval - 1 - SAME_TIME)
            numbers = np.arange(turns.max(initial=0))[:, None]
            found.append(np.where(numbers < turns, offset + numbers * interval, np.inf))
        return found

    def strikes_until(self, point: int, end: float) -> list[tuple[float, int]]:
        """The time and the event of each strike at one point, in the order in which they act."""
        found = []
        for event, first, interval in zip(
            self.event.tolist(), self.first[:, point], self.interval[:, point], strict=True
        ):
            count = (end - first) // interval + 1 if interval else first <= end
            found += [(first + turn * interval, event) for turn in range(int(count))]
        ordered, moment = [], -np.inf
        for time, event in sorted(found):
            moment = time if time > moment * (1 + SAME_TIME) else moment
            ordered.append((moment, event))
        return sorted(ordered)


def _common_multiple(longer: Floats, shorter: Floats) -> Floats:
    multiples = np.arange(1, _MOST_LONG + 1)[:, None] * longer
    turns = multiples / shorter
    whole = np.abs(turns - np.round(turns)) <= _COMMENSURATE * turns
    return np.where(np.isnan(longer), np.nan, np.where(whole, multiples, np.inf).min(axis=0))
