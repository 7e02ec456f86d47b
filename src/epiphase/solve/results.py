"""What the solver reports. The first axis of every array is the point, as in the cube."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from epiphase.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class _PerPoint:
    def put(self, points: Integers, other: Self) -> None:
        """Overwrite the chosen points with all of `other`."""
        for part in fields(self):
            getattr(self, part.name)[points] = getattr(other, part.name)


@dataclass(frozen=True)
class Observation(_PerPoint):
    """The long-run state of each run. Prevalence is the sum of all infected compartments."""

    outcome: NDArray[np.int8]
    reason: NDArray[np.int8]
    #: (point, compartment, group): the rest point, or the mean over a cycle or irregular motion.
    limit: Floats
    #: (point, group)
    persists: Booleans
    period: Floats
    prevalence_min: Floats
    prevalence_max: Floats
    #: The largest Lyapunov exponent, where the outcome is `irregular`.
    lyapunov_exponent: Floats

    @classmethod
    def pending(cls, count: int, compartments: int, groups: int) -> Observation:
        return cls(
            outcome=np.zeros(count, np.int8),
            reason=np.zeros(count, np.int8),
            limit=np.full((count, compartments, groups), np.nan),
            persists=np.zeros((count, groups), np.bool_),
            period=np.full(count, np.nan),
            prevalence_min=np.full(count, np.nan),
            prevalence_max=np.full(count, np.nan),
            lyapunov_exponent=np.full(count, np.nan),
        )


@dataclass(frozen=True)
class Outbreak(_PerPoint):
    """The epidemic within a window of time, found between the solver's steps."""

    #: The greatest prevalence, and when it is reached.
    peak: Floats
    peak_time: Floats
    #: (point, group): the integral of the model's new infections.
    cumulative: Floats
