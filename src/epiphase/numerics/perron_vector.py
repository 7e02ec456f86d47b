"""The left Perron vector of F V^-1, by the inverse iteration of Noda (1971).

A general eigenvalue routine is accurate only relative to the largest entry, and gives small
entries of either sign. Here every system solved has an M-matrix, and every iterate is positive.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.numerics.graphs import everywhere, irreducible, sparse

#: The bounds on the eigenvalue meet to this; rounding in a sum of 1,000 terms is just below it.
CLOSED_BOUNDS = 1e-12
#: The shift stays this far above the upper bound, so that no system is singular to rounding.
SHIFT_MARGIN = 1e-13
#: Entries this far below the largest are close to underflow, and say nothing about the bounds.
NEGLIGIBLE = 1e-280
#: Convergence is quadratic in the end, but a long one-sided chain first F a fixed number of
#: orders of magnitude an iteration.
MAX_ITERATIONS = 1000
#: Up to this many groups, dense solves of a whole batch beat sparse ones point by point.
DENSE_GROUPS = 64

#: (x, points) -> x F, and (shift, share of F, z, points) -> the x with x (shift V - share F) = z.
#: Vectors have the axes (point, group).
_Product = Callable[[Floats, Integers], Floats]
_Solver = Callable[[Floats, float, Floats, Integers], Floats]


def left_perron_vector(F: Floats, V: Floats | None = None) -> Floats:
    """The u > 0 of sum 1 with `u F = rho u V`, for F = `F` and the M-matrix V = `V`.

    V is the identity by default. Matrices have the axes (k, j, point) and the result (k, point).
    It is NaN where F and V together leave the groups disconnected.
    """
    n = len(F)
    identity = np.eye(n)[..., None]
    links = F if V is None else F + np.where(identity, 0.0, -V)
    usable = irreducible(links) & everywhere(np.isfinite(links))
    with np.errstate(all="ignore"):
        if n == 1:
            vectors = np.ones((1, len(usable)))
        elif n == 2 and V is None:
            vectors = _two_groups(F)
        else:
            pencil = np.broadcast_arrays(F, identity if V is None else V)
            vectors = _many_groups(pencil[0], pencil[1], usable)
    return np.where(usable, vectors, np.nan)


def _two_groups(matrix: Floats) -> Floats:
    (a, b), (c, d) = matrix
    half_gap = np.abs(d - a) / 2
    # The eigenvalue less the smaller diagonal entry: the form that does not cancel.
    excess = half_gap + np.sqrt(half_gap * half_gap + b * c)
    first, second = np.where(d >= a, c, excess), np.where(d >= a, excess, b)
    return np.stack([first, second]) / (first + second)


def _many_groups(F: Floats, V: Floats, usable: Booleans) -> Floats:
    n = len(F)
    vectors = np.full((len(usable), n), np.nan)
    points = np.flatnonzero(usable)
    if n <= DENSE_GROUPS:
        vectors[points] = _iterate(*_dense(F, V), points, n)
    else:
        for point in points:
            operators = _sparse(F[..., point], V[..., point])
            vectors[point] = _iterate(*operators, np.zeros(1, np.int64), n)
    return vectors.T


def _iterate(product: _Product, solve: _Solver, points: Integers, n: int) -> Floats:
    """Noda's iteration on z = u V, whose ratios (u F) / z enclose the eigenvalue."""
    found = np.full((len(points), n), np.nan)
    active = np.arange(len(points))
    z = np.ones((len(points), n))
    u = solve(np.ones(len(points)), 0.0, z, points)
    gained = product(u, points)
    for _ in range(MAX_ITERATIONS):
        ratios, counted = gained / z, z > NEGLIGIBLE
        upper = ratios.max(axis=1, where=counted, initial=0.0)
        # A group that infects nobody has ratio 0, and its z falls until it is not counted.
        lower = ratios.min(axis=1, where=counted, initial=np.inf)
        done = upper - lower <= CLOSED_BOUNDS * upper
        found[active[done]] = u[done] / np.cumsum(u[done], axis=1)[:, -1:]
        going = ~done & np.isfinite(upper) & counted.any(axis=1)
        if not going.any():
            break
        active, z, shift = active[going], z[going], upper[going] * (1 + SHIFT_MARGIN)
        # Should rounding put the shift below the eigenvalue, the vector only changes its sign.
        u = np.abs(solve(shift, 1.0, z, points[active]))
        gained = product(u, points[active])
        z = (z + gained) / shift[:, None]
        largest = z.max(axis=1, keepdims=True)
        u, gained, z = u / largest, gained / largest, z / largest
    return found


def _dense(F: Floats, V: Floats) -> tuple[_Product, _Solver]:
    def product(x: Floats, points: Integers) -> Floats:
        total = np.zeros((len(F), len(points)))
        for row, factor in zip(F, x.T, strict=True):
            total += row[:, points] * factor
        return total.T

    def solve(shift: Floats, share: float, z: Floats, points: Integers) -> Floats:
        matrix = shift * V[..., points] - share * F[..., points]
        return _solve_without_pivoting(matrix, z.T.copy()).T

    return product, solve


def _solve_without_pivoting(matrix: Floats, x: Floats) -> Floats:
    """Overwrite x with x M^-1. Exchanging rows would spoil the signs that keep it accurate."""
    n = len(matrix)
    for k in range(n):
        matrix[k, k + 1 :] /= matrix[k, k]
        matrix[k + 1 :, k + 1 :] -= matrix[k + 1 :, k, None] * matrix[k, k + 1 :]
        x[k + 1 :] -= x[k] * matrix[k, k + 1 :]
    for k in range(n - 1, -1, -1):
        x[k] /= matrix[k, k]
        x[:k] -= x[k] * matrix[k, :k]
    return x


def _sparse(F: Floats, V: Floats) -> tuple[_Product, _Solver]:
    from scipy.sparse.linalg import splu

    transposed_F, transposed_V = sparse(F).T, sparse(V).T
    on_the_diagonal: dict[str, Any] = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}

    def product(x: Floats, _: Integers) -> Floats:
        return (transposed_F @ x[0])[None]

    def solve(shift: Floats, share: float, z: Floats, _: Integers) -> Floats:
        matrix = shift[0] * transposed_V - share * transposed_F
        try:
            return splu(matrix, "MMD_AT_PLUS_A", **on_the_diagonal).solve(z[0])[None]
        except RuntimeError:
            return np.full_like(z, np.nan)

    return product, solve
