"""LU factors of shifted Jacobians, kept for several solves.

States are reordered to a narrow band, which covers small systems and chains of patches alike.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.numerics.matrices import Jacobians

#: Right sides (state, point) -> solutions; not finite at a point whose matrix is singular.
Solver = Callable[[Floats], Floats]

#: Beyond this many diagonals on each side, LAPACK or SuperLU repay a call for each point.
_WIDEST_BAND = 40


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


def reached(matrices: Jacobians, sources: Booleans) -> Booleans:
    """The (state, point) that the `sources` act on, directly or not, and the sources."""
    found = np.array(sources, order="C")
    _spread(matrices.rows.copy(), matrices.columns.copy(), plain(matrices.values), found)
    return found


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


@njit(cache=True, error_model="numpy")
def _factor(
    size: int, width: int, rows: Integers, columns: Integers, values: Floats, shift: Floats
) -> tuple[Floats, Integers]:
    """Gaussian elimination with partial pivoting (Golub and Van Loan, section 4.3).

    Entry (i, j) is kept at [i, width + j - i], and each pivot as its reciprocal.
    """
    count = values.shape[1]
    factors = np.zeros((count, size, width + min(2 * width + 1, size)))
    pivots = np.empty((count, size), np.int64)
    for p in range(count):
        for i in range(size):
            factors[p, i, width] = shift[p]
        for e in range(len(rows)):
            factors[p, rows[e], width + columns[e] - rows[e]] -= values[e, p]
        for k in range(size):
            below, right = min(size, k + width + 1), min(size, k + 2 * width + 1)
            best = k
            for i in range(k + 1, below):
                if abs(factors[p, i, width + k - i]) > abs(factors[p, best, width + k - best]):
                    best = i
            pivots[p, k] = best
            if best != k:
                for j in range(k, right):
                    kept = factors[p, k, width + j - k]
                    factors[p, k, width + j - k] = factors[p, best, width + j - best]
                    factors[p, best, width + j - best] = kept
            factors[p, k, width] = inverse = 1 / factors[p, k, width]
            for i in range(k + 1, below):
                factors[p, i, width + k - i] = ratio = factors[p, i, width + k - i] * inverse
                if ratio != 0:
                    for j in range(k + 1, right):
                        factors[p, i, width + j - i] -= ratio * factors[p, k, width + j - k]
    return factors, pivots


@njit(cache=True, error_model="numpy")
def _solve(factors: Floats, pivots: Integers, width: int, order: Integers, right: Floats) -> Floats:
    size, count = right.shape
    solution = np.empty((size, count))
    x = np.empty(size)
    for p in range(count):
        for i in range(size):
            x[i] = right[order[i], p]
        for k in range(size):
            leading = x[pivots[p, k]]
            x[pivots[p, k]] = x[k]
            x[k] = leading
            for i in range(k + 1, min(size, k + width + 1)):
                x[i] -= factors[p, i, width + k - i] * leading
        for k in range(size - 1, -1, -1):
            total = x[k]
            for j in range(k + 1, min(size, k + 2 * width + 1)):
                total -= factors[p, k, width + j - k] * x[j]
            x[k] = solution[order[k], p] = total * factors[p, k, width]
    return solution


@njit(cache=True)
def _spread(rows: Integers, columns: Integers, values: Floats, found: Booleans) -> None:
    for p in range(values.shape[1]):
        growing, backwards = True, False
        while growing:
            growing = False
            for step in range(len(rows)):
                e = len(rows) - 1 - step if backwards else step
                if found[columns[e], p] and not found[rows[e], p] and values[e, p] != 0:
                    found[rows[e], p] = growing = True
            backwards = not backwards
