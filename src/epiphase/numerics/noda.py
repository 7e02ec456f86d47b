"""The Perron root and vector of F x = rho V x, by the inverse iteration of Noda (1971).

F has no negative entry, V is an M-matrix, and together they connect all states. Two facts bracket
rho, whatever the spread of the entries (Berman and Plemmons 1994, chapter 6):

- s V - F has positive pivots exactly when s > rho;
- for any x > 0 with V x >= 0, rho lies between the least and the greatest of (F x)_i / (V x)_i.

A step solves (s V - F) x = z for the upper bound s, and takes z = V x as the next iterate. Nothing
is subtracted in a substitution, so small entries of x are as accurate as large ones.

Matrices are given by their entries `f` and `v` at the places (`rows`, `columns`).
"""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.numerics.cache import kernel, subroutine
from epiphase.numerics.lu import eliminate, substitute

#: The bracket is closed at some tens of rounding errors.
_CLOSED = 1e-14
#: Convergence is quadratic, so an upper bound that moved less than this is worth testing as final.
_STALLED = 1e-8
#: Where the iteration is slow, every other step halves the bracket; this closes any.
_MOST_STEPS = 400
#: Any positive vector gives valid bounds, so entries are kept this far from underflow.
_SMALLEST = 1e-250
#: A vector is found when all its ratios agree to this; rounding in 1,000 terms is just below it.
_EQUAL_RATIOS = 1e-12
#: The shift for a vector is this far above the root, so that no pivot is lost in rounding.
_MARGIN = 1e-13


@kernel("int64[::1], int64[::1], int64[::1], int64[::1], float64[:, ::1], float64[:, ::1]")
def radii(
    sizes: Integers, firsts: Integers, rows: Integers, columns: Integers, f: Floats, v: Floats
) -> Floats:
    """Each point's greatest root over blocks of these `sizes`, whose entries begin at `firsts`."""
    found = np.zeros(f.shape[1])
    for block in range(len(sizes)):
        size, first, last = sizes[block], firsts[block], firsts[block + 1]
        own_rows, own_columns = rows[first:last], columns[first:last]
        band, vectors = _empty_band(size, own_rows, own_columns), np.empty((3, size))
        F, V, small = np.empty(last - first), np.empty(last - first), np.zeros(8)
        small[7] = 1.0 if size == 1 else 0.0  # a block of one state is padded to two
        for p in range(len(found)):
            infinite = False
            for e in range(last - first):
                F[e], V[e] = f[first + e, p], v[first + e, p]
                infinite |= F[e] == np.inf
            if infinite:
                radius = np.inf
            elif size <= 2:
                for e in range(last - first):
                    place = 2 * own_rows[e] + own_columns[e]
                    small[place], small[4 + place] = F[e], V[e]
                radius = _two_by_two(small)
            else:
                radius = _root(own_rows, own_columns, F, V, band, vectors)
            if not radius <= found[p] and not np.isnan(found[p]):
                found[p] = radius
    return found


@kernel("int64, int64[::1], int64[::1], float64[:, ::1], float64[:, ::1]")
def perron_vectors(size: int, rows: Integers, columns: Integers, f: Floats, v: Floats) -> Floats:
    """(point, state): a positive x for each (point, entry) of `f` and `v`; NaN if there is none.

    The root is found first. The same step is then repeated with a shift just above it.
    """
    found = np.full((len(f), size), np.nan)
    band, vectors = _empty_band(size, rows, columns), np.empty((3, size))
    for p in range(len(f)):
        shift = (1 + _MARGIN) * _root(rows, columns, f[p], v[p], band, vectors)
        if 0 < shift < np.inf and _factorise(rows, columns, f[p], v[p], shift, 1.0, band):
            for _ in range(_MOST_STEPS):
                least, greatest = _step(rows, columns, f[p], band, vectors, shift, _SMALLEST)
                if greatest - least <= _EQUAL_RATIOS * greatest:
                    for i in range(size):
                        found[p, i] = vectors[1, i]
                    break
    return found


@subroutine
def _empty_band(size: int, rows: Integers, columns: Integers) -> Floats:
    width = 0
    for e in range(len(rows)):
        width = max(width, abs(rows[e] - columns[e]))
    return np.empty((size, 2 * width + 1))


