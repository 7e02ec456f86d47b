"""A system with its clock stopped, as Newton's method takes it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.numerics.matrices import Jacobians
from epiphase.system.jacobian import dependence
from epiphase.system.system import System


@dataclass(frozen=True)
class Frozen:
    """A system with the clock stopped at one time for each point."""

    system: System
    time: Floats

    @property
    def groups(self) -> int:
        return self.system.layout.groups

    @property
    def accumulators(self) -> Booleans:
        return accumulators_of(self.system)

    @property
    def signed(self) -> Booleans:
        return np.arange(self.system.size) >= self.system.compartment_states

    def rates(self, state: Floats) -> Floats:
        return self.system.rates(state, self.time)

    def jacobian(self, state: Floats) -> Jacobians:
        return self.system.jacobian(state, self.time)

    def take(self, points: Integers) -> Frozen:
        return Frozen(self.system.take(points), self.time[points])


def accumulators_of(system: System) -> Booleans:
    derived = system.layout.derived
    if "accumulators" not in derived:
        derived["accumulators"] = (
            dependence(system.layout, np.ones(system.size, np.bool_)).sum(0) == 0
        )
    return derived["accumulators"]
