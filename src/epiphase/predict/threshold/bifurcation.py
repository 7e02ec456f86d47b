"""The direction in which endemic equilibria leave the disease-free state at R0 = 1."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Floats, ordered_sum
from epiphase.base.outcomes import Bifurcation
from epiphase.numerics.lu import factorise, with_entries
from epiphase.numerics.matrices import Jacobians
from epiphase.predict.threshold.cure import cure
from epiphase.predict.threshold.linearisation import Linearisation

#: The shift of inverse iteration, as a share of the fastest rate. Two steps leave 1e-8 of a mode
#: that is a million times slower than the fastest, and rounding moves a total by 1e-6.
_SHIFT = 1e-10
#: The relative step along the null vector: below any saturation, and its square above rounding.
_STEP = 1e-7
#: A step of inverse iteration shrinks a mode of any usual speed by far more than this.
_SHRUNK = 1e-5
#: A curvature below this share of the usual one, that of mass action, is rounding.
_FLAT = 1e-6


def critical_jacobian(linear: Linearisation) -> Jacobians:
    """The Jacobian at the disease-free state, were transmission scaled to make R0 = 1."""
    new, excess = linear.transmission_jacobian, 1 / linear.linear_reproduction - 1
    return with_entries(linear.jacobian, new.rows, new.columns, excess * new.values)


def null_vectors(matrices: Jacobians, guess: Floats, steps: int = 2) -> list[Floats]:
    """The iterates of inverse iteration, each scaled as if the eigenvalue were exactly zero."""
    shift = _SHIFT * matrices.norm
    solve, vectors = factorise(matrices, shift), [guess]
    for _ in range(steps):
        vectors.append(shift * solve(vectors[-1]))
    return vectors[1:]


def direction(linear: Linearisation) -> NDArray[np.int8]:
    """By the sign of the coefficient `a` of van den Driessche and Watmough (2002), theorem 4."""
    r0, state, spreading = linear.linear_reproduction, linear.state, linear.spreading
    found = np.zeros(len(r0), np.int8)
    usable = (r0 > 0) & (r0 < np.inf) & ~linear.imports
    if not usable.any():
        return found
    table, matrices = linear.field.system.states, critical_jacobian(linear)
    rows, _, values = cure(linear.field.system)
    # This guess changes no conserved total, and so neither do the iterates.
    guess = -np.bincount(rows, values[:, 0], len(state))[:, None] * np.ones(len(r0))
    earlier, right = null_vectors(matrices, guess)
    left = null_vectors(matrices.restrict(spreading).transposed(), guess[spreading])[-1]

    # What the second step all but removed is no part of the null vector. A speck of it in an empty
    # group would be that group's whole population.
    matters = ~linear.field.accumulators[:, None] & (np.abs(right) > _SHRUNK * np.abs(earlier))
    earlier, right = np.where(matters, earlier, 0.0), np.where(matters, right, 0.0)
    moved = table.largest_over_groups(np.abs(right))
    present = table.largest_over_groups(state)
    relative = np.where(present > 0, moved / present, 0.0).max(axis=0)
    relative = np.where(relative > 0, relative, moved.max(axis=0) / linear.population)
    change = right * (_STEP / relative)
    new = linear.transmission.rates(state + change)
    rates = linear.field.rates(state + change) + (1 / r0 - 1) * new
    curvature = ordered_sum(left * (rates - matrices.times(change))[spreading])
    usual = _STEP * ordered_sum(left * np.abs(new[spreading])) / r0
    # Where the susceptible are never replaced, no branch leaves: their part of the vector doubles
    # in the second step, while the infected part stays.
    growth = moved.max(axis=0) / np.abs(earlier).max(axis=0)
    infected_growth = right[spreading].max(axis=0) / earlier[spreading].max(axis=0)
    usable &= growth < 1.25 * infected_growth
    found[usable & (curvature < -_FLAT * usual)] = Bifurcation.FORWARD
    found[usable & (curvature > _FLAT * usual)] = Bifurcation.BACKWARD
    return found