@subroutine
def _two_by_two(entries: Floats) -> float:
    """The root in closed form, from F and V row by row. Only the determinant of V can cancel."""
    f00, f01, f10, f11 = entries[0], entries[1], entries[2], entries[3]
    v00, v01, v10, v11 = entries[4], entries[5], entries[6], entries[7]
    determinant = v00 * v11 - v01 * v10
    if v00 <= 0 or determinant <= _CLOSED * v00 * v11:
        return np.inf
    a, b = (f00 * v11 - f01 * v10) / determinant, (f01 * v00 - f00 * v01) / determinant
    c, d = (f10 * v11 - f11 * v10) / determinant, (f11 * v00 - f10 * v01) / determinant
    return (a + d) / 2 + np.sqrt((a - d) * (a - d) / 4 + b * c)


@subroutine
def _root(
    rows: Integers, columns: Integers, f: Floats, v: Floats, band: Floats, vectors: Floats
) -> float:
    """rho, or infinity if V is singular or unstable. Noda's steps alternate with bisection."""
    z = vectors[0]
    z[:] = 0.0
    for e in range(len(rows)):
        if f[e] > 0:
            z[rows[e]] = 1.0
    if not _factorise(rows, columns, f, v, 1.0, 0.0, band):
        return np.inf
    if not z.any():
        return 0.0
    low, high = 0.0, np.inf
    # The power method is cheap beside the factorisation of a wide band, and often enough.
    for _ in range(2 + band.shape[1] // 4):
        least, greatest = _step(rows, columns, f, band, vectors, 0.0, 0.0)
        low, high = max(low, least), min(high, greatest)
        if high - low <= _CLOSED * high:
            break
    trial, fall = high, np.inf
    for _ in range(_MOST_STEPS):
        if high - low <= _CLOSED * high:
            return (low + high) / 2
        if not _factorise(rows, columns, f, v, trial, 1.0, band):
            low, trial = trial, high
            continue
        least, greatest = _step(rows, columns, f, band, vectors, trial, 0.0)
        from_the_top, earlier_fall, fall = trial == high, fall, trial - greatest
        low, high = max(low, least), min(trial, greatest)
        if from_the_top and fall < _STALLED * high and earlier_fall >= _STALLED * high:
            trial = high * (1 - _CLOSED / 2)
        elif fall < earlier_fall / 2 and fall >= _STALLED * high:
            trial = high
        else:
            trial = np.sqrt(max(low, high * 1e-6)) * np.sqrt(high)
    return np.nan


@subroutine
def _factorise(
    rows: Integers, columns: Integers, f: Floats, v: Floats, a: float, b: float, band: Floats
) -> bool:
    """Factorise a V - b F in `band`, and say whether all its pivots are positive."""
    width = band.shape[1] // 2
    band[:] = 0.0
    for e in range(len(rows)):
        band[rows[e], width + columns[e] - rows[e]] = a * v[e] - b * f[e]
    eliminate(band, width, rows[:0])
    positive = True
    for k in range(len(band)):
        positive &= band[k, width] > 0
    return positive


@subroutine
def _step(
    rows: Integers,
    columns: Integers,
    f: Floats,
    band: Floats,
    vectors: Floats,
    shift: float,
    negligible: float,
) -> tuple[float, float]:
    """The least and greatest (F x)_i / (V x)_i, over the rows where z is above `negligible`.

    `vectors` holds z, x and F x, which are all replaced. `band` holds the factors of shift V - F,
    or, for a step of the power method, those of V with a `shift` of 0.
    """
    z, x, Fx = vectors[0], vectors[1], vectors[2]
    for i in range(len(z)):
        x[i], Fx[i] = z[i], 0.0
    substitute(band, band.shape[1] // 2, rows[:0], x)
    for e in range(len(rows)):
        Fx[rows[e]] += f[e] * x[columns[e]]
    least, greatest, largest = np.inf, 0.0, 0.0
    for i in range(len(z)):
        if z[i] > 0:
            Vx = (z[i] + Fx[i]) / shift if shift else z[i]
            if z[i] > negligible:
                least, greatest = min(least, Fx[i] / Vx), max(greatest, Fx[i] / Vx)
            z[i] = max(Vx if shift else Fx[i], 5e-324)
            largest = max(largest, z[i])
    for i in range(len(z)):
        if z[i] > 0:
            z[i] = max(z[i] / largest, _SMALLEST)
    return least, greatest
