"""Rest points of a field, by Newton's method from a near guess.

It keeps conserved totals, leaves at zero the states that nothing reaches, and measures every
change against the states' own sizes, so that units do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.numerics.lu import Solver, factorise, reached
from epiphase.numerics.matrices import Jacobians

#: A direction slower than this share of the fastest rate is a conserved total.
CONSERVED_RATE = 1e-12
#: This share changes no step, and keeps the matrix regular in the states that stay at zero.
_NO_RATE = 1e-24
#: Convergence is quadratic, so after a relative step this small only rounding is left.
_CONVERGED = 1e-8
#: Within 1e-8 of a bifurcation rounding keeps steps larger; up to this they count once they stall.
_NOISY = 1e-4
#: At a multiple root the error only halves. A state that is still dwindling after the first of
#: these numbers of steps is tried at zero.
_DWINDLING_STEPS, _MOST_NEWTON_STEPS = 40, 60
#: A group, or a whole compartment, below these shares of the largest is measured against them.
_SMALL_GROUP, _SMALL_COMPARTMENT = 1e-6, 1e-13
#: What is left of a state that a step all but cancels is rounding, and so is set to zero.
_CANCELLED = 1e-9
#: In 1e12 fastest times, rounding moves a total by 1e-4 of the state, and true drift far more.
_DRIFT = 0.1
#: A rate that is this share of its own terms is not rounding.
_UNBALANCED = 1e-9


class VectorField(Protocol):
    """Rates of change of (state, point) arrays whose states come in blocks of `groups`."""

    @property
    def groups(self) -> int: ...
    @property
    def accumulators(self) -> Booleans:
        """States on which no rate depends, such as cumulative deaths. They need not rest."""

    @property
    def signed(self) -> Booleans:
        """States that may be negative."""

    def rates(self, state: Floats) -> Floats: ...
    def jacobian(self, state: Floats) -> Jacobians: ...
    def take(self, points: Integers) -> Self: ...


@dataclass(frozen=True)
class Root:
    #: (state, point); all NaN where no root was found.
    state: Floats
    #: The accumulators that go on growing there, whose values mean nothing.
    growing: Booleans


def newton(field: VectorField, guess: Floats, totals: Floats | None = None) -> Root:
    """The root near `guess` that has no negative state, and the conserved totals of `totals`."""
    root, doubtful = _iterate(field, guess, totals, CONSERVED_RATE)
    points = np.flatnonzero(doubtful & np.isfinite(guess).all(axis=0))
    if len(points):
        # Where nothing is conserved, a direction that was left out was merely slow.
        points = points[~_conserves(field.take(points), np.abs(guess[:, points]))]
    if len(points):
        again, _ = _iterate(field.take(points), guess[:, points], None, _NO_RATE)
        root.state[:, points], root.growing[:, points] = again.state, again.growing
    return root


def _conserves(field: VectorField, near: Floats) -> Booleans:
    """Whether the Jacobian is singular away from any bifurcation, as a conserved total makes it."""
    mixture = np.random.default_rng(0).uniform(0.1, 0.3, (len(near), 1))
    conserves = np.ones(near.shape[1], np.bool_)
    # The first suits groups of very different sizes, and the second an infection near zero.
    for added in (near + _SMALL_COMPARTMENT * near.max(axis=0), near.max(axis=0)):
        state = near + mixture * added
        matrices = field.jacobian(state)
        shift = CONSERVED_RATE * matrices.norm
        solve = factorise(matrices, shift)
        conserves &= ~(np.abs(shift * solve(shift * solve(state))) < _NOISY * state).all(axis=0)
    return conserves


def _iterate(
    field: VectorField, guess: Floats, totals: Floats | None, slowest: float
) -> tuple[Root, Booleans]:
    """Also the points at which it failed, or left out a direction in which the state moves."""
    root = Root(np.full(guess.shape, np.nan), np.zeros(guess.shape, np.bool_))
    doubtful = np.ones(guess.shape[1], np.bool_)
    judged = ~field.accumulators[:, None]
    points, state = np.arange(guess.shape[1]), guess
    largest, previous = np.abs(guess).max(axis=0), np.full(len(points), np.inf)
    for number in range(_MOST_NEWTON_STEPS):
        rates = field.rates(state)
        matrices, free = within_face(field.jacobian(state), state, rates)
        shift = slowest * matrices.norm
        solve = factorise(matrices, shift)
        step, drift = step_and_drift(solve, shift, rates)
        if totals is not None:
            correction = conserved_part(solve, shift, totals - state)
            # An absent state whose removal is of higher order only looks conserved.
            outside = np.where(free, 0.0, np.abs(correction)).max(axis=0)
            step += np.where(outside <= _NOISY * np.abs(correction).max(axis=0), correction, 0.0)
        moved = state + np.where(free, step, 0.0)
        state = np.where(np.abs(moved) <= _CANCELLED * np.abs(state), 0.0, moved)
        if number == _DWINDLING_STEPS:
            state = np.where((step < 0) & (state < guess[:, points] / 10), 0.0, state)
        scale = scale_of(state, field.groups, largest)
        error = np.where(judged & free, np.abs(step) / scale, 0.0).max(axis=0)
        error = np.where(np.isfinite(state).all(axis=0), error, np.nan)
        done = (error <= _CONVERGED) | ((error <= _NOISY) & (error > previous / 2))
        if done.any():
            # A state that is still moving by its own size is below every floor: it is zero.
            settled = np.where(judged & (np.abs(step) > np.abs(state) / 2), 0.0, state)
            drifting = np.abs(drift) > _DRIFT * np.abs(state).max(axis=0)
            drifting |= _is_slow(matrices, rates, step, drift, scale)
            negative = ~field.signed[:, None] & (settled < -_NOISY * scale)
            found = np.flatnonzero(done & ~(judged & (drifting | negative)).any(axis=0))
            settled = np.where(field.signed[:, None], settled, np.maximum(settled, 0.0))
            root.state[:, points[found]] = settled.take(found, axis=1)
            root.growing[:, points[found]] = drifting.take(found, axis=1)
            doubtful[points[found]] = (np.abs(drift) > _CONVERGED * scale)[:, found].any(axis=0)
        going = np.flatnonzero(~done & np.isfinite(error))
        if not len(going):
            break
        previous = error[going]
        if len(going) < len(points):
            field, points, largest = field.take(going), points[going], largest[going]
            state, totals = state[:, going], None if totals is None else totals[:, going]
    return root, doubtful


def _is_slow(
    matrices: Jacobians, rates: Floats, step: Floats, drift: Floats, scale: Floats
) -> Booleans:
    """The states that still move, although so slowly that the step took them to be conserved."""
    slow = np.abs(drift) > _NOISY * scale
    if slow.any():
        terms = replace(matrices, values=np.abs(matrices.values)).times(scale)
        slow &= np.abs(rates + matrices.times(step)) > _UNBALANCED * terms
    return slow


def step_and_drift(solve: Solver, shift: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Newton's step with the conserved directions filtered out, and the part that was removed."""
    step = raw = solve(rates)
    for _ in range(2):
        step = step - shift * solve(step)
    return step, raw - step


def conserved_part(solve: Solver, shift: Floats, change: Floats) -> Floats:
    """e (e I - J)^-1 keeps a conserved direction whole, and shrinks a slow one each time."""
    twice = shift * solve(shift * solve(change))
    thrice = shift * solve(twice)
    kept = np.abs(thrice - twice).max(axis=0) < 0.01 * np.abs(twice).max(axis=0)
    return np.where(kept, 3 * twice - 2 * thrice, 0.0)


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


def scale_of(state: Floats, groups: int, largest: Floats) -> Floats:
    """What a change of each state is compared with."""
    size = np.abs(state).reshape(-1, groups, state.shape[1])
    floor = _SMALL_COMPARTMENT * np.maximum(largest, size.max(axis=(0, 1))) + 1e-300
    return (size + (_SMALL_GROUP * size.max(axis=1, keepdims=True) + floor)).reshape(state.shape)
