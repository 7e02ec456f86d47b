"""The spectral radius of F V^-1, without forming that matrix.

For F >= 0 and an M-matrix V, the matrix x V - F has positive pivots exactly when x exceeds the
radius. Each such factorisation also gives a step of the inverse iteration of Noda (1971), whose
ratios enclose the radius. So the result is bracketed, whatever the spread of the entries.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epiphase.base.arrays import Floats, Integers
from epiphase.base.patterns import alike
from epiphase.numerics.lu import narrow_order, plain, with_entries
from epiphase.numerics.matrices import Jacobians, adding_matrix

#: The bracket is closed at some tens of rounding errors.
_CLOSED = 1e-14
#: Convergence is quadratic, so an upper bound that moved less than this is worth testing as final.
_STALLED = 1e-8
#: Where the iteration is slow, every other step halves the bracket; this closes any.
_MOST_STEPS = 400
#: Any positive vector gives valid bounds, so entries are kept this far from underflow.
_SMALLEST = 1e-250


@dataclass(frozen=True, eq=False)
class Pencil:
    """F (`F`) and V (`V`) as (entry, point) arrays on one set of places."""

    size: int
    rows: Integers
    columns: Integers
    F: Floats
    V: Floats

    @classmethod
    def of(cls, F: Jacobians, V: Jacobians) -> Pencil:
        """Entries of either matrix that share a place are added."""
        size, split = F.size, len(F.rows)
        keys = np.concatenate([part.rows * size + part.columns for part in (F, V)])
        places, entry = np.unique(keys, return_inverse=True)
        rows, columns = np.divmod(places, max(size, 1))
        return cls(
            size,
            rows,
            columns,
            adding_matrix(entry[:split], len(places)) @ F.values,
            adding_matrix(entry[split:], len(places)) @ V.values,
        )

    def take(self, points: Integers) -> Pencil:
        return replace(self, F=self.F[:, points], V=self.V[:, points])

    def radius(self) -> Floats:
        """Infinite where V is singular or unstable, and NaN where an entry is."""
        radius = np.full(self.F.shape[1], np.nan)
        known = ~(np.isnan(self.F) | np.isnan(self.V)).any(axis=0)
        apart = (self.rows != self.columns)[:, None]
        signed = ((self.F < 0) | (apart & (self.V > 0))).any(axis=0)
        for point in np.flatnonzero(known & signed).tolist():
            radius[point] = self._general_radius(point)
        usual = np.flatnonzero(known & ~signed)
        pencil = self if len(usual) == len(radius) else self.take(usual)
        used = (pencil.F != 0) | (pencil.V != 0)
        for part in alike(used):
            entries = np.flatnonzero(used[:, part[0]])
            places = np.stack([self.rows[entries], self.columns[entries]]).astype(np.int64)
            kept, sizes, firsts, rows, columns = _blocks(self.size, places.tobytes())
            F, V = (
                plain(values[entries[kept]].take(part, axis=1)) for values in (pencil.F, pencil.V)
            )
            radius[usual[part]] = _radii(sizes, firsts, rows, columns, F, V)
        return radius

    def _general_radius(self, point: int) -> float:
        F, V = np.zeros((2, self.size, self.size))
        F[self.rows, self.columns] = self.F[:, point]
        V[self.rows, self.columns] = self.V[:, point]
        try:
            if np.linalg.eigvals(V).real.min() <= 0:
                return np.inf
            return np.abs(np.linalg.eigvals(np.linalg.solve(V, F))).max()
        except np.linalg.LinAlgError:
            return np.nan


def rightmost_eigenvalue(matrices: Jacobians) -> Floats:
    """Of matrices with no negative entry off the diagonal, for which it is real."""
    index, own = np.arange(matrices.size), matrices.rows == matrices.columns
    lift, ones = -matrices.values[own].min(axis=0, initial=0), np.ones((len(index), matrices.count))
    lifted = with_entries(matrices, index, index, lift * ones)
    return (
        Pencil.of(lifted, replace(matrices, rows=index, columns=index, values=ones)).radius() - lift
    )


@lru_cache(maxsize=32)
def _blocks(size: int, places: bytes) -> tuple[Integers, ...]:
    """The entries within strongly connected blocks, block by block.

    Then the blocks' sizes and first entries, and each entry's row and column in its block.
    """
    rows, columns = np.frombuffer(places, np.int64).reshape(2, -1)
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    count, block = connected_components(graph, connection="strong")
    kept = np.flatnonzero(block[rows] == block[columns])
    kept = kept[np.argsort(block[rows[kept]], kind="stable")]
    rows, columns = rows[kept], columns[kept]
    order = narrow_order(size, rows, columns)
    order = order[np.argsort(block[order], kind="stable")]
    sizes = np.bincount(block)
    place = np.argsort(order) - (np.cumsum(sizes) - sizes)[block]
    firsts = np.searchsorted(block[rows], np.arange(count + 1))
    return kept, sizes, firsts, place[rows], place[columns]


@njit(cache=True, error_model="numpy")
def _radii(
    sizes: Integers, firsts: Integers, rows: Integers, columns: Integers, f: Floats, v: Floats
) -> Floats:
    radii = np.zeros(f.shape[1])
    for block in range(len(sizes)):
        size, first, last = sizes[block], firsts[block], firsts[block + 1]
        own_rows, own_columns = rows[first:last], columns[first:last]
        width = 0
        for e in range(last - first):
            width = max(width, abs(own_rows[e] - own_columns[e]))
        band, vectors = np.empty((size, 2 * width + 1)), np.empty((3, size))
        F, V, small = np.empty(last - first), np.empty(last - first), np.zeros(8)
        small[7] = 1.0 if size == 1 else 0.0  # a block of one state is padded to two
        for p in range(len(radii)):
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
                radius = _bracket(own_rows, own_columns, F, V, band, vectors)
            if not radius <= radii[p] and not np.isnan(radii[p]):
                radii[p] = radius
    return radii


@njit(cache=True, error_model="numpy")
def _two_by_two(entries: Floats) -> float:
    """F and then V, row by row. With their signs, only the determinant of V can cancel."""
    f00, f01, f10, f11 = entries[0], entries[1], entries[2], entries[3]
    v00, v01, v10, v11 = entries[4], entries[5], entries[6], entries[7]
    determinant = v00 * v11 - v01 * v10
    if v00 <= 0 or determinant <= _CLOSED * v00 * v11:
        return np.inf
    a, b = (f00 * v11 - f01 * v10) / determinant, (f01 * v00 - f00 * v01) / determinant
    c, d = (f10 * v11 - f11 * v10) / determinant, (f11 * v00 - f10 * v01) / determinant
    return (a + d) / 2 + np.sqrt((a - d) * (a - d) / 4 + b * c)


@njit(cache=True, error_model="numpy")
def _bracket(
    rows: Integers, columns: Integers, f: Floats, v: Floats, band: Floats, vectors: Floats
) -> float:
    """The radius of one strongly connected block. The iterate is z = V x, on the rows of F."""
    z = vectors[0]
    z[:] = 0.0
    for e in range(len(rows)):
        if f[e] > 0:
            z[rows[e]] = 1.0
    if not _eliminate(rows, columns, f, v, 1.0, 0.0, band):
        return np.inf
    if not z.any():
        return 0.0
    low, high = 0.0, np.inf
    # The power method is cheap beside the factorisation of a wide band, and often enough.
    for _ in range(2 + band.shape[1] // 4):
        least, greatest = _iterate(rows, columns, f, band, vectors, 0.0)
        low, high = max(low, least), min(high, greatest)
        if high - low <= _CLOSED * high:
            break
    trial, fall = high, np.inf
    for _ in range(_MOST_STEPS):
        if high - low <= _CLOSED * high:
            return (low + high) / 2
        if not _eliminate(rows, columns, f, v, trial, 1.0, band):
            low, trial = trial, high
            continue
        least, greatest = _iterate(rows, columns, f, band, vectors, trial)
        from_the_top, earlier_fall, fall = trial == high, fall, trial - greatest
        low, high = max(low, least), min(trial, greatest)
        if from_the_top and fall < _STALLED * high and earlier_fall >= _STALLED * high:
            trial = high * (1 - _CLOSED / 2)
        elif fall < earlier_fall / 2 and fall >= _STALLED * high:
            trial = high
        else:
            trial = np.sqrt(max(low, high * 1e-6)) * np.sqrt(high)
    return np.nan


@njit(cache=True, error_model="numpy")
def _eliminate(
    rows: Integers, columns: Integers, f: Floats, v: Floats, of_v: float, of_f: float, band: Floats
) -> bool:
    """Factorise a V - b F in `band`, and say whether it is a nonsingular M-matrix."""
    size, width = band.shape[0], band.shape[1] // 2
    band[:] = 0.0
    for e in range(len(rows)):
        band[rows[e], width + columns[e] - rows[e]] = of_v * v[e] - of_f * f[e]
    for k in range(size):
        if not band[k, width] > 0:
            return False
        reach = min(size - k - 1, width)
        above = band[k, width + 1 : width + 1 + reach]
        for i in range(1, reach + 1):
            if band[k + i, width - i] != 0:
                band[k + i, width - i] = ratio = band[k + i, width - i] / band[k, width]
                row = band[k + i, width + 1 - i : width + 1 - i + reach]
                for j in range(reach):
                    row[j] -= ratio * above[j]
    return True


@njit(cache=True, error_model="numpy")
def _iterate(
    rows: Integers, columns: Integers, f: Floats, band: Floats, vectors: Floats, shift: float
) -> tuple[float, float]:
    """Improve z, and bound the radius. `band` holds shift V - F, or V itself if `shift` is 0."""
    size, width = band.shape[0], band.shape[1] // 2
    z, x, gained = vectors[0], vectors[1], vectors[2]
    for i in range(size):
        total = z[i]
        for j in range(max(0, i - width), i):
            total -= band[i, width + j - i] * x[j]
        x[i] = total
    for i in range(size - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, min(size, i + width + 1)):
            total -= band[i, width + j - i] * x[j]
        x[i] = total / band[i, width]
    gained[:] = 0.0
    for e in range(len(rows)):
        gained[rows[e]] += f[e] * x[columns[e]]
    least, greatest, largest = np.inf, 0.0, 0.0
    for i in range(size):
        if z[i] > 0:
            lost = (z[i] + gained[i]) / shift if shift else z[i]
            least, greatest = min(least, gained[i] / lost), max(greatest, gained[i] / lost)
            x[i] = lost if shift else gained[i]
            largest = max(largest, x[i])
    for i in range(size):
        if z[i] > 0:
            z[i] = max(x[i] / largest, _SMALLEST)
    return least, greatest
