"""The equilibrium near a guess, with given conserved totals and no negative state.

Every step of Newton's method is measured against the states' own sizes, so units do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.numerics.newton import CONSERVED_RATE, Correction, Newton, Resolvent, VectorField

#: This shift changes no step, and keeps the matrix regular in the states that stay at zero.
_NO_RATE = 1e-24
#: Convergence is quadratic, so after a relative step this small only rounding is left.
_CONVERGED = 1e-8
#: Within 1e-8 of a bifurcation rounding keeps steps larger; up to this they count once they stall.
_NOISY = 1e-4
#: At a multiple root the error only halves. A state that is still dwindling after the first of
#: these numbers of steps is tried at zero.
_DWINDLING_STEPS, _MOST_STEPS = 40, 60
#: A group, or a whole compartment, below these shares of the largest is measured against them.
_SMALL_GROUP, _SMALL_COMPARTMENT = 1e-6, 1e-13
#: What is left of a state that a step all but cancels is rounding, and so is set to zero.
_CANCELLED = 1e-9
#: In the time 1 / shift, rounding moves a total by 1e-4 of the state, and true drift far more.
_DRIFT = 0.1
#: A rate that is this share of its own terms is not rounding.
_UNBALANCED = 1e-9


@dataclass(frozen=True)
class Root:
    #: (state, point); all NaN where no root was found.
    state: Floats
    #: The accumulators that go on growing there, whose values mean nothing.
    growing: Booleans

    @classmethod
    def missing(cls, shape: tuple[int, ...]) -> Root:
        return cls(np.full(shape, np.nan), np.zeros(shape, np.bool_))


def root_near(field: VectorField, guess: Floats, totals: Floats | None = None) -> Root:
    """The zero of the rates near `guess`, with the conserved totals of the state `totals`.

    Newton's method leaves out every direction slower than its shift. If the state still moves in
    one, and the field conserves nothing, the point is solved again with no shift to speak of.
    """
    root, doubtful = _solve(field, guess, totals, CONSERVED_RATE)
    points = np.flatnonzero(doubtful & np.isfinite(guess).all(axis=0))
    if len(points):
        points = points[~_conserves(field.take(points), np.abs(guess[:, points]))]
    if len(points):
        again, _ = _solve(field.take(points), guess[:, points], None, _NO_RATE)
        root.state[:, points], root.growing[:, points] = again.state, again.growing
    return root


def scale_of(field: VectorField, state: Floats, largest: Floats | float = 0.0) -> Floats:
    """What a change of each state is compared with.

    It is |x|, plus small shares of the same compartment's largest group and of the largest state,
    which counts as at least `largest`.
    """
    size = np.abs(state)
    floor = _SMALL_COMPARTMENT * np.maximum(largest, size.max(axis=0)) + 1e-300
    return size + (_SMALL_GROUP * field.largest_over_groups(size) + floor)


def _conserves(field: VectorField, near: Floats) -> Booleans:
    """Whether the Jacobian is singular away from any bifurcation, as a conserved total makes it."""
    mixture = np.random.default_rng(0).uniform(0.1, 0.3, (len(near), 1))
    conserves = np.ones(near.shape[1], np.bool_)
    # The first suits groups of very different sizes, and the second an infection near zero.
    for added in (near + _SMALL_COMPARTMENT * near.max(axis=0), near.max(axis=0)):
        state = near + mixture * added
        project = Resolvent(field.jacobian(state)).project
        conserves &= ~(np.abs(project(project(state))) < _NOISY * state).all(axis=0)
    return conserves


def _solve(
    field: VectorField, guess: Floats, totals: Floats | None, slowest: float
) -> tuple[Root, Booleans]:
    """The roots, and the points that have none or still move in a direction that was left out.

    A point has converged when no step exceeds `_CONVERGED` of its state's scale, or when steps
    below `_NOISY` no longer halve. Accumulators are not asked to converge.
    """
    root, doubtful = Root.missing(guess.shape), np.ones(guess.shape[1], np.bool_)
    newton, judged, signed = (
        Newton(field, guess),
        ~field.accumulators[:, None],
        field.signed[:, None],
    )
    largest, previous = np.abs(guess).max(axis=0), np.full(guess.shape[1], np.inf)
    for number in range(_MOST_STEPS):
        correction, points = newton.correction(slowest), newton.points
        step, drift = correction.step, correction.drift
        if totals is not None:
            step = step + _towards_totals(correction, totals[:, points] - newton.state)
        state = newton.state + step
        state = np.where(np.abs(state) <= _CANCELLED * np.abs(newton.state), 0.0, state)
        if number == _DWINDLING_STEPS:
            state = np.where((step < 0) & (state < guess[:, points] / 10), 0.0, state)
        scale = scale_of(field, state, largest[points])
        error = np.where(judged, np.abs(step) / scale, 0.0).max(axis=0)
        error = np.where(np.isfinite(state).all(axis=0), error, np.nan)
        done = (error <= _CONVERGED) | ((error <= _NOISY) & (error > previous[points] / 2))
        if done.any():
            # A state that is still moving by its own size is below every floor: it is zero.
            settled = np.where(judged & (np.abs(step) > np.abs(state) / 2), 0.0, state)
            drifting = np.abs(drift) > _DRIFT * np.abs(state).max(axis=0)
            drifting |= _is_slow(correction, step, scale)
            negative = ~signed & (settled < -_NOISY * scale)
            found = np.flatnonzero(done & ~(judged & (drifting | negative)).any(axis=0))
            settled = np.where(signed, settled, np.maximum(settled, 0.0))
            root.state[:, points[found]] = settled.take(found, axis=1)
            root.growing[:, points[found]] = drifting.take(found, axis=1)
            doubtful[points[found]] = (np.abs(drift) > _CONVERGED * scale)[:, found].any(axis=0)
        previous[points] = error
        if not newton.go_on(state, ~done & np.isfinite(error)):
            break
    return root, doubtful


def _towards_totals(correction: Correction, difference: Floats) -> Floats:
    """The move along the null space of J that removes a `difference` in the conserved totals."""
    move = correction.resolvent.conserved_part(difference)
    # A state at zero that decays like -x^2 has the eigenvalue zero, and yet conserves nothing.
    outside = np.where(correction.free, 0.0, np.abs(move)).max(axis=0)
    return np.where(correction.free & (outside <= _NOISY * np.abs(move).max(axis=0)), move, 0.0)


def _is_slow(correction: Correction, step: Floats, scale: Floats) -> Booleans:
    """The states that still move, although so slowly that the step took them to be conserved.

    For them the linearised rate f + J step is more than the rounding of its terms |J| scale.
    """
    slow, matrices = np.abs(correction.drift) > _NOISY * scale, correction.resolvent.matrices
    if slow.any():
        terms = matrices.absolute().times(scale)
        slow &= np.abs(correction.rates + matrices.times(step)) > _UNBALANCED * terms
    return slow
