"""Newton's method for f(x) = 0, where conserved totals may make the Jacobian J singular.

With a tiny shift e, the resolvent R = (e I - J)^-1 exists all the same. The operator P = e R
multiplies a mode with the eigenvalue s by e / (e - s): by 1 if the mode is conserved, and by
nearly 0 if it is fast. So P projects onto the null space of J, and

    step = (I - P)^2 R f(x)

is -J^-1 f(x) in every other direction, and changes no conserved total.

`Newton` takes these steps for a batch of points. Its callers decide when each point has converged.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.numerics.lu import factorise
from epiphase.numerics.matrices import Jacobians
from epiphase.numerics.reach import reached

#: The shift e, as a share of the fastest rate. A slower direction counts as conserved.
CONSERVED_RATE = 1e-12


class VectorField(Protocol):
    """The rates of change f(x) of a batch. States have the axes (state, point)."""

    @property
    def accumulators(self) -> Booleans:
        """States that only count something, such as cumulative deaths. They may go on growing."""

    @property
    def signed(self) -> Booleans:
        """States that may be negative."""

    def rates(self, state: Floats) -> Floats: ...
    def jacobian(self, state: Floats) -> Jacobians: ...
    def take(self, points: Integers) -> Self: ...

    def largest_over_groups(self, sizes: Floats) -> Floats:
        """For each state, the largest of the `sizes` of its compartment in any group."""


Field = TypeVar("Field", bound=VectorField)


class Resolvent:
    """R = (e I - J)^-1 at each point, factorised once. e is `slowest` times the fastest rate."""

    def __init__(self, matrices: Jacobians, slowest: float = CONSERVED_RATE) -> None:
        self.matrices, self.shift = matrices, slowest * matrices.norm
        self.solve = factorise(matrices, self.shift)

    def project(self, change: Floats) -> Floats:
        """P `change`, where P = e R."""
        return self.shift * self.solve(change)

    def step_and_drift(self, rates: Floats) -> tuple[Floats, Floats]:
        """Newton's step (I - P)^2 R f, and the rest of R f.

        That rest is the drift: how far the rates would move the conserved totals in the time 1 / e.
        """
        step = whole = self.solve(rates)
        for _ in range(2):
            step = step - self.project(step)
        return step, whole - step

    def conserved_part(self, change: Floats) -> Floats:
        """The projection of `change` onto the null space of J.

        It is (3 P^2 - 2 P^3) `change`, a polynomial that is flat at both 0 and 1. Where P^3 and
        P^2 differ, a mode is slow rather than conserved, and the result is zero.
        """
        twice = self.project(self.project(change))
        thrice = self.project(twice)
        kept = np.abs(thrice - twice).max(axis=0) < 0.01 * np.abs(twice).max(axis=0)
        return np.where(kept, 3 * twice - 2 * thrice, 0.0)


@dataclass(frozen=True)
class Correction:
    """One step of Newton's method, and what it was computed from. Arrays are (unknown, point)."""

    rates: Floats
    resolvent: Resolvent
    #: False for a state that is zero and that nothing reaches. Its step is zero.
    free: Booleans
    step: Floats
    drift: Floats


class Newton(Generic[Field]):
    """The iterates of the points that are still going. Only the `unknowns` are solved for."""

    def __init__(self, field: Field, guess: Floats, unknowns: Booleans | None = None) -> None:
        self.field, self.state, self.unknowns = field, guess, unknowns
        #: Their places in the `guess`.
        self.points = np.arange(guess.shape[1])

    def correction(self, slowest: float = CONSERVED_RATE) -> Correction:
        state = self.state
        rates, matrices = self.field.rates(state), self.field.jacobian(state)
        if (rows := self.unknowns) is not None:
            state, rates, matrices = state[rows], rates[rows], matrices.restrict(rows)
        matrices, free = within_face(matrices, state, rates)
        resolvent = Resolvent(matrices, slowest)
        step, drift = resolvent.step_and_drift(rates)
        return Correction(rates, resolvent, free, np.where(free, step, 0.0), drift)

    def go_on(self, state: Floats, going: Booleans) -> bool:
        """Take `state` as the next iterate of the points that are `going`; false if none is."""
        self.state = state
        if not going.all():
            kept = np.flatnonzero(going)
            self.field, self.points = self.field.take(kept), self.points[kept]
            self.state = state[:, kept]
        return bool(going.any())


def within_face(matrices: Jacobians, state: Floats, rates: Floats) -> tuple[Jacobians, Booleans]:
    """The Jacobians, and the states that are free to move; the others are zero and stay so.

    A derivative by such a state plays no part in a step, and is dropped if it is infinite.
    """
    free = (state != 0) | (rates != 0)
    if free.all():
        return matrices, free
    free = reached(matrices, free)
    usable = free[matrices.columns] | np.isfinite(matrices.values)
    return replace(matrices, values=np.where(usable, matrices.values, 0.0)), free
