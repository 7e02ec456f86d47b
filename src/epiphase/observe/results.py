"""What the solver reports. The first axis of every array is the point, as in the cube."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats, PerPoint


@dataclass(frozen=True)
class Observation(PerPoint):
    """The long-run state of each run. Prevalence is the sum of all infected compartments."""

    outcome: NDArray[np.int8]
    reason: NDArray[np.int8]
    #: (point, compartment, group): the equilibrium, or the time mean of a run that keeps moving.
    limit: Floats
    #: (point, group)
    persists: Booleans
    period: Floats
    prevalence_min: Floats
    prevalence_max: Floats
    #: The largest Lyapunov exponent, where the outcome is `irregular`.
    lyapunov_exponent: Floats
    #: The long-run share of the hosts that is infected; see `infected_share`.
    infected_share: Floats
    #: With delays, how far the run went below zero; see `negative_states.delay_deficits`.
    deficit: Floats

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
            infected_share=np.full(count, np.nan),
            deficit=np.zeros(count),
        )
