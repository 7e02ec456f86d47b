"""LU factors of shifted Jacobians, kept for several solves.

States are put in the reverse order of Cuthill and McKee (1969), which gives small systems and
chains of patches alike a narrow band. One compiled loop then eliminates a whole batch, where a
call of LAPACK or SuperLU for each point would cost more than the arithmetic.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numba import uintp
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from epiphase.base.arrays import Floats, Integers
from epiphase.numerics.cache import inlined, kernel
from epiphase.numerics.matrices import Jacobians

#: Right sides (state, point) -> solutions; not finite at a point whose matrix is singular.
Solver = Callable[[Floats], Floats]

#: Beyond this many diagonals on each side, LAPACK or SuperLU repay a call for each point.
_WIDEST_BAND = 80


def factorise(matrices: Jacobians, shift: Floats) -> Solver:
    """The solver of (shift I - J) x = right. Entries that share a place are added."""
    band = _band(matrices.size, _as_bytes(matrices.rows), _as_bytes(matrices.columns))
    if band.width > _WIDEST_BAND:
        solvers = [_library_solver(matrices, shift[p], p) for p in range(matrices.count)]
        return partial(_solve_each, solvers)
    factors, pivots = _factor(
        matrices.size, band.width, band.rows, band.columns, plain(matrices.values), plain(shift)
    )
    return lambda right: _solve(factors, pivots, band.width, band.order, plain(right))


def plain(values: Floats) -> Floats:
    """The one kind of array that the kernels are compiled for."""
    return np.require(values, np.float64, ["C", "W"])


def with_entries(
    matrices: Jacobians, rows: Integers, columns: Integers, values: Floats
) -> Jacobians:
    """A sum of matrices that is only to be factorised: places may repeat."""
    return replace(
        matrices,
        rows=np.concatenate([matrices.rows, rows]),
        columns=np.concatenate([matrices.columns, columns]),
        values=np.concatenate([matrices.values, values]),
    )


def narrow_order(size: int, rows: Integers, columns: Integers) -> Integers:
    """An order of the states that keeps the entries near the diagonal."""
    graph = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    return reverse_cuthill_mckee(graph).astype(np.int64)


@dataclass(frozen=True)
class _Band:
    order: Integers
    rows: Integers
    columns: Integers
    width: int


def _as_bytes(indices: Integers) -> bytes:
    return indices.astype(np.int64, copy=False).tobytes()


@lru_cache(maxsize=32)
def _band(size: int, packed_rows: bytes, packed_columns: bytes) -> _Band:
    rows, columns = np.frombuffer(packed_rows, np.int64), np.frombuffer(packed_columns, np.int64)
    order = narrow_order(size, rows, columns)
    place = np.argsort(order)
    rows, columns = place[rows], place[columns]
    return _Band(order, rows, columns, int(np.abs(rows - columns).max(initial=0)))


def _library_solver(matrices: Jacobians, shift: float, point: int) -> Solver:
    from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
    from scipy.sparse.linalg import splu

    matrix = shift * sparse.eye_array(matrices.size, format="csc") - matrices.sparse(point)
    if np.isfinite(matrix.data).all():
        if matrix.nnz > matrices.size**2 / 10:
            with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
                return partial(lu_solve, lu_factor(matrix.toarray()), check_finite=False)
        try:
            return splu(matrix).solve
        except RuntimeError:  # exactly singular
            pass
    return lambda right: np.full(right.shape, np.nan)


def _solve_each(solvers: list[Solver], right: Floats) -> Floats:
    solution = np.empty(right.shape)
    for point, solve in enumerate(solvers):
        solution[:, point] = solve(right[:, point].copy())
    return solution


@inlined
def eliminate(band: Floats, width: int, pivots: Integers) -> None:
    """Overwrite a band matrix with L and U, by Gaussian elimination (Golub and Van Loan, 4.3).

    Entry (i, j) is kept at [i, width + j - i]. Rows are exchanged for the largest pivot, which
    needs room for 2 `width` diagonals above the main one, and the exchanges are put in `pivots`.
    If that is empty, none are made: an M-matrix needs none, and keeps its signs only without.
    """
    size, above = len(band), band.shape[1] - width - 1
    for k in range(size):
        below, reach = min(size - k - 1, width), min(size - k - 1, above)
        if len(pivots):
            best = 0
            for i in range(1, below + 1):
                if abs(band[k + i, width - i]) > abs(band[k + best, width - best]):
                    best = i
            pivots[k] = k + best
            for j in range(width, width + reach + 1 if best else 0):
                band[k, j], band[k + best, j - best] = band[k + best, j - best], band[k, j]
        for i in range(1, below + 1):
            if band[k + i, width - i] != 0:
                band[k + i, width - i] = ratio = band[k + i, width - i] / band[k, width]
                # Unsigned indices cannot count from the end, which lets the loop be vectorised.
                for j in range(width + 1, width + reach + 1):
                    band[k + i, uintp(j - i)] -= ratio * band[k, uintp(j)]


@inlined
def substitute(band: Floats, width: int, pivots: Integers, x: Floats) -> None:
    """Overwrite a right side `x` with the solution, from the factors that `eliminate` left."""
    size, above = len(band), band.shape[1] - width - 1
    for k in range(size):
        if len(pivots):
            x[k], x[pivots[k]] = x[pivots[k]], x[k]
        for i in range(1, min(size - k - 1, width) + 1):
            x[k + i] -= band[k + i, width - i] * x[k]
    for k in range(size - 1, -1, -1):
        total = x[k]
        for j in range(1, min(size - k - 1, above) + 1):
            total -= band[k, width + j] * x[k + j]
        x[k] = total / band[k, width]


@kernel("int64, int64, int64[::1], int64[::1], float64[:, ::1], float64[::1]")
def _factor(
    size: int, width: int, rows: Integers, columns: Integers, values: Floats, shift: Floats
) -> tuple[Floats, Integers]:
    count = values.shape[1]
    factors = np.zeros((count, size, width + min(2 * width + 1, size)))
    pivots = np.empty((count, size), np.int64)
    for p in range(count):
        for i in range(size):
            factors[p, i, width] = shift[p]
        for e in range(len(rows)):
            factors[p, rows[e], width + columns[e] - rows[e]] -= values[e, p]
        eliminate(factors[p], width, pivots[p])
    return factors, pivots


@kernel("float64[:, :, ::1], int64[:, ::1], int64, int64[::1], float64[:, ::1]")
def _solve(factors: Floats, pivots: Integers, width: int, order: Integers, right: Floats) -> Floats:
    size, count = right.shape
    solution, x = np.empty((size, count)), np.empty(size)
    for p in range(count):
        for i in range(size):
            x[i] = right[order[i], p]
        substitute(factors[p], width, pivots[p], x)
        for i in range(size):
            solution[order[i], p] = x[i]
    return solution
