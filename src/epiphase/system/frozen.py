"""A system with its clock stopped, as Newton's method takes it."""

from __future__ import annotations

from dataclasses import dataclass

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.numerics.matrices import Jacobians
from epiphase.system.accumulators import accumulators_of
from epiphase.system.system import System


@dataclass(frozen=True)
class Frozen:
    """A system with the clock stopped at one time for each point."""

    system: System
    time: Floats

    @property
    def accumulators(self) -> Booleans:
        return accumulators_of(self.system)

    @property
    def signed(self) -> Booleans:
        return self.system.states.is_node

    def rates(self, state: Floats) -> Floats:
        return self.system.rates(state, self.time)

    def jacobian(self, state: Floats) -> Jacobians:
        return self.system.jacobian(state, self.time)

    def largest_over_groups(self, sizes: Floats) -> Floats:
        return self.system.states.largest_over_groups(sizes)

    def take(self, points: Integers) -> Frozen:
        return Frozen(self.system.take(points), self.time[points])
