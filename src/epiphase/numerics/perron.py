"""The spectral radius of F V^-1 and its left Perron vector, without forming that matrix.

The radius is the greatest of those of the strongly connected blocks, each of which `noda` brackets.
A general eigenvalue routine is used only where F or V has the wrong signs for that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.base.patterns import alike
from epiphase.numerics.graphs import everywhere, irreducible
from epiphase.numerics.lu import narrow_order, plain, with_entries
from epiphase.numerics.matrices import Jacobians, adding_matrix
from epiphase.numerics.noda import perron_vectors, radii


@dataclass(frozen=True, eq=False)
class Pencil:
    """The matrices F and V, as (entry, point) arrays on one set of places."""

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
        """The spectral radius of F V^-1; infinite where V is singular or unstable."""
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
            blocks, F, V = pencil._in_blocks(used[:, part[0]], part)
            radius[usual[part]] = radii(
                blocks.sizes, blocks.firsts, blocks.rows, blocks.columns, F, V
            )
        return radius

    def _in_blocks(self, used: Booleans, points: Integers) -> tuple[_Blocks, Floats, Floats]:
        """The blocks that the `used` entries form, and F and V within them at some points."""
        entries = np.flatnonzero(used)
        places = np.stack([self.rows[entries], self.columns[entries]]).astype(np.int64)
        blocks = _blocks(self.size, places.tobytes())
        F, V = (plain(x[entries[blocks.entries]].take(points, axis=1)) for x in (self.F, self.V))
        return blocks, F, V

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
    """The eigenvalue of greatest real part, for matrices with no negative entry off the diagonal.

    It is real, and equals radius(J + c I) - c for any c that leaves no entry negative.
    """
    index, own = np.arange(matrices.size), matrices.rows == matrices.columns
    lift, ones = -matrices.values[own].min(axis=0, initial=0), np.ones((len(index), matrices.count))
    lifted = with_entries(matrices, index, index, lift * ones)
    return (
        Pencil.of(lifted, replace(matrices, rows=index, columns=index, values=ones)).radius() - lift
    )


def left_perron_vector(F: Floats, V: Floats | None = None) -> Floats:
    """The u > 0 of sum 1 with u F = rho u V, for an M-matrix V, which is the identity by default.

    Matrices have the axes (k, j, point) and the result (k, point). It is NaN where F and V
    together leave the groups disconnected.
    """
    n = len(F)
    identity = np.eye(n)[..., None]
    F, V = np.broadcast_arrays(F, identity if V is None else V)
    links = F + np.where(identity, 0.0, -V)
    usable = np.flatnonzero(irreducible(links) & everywhere(np.isfinite(links)))
    vectors = np.full((n, F.shape[2]), np.nan)
    if n == 1:
        vectors[:, usable] = 1.0
        return vectors
    rows, columns = np.nonzero(((F != 0) | (V != 0)).any(axis=2))
    transposed = Pencil(n, columns, rows, F[rows, columns], V[rows, columns]).take(usable)
    used = (transposed.F != 0) | (transposed.V != 0)
    for part in alike(used):
        block, f, v = transposed._in_blocks(used[:, part[0]], part)
        found = perron_vectors(n, block.rows, block.columns, plain(f.T), plain(v.T)).T[block.place]
        vectors[:, usable[part]] = found / ordered_sum(found)
    return vectors


class _Blocks(NamedTuple):
    #: The entries that lie within blocks, block by block, and where each block's begin.
    entries: Integers
    firsts: Integers
    sizes: Integers
    #: Each state's place in its block, and so each entry's row and column there.
    place: Integers
    rows: Integers
    columns: Integers


@lru_cache(maxsize=32)
def _blocks(size: int, places: bytes) -> _Blocks:
    """The strongly connected blocks of a pattern, each ordered to a narrow band."""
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
    return _Blocks(kept, firsts, sizes, place, place[rows], place[columns])
