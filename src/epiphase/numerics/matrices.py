"""Jacobians of a batch of points, on one sparsity pattern, and their leading eigenvalues."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.patterns import alike
from epiphase.numerics.eigenvalues import eigenvalues_near_the_right, small_eigenvalues

Complexes = NDArray[np.complex128]

#: An eigenvalue below this share of the fastest rate cannot be told from zero: it is some
#: hundreds of rounding errors, which allows for a moderately ill-conditioned matrix.
NEGLIGIBLE_RATE = 1e-13
#: Up to this size dense LAPACK beats the overhead of a sparse call for each point.
_DENSE_EIGENVALUES = 200
#: Dense matrices are formed about this many entries at a time, to bound memory.
_DENSE_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Jacobians:
    """One matrix for each point, all with the same places for their entries."""

    size: int
    rows: Integers
    columns: Integers
    #: (entry, point)
    values: Floats
    #: The fastest rate: the largest term of any diagonal entry, so it is free of the states' units.
    norm: Floats

    @classmethod
    def of(
        cls, size: int, rows: Integers, columns: Integers, values: Floats, fastest: Floats
    ) -> Jacobians:
        diagonal = np.abs(values[rows == columns])
        norm = np.fmax(fastest, diagonal.max(axis=0, initial=0, where=np.isfinite(diagonal)))
        return cls(size, rows, columns, values, np.where((norm > 0) & (norm < np.inf), norm, 1.0))

    @property
    def count(self) -> int:
        return self.values.shape[1]

    def take(self, points: Integers) -> Jacobians:
        return replace(self, values=self.values.take(points, axis=1), norm=self.norm[points])

    def restrict(self, keep: Booleans) -> Jacobians:
        """The rows and columns of the chosen states."""
        if keep.all():
            return self
        number = np.cumsum(keep) - 1
        inside = keep[self.rows] & keep[self.columns]
        rows, columns = number[self.rows[inside]], number[self.columns[inside]]
        return Jacobians(int(keep.sum()), rows, columns, self.values[inside], self.norm)

    def absolute(self) -> Jacobians:
        return replace(self, values=np.abs(self.values))

    def transposed(self) -> Jacobians:
        return replace(self, rows=self.columns, columns=self.rows)

    def dense(self) -> Floats:
        """(point, row, column)"""
        matrices = np.zeros((self.count, self.size, self.size))
        matrices[:, self.rows, self.columns] = self.values.T
        return matrices

    def sparse(self, point: int) -> sparse.csc_array:
        entries = (self.values[:, point], (self.rows, self.columns))
        return sparse.csc_array(entries, shape=(self.size, self.size))

    def times(self, vectors: Floats) -> Floats:
        return adding_matrix(self.rows, self.size) @ (self.values * vectors[self.columns])

    def leading_eigenvalue(self, skip_zeros: bool = True) -> Complexes:
        """The eigenvalue with the greatest real part; NaN for a matrix that is not finite.

        `skip_zeros` passes over those that are zero to rounding, as conserved totals give,
        unless there is no other.
        """
        leading = np.full(self.count, np.nan, np.complex128)
        finite = np.flatnonzero(np.isfinite(self.values).all(axis=0))
        for part in alike(self.values[:, finite] != 0):
            matrices = self.take(finite[part])
            found = np.concatenate([np.zeros((len(part), 0)), *matrices._block_eigenvalues()], 1)
            unwanted = np.isnan(found)
            if skip_zeros:
                unwanted |= np.abs(found) <= NEGLIGIBLE_RATE * matrices.norm[:, None]
            if found.shape[1]:
                best = np.where(unwanted, -np.inf, found.real).argmax(axis=1)
                chosen = found[np.arange(len(part)), best]
                leading[finite[part]] = chosen.real + 1j * np.abs(chosen.imag)
        return leading

    def _block_eigenvalues(self) -> Iterator[Complexes | Floats]:
        """(point, eigenvalue) for the diagonal blocks of the triangular form that all share."""
        used = self.values[:, 0] != 0
        links = (np.ones(used.sum()), (self.rows[used], self.columns[used]))
        graph = sparse.csr_array(links, shape=(self.size, self.size))
        _, block_of = connected_components(graph, connection="strong")
        sizes = np.bincount(block_of)
        diagonal = np.zeros((self.size, self.count))
        diagonal[self.rows[self.rows == self.columns]] = self.values[self.rows == self.columns]
        yield diagonal[sizes[block_of] == 1].T
        for number in np.flatnonzero(sizes > 1):
            block = self.restrict(block_of == number)
            if block.size <= _DENSE_EIGENVALUES:
                parts = [small_eigenvalues(block.take(part).dense()) for part in block._chunks()]
            else:
                parts = [
                    eigenvalues_near_the_right(block.sparse(point), block.norm[point])[None]
                    for point in range(self.count)
                ]
            yield np.concatenate(parts)

    def _chunks(self) -> list[Integers]:
        length = max(1, _DENSE_ENTRIES // max(1, self.size**2))
        return np.split(np.arange(self.count), np.arange(length, self.count, length))


def adding_matrix(owner: Integers, owners: int) -> sparse.csr_array:
    items = len(owner)
    return sparse.csr_array((np.ones(items), (owner, np.arange(items))), shape=(owners, items))
