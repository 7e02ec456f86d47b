"""Rest points of a flow: Newton's method from a near guess, and a homotopy from a far one.

Both keep conserved totals, leave at zero the states that nothing reaches, and measure every
change against the states' own sizes, so that units do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from epiphase.arrays import Booleans, Floats, Integers
from epiphase.system.chain import dependence
from epiphase.system.linear import Jacobians
from epiphase.system.system import System
from epiphase.theory.factors import Solver, factorise, reached

#: A direction slower than this share of the fastest rate is a conserved total.
CONSERVED_RATE = 1e-12
#: Convergence is quadratic, so after a relative step this small only rounding is left.
_CONVERGED = 1e-8
#: Within 1e-8 of a bifurcation rounding keeps steps larger; up to this they count once they stall.
_NOISY = 1e-4
#: At a double root the error only halves, and this many steps take it to rounding.
_MOST_NEWTON_STEPS = 60
#: A group, or a whole compartment, below these shares of the largest is measured against them.
_SMALL_GROUP, _SMALL_COMPARTMENT = 1e-6, 1e-13
#: What is left of a state that a step all but cancels is rounding, and so is set to zero.
_CANCELLED = 1e-9
#: In 1e12 fastest times, rounding moves a total by 1e-4 of the state, and true drift far more.
_DRIFT = 0.1

#: The homotopy's corrector stops at this relative step, or gives up after so many steps.
_ON_THE_PATH, _MOST_CORRECTIONS = 0.03, 6
#: A seed nearer than this to an unstable rest point is not told from it.
_AT_A_THRESHOLD = 1e-7
#: Bounds on the factor by which the pull falls in one step. Below the first, the path has turned.
_SHORTEST_STRIDE, _LONGEST_STRIDE = 1.05, 100.0
#: The path ends at this share of the fastest rate, where totals still have six digits.
_WEAKEST_PULL = 1e-10
#: An ordinary path takes 10 to 50 evaluations, and each turn some tens more.
_MOST_EVALUATIONS = 600


class Flow(Protocol):
    """Rates of change of (state, point) arrays whose states come in blocks of `groups`."""

    @property
    def groups(self) -> int: ...
    @property
    def counters(self) -> Booleans:
        """States on which no rate depends, such as cumulative deaths. They need not rest."""

    @property
    def signed(self) -> Booleans:
        """States that may be negative."""

    def rates(self, state: Floats) -> Floats: ...
    def jacobian(self, state: Floats) -> Jacobians: ...
    def take(self, points: Integers) -> Self: ...


@dataclass(frozen=True)
class Frozen:
    """A system with the clock stopped at one time for each point."""

    system: System
    time: Floats

    @property
    def groups(self) -> int:
        return self.system.layout.groups

    @property
    def counters(self) -> Booleans:
        return counters_of(self.system)

    @property
    def signed(self) -> Booleans:
        return np.arange(self.system.size) >= self.system.compartment_states

    def rates(self, state: Floats) -> Floats:
        return self.system.rates(state, self.time)

    def jacobian(self, state: Floats) -> Jacobians:
        return self.system.jacobian(state, self.time)

    def take(self, points: Integers) -> Frozen:
        return Frozen(self.system.take(points), self.time[points])


def counters_of(system: System) -> Booleans:
    derived = system.layout.derived
    if "counters" not in derived:
        derived["counters"] = dependence(system.layout, np.ones(system.size, np.bool_)).sum(0) == 0
    return derived["counters"]


@dataclass(frozen=True)
class Root:
    #: (state, point); all NaN where no root was found.
    state: Floats
    #: The counters that go on growing there, whose values mean nothing.
    growing: Booleans


def newton(flow: Flow, guess: Floats, totals: Floats | None = None) -> Root:
    """The root near `guess` that has no negative state, and the conserved totals of `totals`."""
    root = Root(np.full(guess.shape, np.nan), np.zeros(guess.shape, np.bool_))
    judged = ~flow.counters[:, None]
    points, state = np.arange(guess.shape[1]), guess
    largest, previous = np.abs(guess).max(axis=0), np.full(len(points), np.inf)
    for _ in range(_MOST_NEWTON_STEPS):
        rates = flow.rates(state)
        matrices, free = within_face(flow.jacobian(state), state, rates)
        shift = CONSERVED_RATE * matrices.norm
        solve = factorise(matrices, shift)
        step, drift = step_and_drift(solve, shift, rates)
        if totals is not None:
            step += conserved_part(solve, shift, totals - state)
        moved = state + np.where(free, step, 0.0)
        state = np.where(np.abs(moved) <= _CANCELLED * np.abs(state), 0.0, moved)
        scale = scale_of(state, flow.groups, largest)
        error = np.where(judged & free, np.abs(step) / scale, 0.0).max(axis=0)
        error = np.where(np.isfinite(state).all(axis=0), error, np.nan)
        done = (error <= _CONVERGED) | ((error <= _NOISY) & (error > previous / 2))
        if done.any():
            # A state that is still moving by its own size is below every floor: it is zero.
            settled = np.where(judged & (np.abs(step) > np.abs(state) / 2), 0.0, state)
            drifting = np.abs(drift) > _DRIFT * np.abs(state).max(axis=0)
            negative = ~flow.signed[:, None] & (settled < -_NOISY * scale)
            found = np.flatnonzero(done & ~(judged & (drifting | negative)).any(axis=0))
            settled = np.where(flow.signed[:, None], settled, np.maximum(settled, 0.0))
            root.state[:, points[found]] = settled.take(found, axis=1)
            root.growing[:, points[found]] = drifting.take(found, axis=1)
        going = np.flatnonzero(~done & np.isfinite(error))
        if not len(going):
            break
        previous = error[going]
        if len(going) < len(points):
            flow, points, largest = flow.take(going), points[going], largest[going]
            state, totals = state[:, going], None if totals is None else totals[:, going]
    return root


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
    """The Jacobians without the states that are zero and stay so, and which states are left."""
    free = (state != 0) | (rates != 0)
    if free.all():
        return matrices, free
    free = reached(matrices, free)
    inside = free[matrices.rows] & free[matrices.columns]
    return replace(matrices, values=np.where(inside, matrices.values, 0.0)), free


def scale_of(state: Floats, groups: int, largest: Floats) -> Floats:
    """What a change of each state is compared with."""
    size = np.abs(state).reshape(-1, groups, state.shape[1])
    floor = _SMALL_COMPARTMENT * np.maximum(largest, size.max(axis=(0, 1))) + 1e-300
    return (size + (_SMALL_GROUP * size.max(axis=1, keepdims=True) + floor)).reshape(state.shape)


def relax(flow: Flow, seed: Floats, totals: Floats | None = None, in_basin: bool = False) -> Root:
    """A rest point that no present state can invade, found from a `seed` that may be far away.

    The solution of rates(x) = pull (x - seed) is followed as the pull falls to zero. It is
    positive and has the seed's totals all the way, and cannot end where something grows from
    zero. Cycles do not hold it up. Where the path turns back, it begins again from that place.
    `in_basin` keeps it on the seed's side of a threshold, such as that of an Allee effect.
    """
    ends = np.full(seed.shape, np.nan)
    path = _Path.at(seed, flow.jacobian(seed).norm)
    moving, points = flow, np.arange(seed.shape[1])
    for _ in range(_MOST_EVALUATIONS):
        arrived, lost = path.advance(moving, _AT_A_THRESHOLD if in_basin else _ON_THE_PATH)
        ends[:, points[arrived]] = path.reached[:, arrived]
        going = np.flatnonzero(~arrived & ~lost)
        if not len(going):
            break
        if len(going) < len(points):
            moving, points, path = moving.take(going), points[going], path.take(going)
    return newton(flow, ends, seed if totals is None else totals)


@dataclass
class _Path:
    centre: Floats
    #: The last state on the path, and the corrector's iterate towards the next.
    reached: Floats
    state: Floats
    #: The pull at `reached`, and the factor by which the next is weaker.
    pull: Floats
    stride: Floats
    corrections: Floats

    @classmethod
    def at(cls, seed: Floats, fastest: Floats) -> _Path:
        count = len(fastest)
        return cls(seed, seed, seed, 16 * fastest, np.full(count, 4.0), np.zeros(count))

    def take(self, points: Integers) -> _Path:
        return _Path(*(part[..., points] for part in vars(self).values()))

    def advance(self, flow: Flow, longest_throw: float) -> tuple[Booleans, Booleans]:
        """One step of the corrector. Returns the points that have arrived, and those lost."""
        pull, judged = self.pull / self.stride, ~flow.counters[:, None]
        rates = flow.rates(self.state)
        matrices, free = within_face(flow.jacobian(self.state), self.state, rates)
        residual = rates + pull * (self.centre - self.state)
        step = np.where(free, factorise(matrices, pull)(residual), 0.0)
        state = self.state + step
        largest = np.where(judged, np.abs(self.state), 0.0).max(axis=0)
        scale = scale_of(np.where(judged, self.state, 0.0), flow.groups, largest)
        change = np.where(judged, np.abs(step) / scale, 0.0)
        positive = judged & ~flow.signed[:, None]
        # A state that amplifies itself faster than the pull is thrown back towards a repeller.
        own = np.flatnonzero(matrices.rows == matrices.columns)
        rows = matrices.rows[own]
        thrown = (matrices.values[own] > pull) & (step[rows] * residual[rows] < 0)
        failed = (
            ~np.isfinite(state).all(axis=0)
            | (positive & (state < -_NOISY * scale)).any(axis=0)
            | (thrown & (change[rows] > longest_throw) & (self.corrections == 0)).any(axis=0)
        )
        accepted = ~failed & (change.max(axis=0) <= _ON_THE_PATH)
        failed |= ~accepted & (self.corrections >= _MOST_CORRECTIONS)
        state = np.where(positive & (state < 0), self.state / 10, state)
        lost = failed & (self.corrections == 0) & ~np.isfinite(rates).all(axis=0)

        longer = np.minimum(self.stride * self.stride, _LONGEST_STRIDE)
        self.stride = np.where(accepted & (self.corrections < 4), longer, self.stride)
        self.stride = np.where(failed, np.sqrt(self.stride), self.stride)
        turned = self.stride < _SHORTEST_STRIDE
        self.reached = np.where(accepted, state, self.reached)
        self.state = np.where(failed, self.reached, state)
        self.centre = np.where(turned, self.reached, self.centre)
        self.pull = np.where(accepted, pull, np.where(turned, 8 * self.pull, self.pull))
        self.stride = np.where(turned, 2.0, self.stride)
        self.corrections = np.where(accepted | failed, 0, self.corrections + 1)
        return accepted & (pull <= _WEAKEST_PULL * matrices.norm), lost
