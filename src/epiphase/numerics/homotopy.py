"""An equilibrium from a seed that may be far away, by a homotopy that ends in Newton's method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.numerics.lu import factorise
from epiphase.numerics.newton import VectorField, within_face
from epiphase.numerics.roots import Root, root_near, scale_of

#: A state below zero by less than this share of its scale is the error of an unfinished corrector.
_SLIGHTLY = 1e-4
#: The homotopy's corrector stops at this relative step, or gives up after so many steps.
_ON_THE_PATH, _MOST_CORRECTIONS = 0.03, 6
#: A seed nearer than this to an unstable equilibrium is not told from it.
_AT_A_THRESHOLD = 1e-7
#: Bounds on the factor by which p falls in one step. Below the first, the path has turned back.
_SHORTEST_STRIDE, _LONGEST_STRIDE = 1.05, 100.0
#: The path ends at this share of the fastest rate, where totals still have six digits.
_SMALLEST_PARAMETER = 1e-10
#: An ordinary path takes 10 to 50 evaluations, and each turn some tens more.
_MOST_EVALUATIONS = 600


def fixed_point_homotopy(
    field: VectorField, seed: Floats, totals: Floats | None = None, in_basin: bool = False
) -> Root:
    """An equilibrium that no present state can invade, found from a `seed` that may be far away.

    This is the fixed-point homotopy of Chow, Mallet-Paret and Yorke (1978). The solution of

        f(x) = p (x - seed)

    is followed from a large p, where it is the seed, to p = 0. It is one implicit Euler step of
    length 1 / p, so it is positive and has the seed's totals all the way, and cannot end where
    something grows from zero. Cycles do not hold it up. Where the path turns back, it begins again
    from that place. `in_basin` keeps it on the seed's side of a threshold, such as that of an Allee
    effect.
    """
    ends = np.full(seed.shape, np.nan)
    path = _Path.at(seed, field.jacobian(seed).norm)
    moving, points = field, np.arange(seed.shape[1])
    for _ in range(_MOST_EVALUATIONS):
        arrived, lost = path.advance(moving, _AT_A_THRESHOLD if in_basin else _ON_THE_PATH)
        ends[:, points[arrived]] = path.reached[:, arrived]
        going = np.flatnonzero(~arrived & ~lost)
        if not len(going):
            break
        if len(going) < len(points):
            moving, points, path = moving.take(going), points[going], path.take(going)
    return root_near(field, ends, seed if totals is None else totals)


@dataclass
class _Path:
    centre: Floats
    #: The last state on the path, and the corrector's iterate towards the next.
    reached: Floats
    state: Floats
    #: The parameter p at `reached`, and the factor by which the next is smaller.
    parameter: Floats
    stride: Floats
    corrections: Floats

    @classmethod
    def at(cls, seed: Floats, fastest: Floats) -> _Path:
        count = len(fastest)
        return cls(seed, seed, seed, 16 * fastest, np.full(count, 4.0), np.zeros(count))

    def take(self, points: Integers) -> _Path:
        return _Path(*(part[..., points] for part in vars(self).values()))

    def advance(self, field: VectorField, longest_throw: float) -> tuple[Booleans, Booleans]:
        """Take one step of the corrector, and return the points that have arrived and those lost.

        The step solves (p I - J) step = f(x) - p (x - centre). Once it is small, p falls further;
        if it fails, the point goes back to the path and p falls by less.
        """
        parameter, judged = self.parameter / self.stride, ~field.accumulators[:, None]
        rates = field.rates(self.state)
        matrices, free = within_face(field.jacobian(self.state), self.state, rates)
        residual = rates + parameter * (self.centre - self.state)
        step = np.where(free, factorise(matrices, parameter)(residual), 0.0)
        state = self.state + step
        scale = scale_of(field, np.where(judged, self.state, 0.0))
        change = np.where(judged, np.abs(step) / scale, 0.0)
        positive = judged & ~field.signed[:, None]
        # A state that amplifies itself faster than p is thrown back towards a repeller.
        own = np.flatnonzero(matrices.rows == matrices.columns)
        rows = matrices.rows[own]
        thrown = (matrices.values[own] > parameter) & (step[rows] * residual[rows] < 0)
        failed = (
            ~np.isfinite(state).all(axis=0)
            | (positive & (state < -_SLIGHTLY * scale)).any(axis=0)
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
        self.parameter = np.where(
            accepted, parameter, np.where(turned, 8 * self.parameter, self.parameter)
        )
        self.stride = np.where(turned, 2.0, self.stride)
        self.corrections = np.where(accepted | failed, 0, self.corrections + 1)
        return accepted & (parameter <= _SMALLEST_PARAMETER * matrices.norm), lost
