"""What is known of how a model depends on time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats, Integers


@dataclass(frozen=True)
class Forcing:
    #: NaN where the rates end up constant. Where `settled` is infinite, it is only the period with
    #: which `phases` repeat, or NaN if there are none.
    period: Floats
    #: The time after which rates are constant or periodic; infinite if there is none.
    settled: Floats
    #: (switch, point): times that no step may cross, in order and padded with infinity.
    switches: Floats
    #: (switch, point): likewise within each period.
    phases: Floats
    #: A bound on the step, for the cycles and pulses that do not repeat with `period`.
    longest_step: Floats
    #: Where `settled` is infinite: the time after which the rates and timed events are
    #: quasi-periodic, that is, built from cycles with no common period. Otherwise infinite.
    recurrent: Floats
    #: Where that is finite, the longest of those cycles. Otherwise NaN.
    longest_cycle: Floats

    @property
    def established(self) -> Floats:
        """The time after which the rates are constant, periodic or quasi-periodic."""
        return np.minimum(self.settled, self.recurrent)

    def take(self, points: Integers) -> Forcing:
        return Forcing(*(_take(part, points) for part in vars(self).values()))


def _take(part: Floats, points: Integers) -> Floats:
    """Thousands of times that all points share stay a view of one column."""
    if part.strides[-1] or not part.shape[-1]:
        return part.take(points, axis=-1)
    return np.broadcast_to(part[..., :1], (*part.shape[:-1], len(points)))
