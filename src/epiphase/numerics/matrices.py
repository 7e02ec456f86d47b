"""Jacobians of a batch of points: linear solves and eigenvalues, dense or sparse by size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.patterns import alike
from epiphase.numerics.eigenvalues import eigenvalues_near_the_right, small_eigenvalues

Complexes = NDArray[np.complex128]

#: An eigenvalue below this share of the fastest rate cannot be told from zero: it is some
#: hundreds of rounding errors, which allows for a moderately ill-conditioned matrix.
NEGLIGIBLE_RATE = 1e-13
#: Newton's method treats a direction slower than this share of the fastest rate as conserved.
CONSERVED_RATE = 1e-12
#: Up to these sizes dense LAPACK beats the overhead of a sparse call for each point.
_DENSE_SOLVE, _DENSE_EIGENVALUES = 80, 200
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

    def solve_shifted(self, shift: Floats, right: Floats) -> Floats:
        """x in (shift I - J) x = right; NaN at a point whose matrix is singular."""
        solution = np.full(right.shape, np.nan)
        for points, solve in self._solvers(np.broadcast_to(shift, self.count)):
            solution[:, points] = solve(right[:, points])
        return solution

    def newton_step(self, rates: Floats) -> Floats:
        """The step towards a zero of the rates that leaves conserved totals as they are."""
        return self.newton_step_and_drift(rates)[0]

    def newton_step_and_drift(self, rates: Floats) -> tuple[Floats, Floats]:
        """Also the part left out: the motion along conserved directions in 1e12 fastest times.

        A conserved total makes J singular. With a tiny shift e, (e I - J)^-1 still magnifies
        rounding along that direction, and I - e (e I - J)^-1 takes it out while sparing the rest.
        """
        shift = CONSERVED_RATE * self.norm
        step, raw = np.full(rates.shape, np.nan), np.full(rates.shape, np.nan)
        with np.errstate(all="ignore"):
            for points, solve in self._solvers(shift):
                raw[:, points] = filtered = solve(rates[:, points])
                for _ in range(2):
                    filtered = filtered - shift[points] * solve(filtered)
                step[:, points] = filtered
            return step, raw - step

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

    def _solvers(self, shift: Floats) -> Iterator[tuple[Integers, Callable[[Floats], Floats]]]:
        if self.size <= _DENSE_SOLVE or len(self.rows) > self.size**2 / 8:
            for points in self._chunks():
                matrices = -self.take(points).dense()
                matrices.reshape(len(points), -1)[:, :: self.size + 1] += shift[points, None]
                yield points, _DenseSolver(matrices)
            return
        identity = sparse.eye_array(self.size, format="csc")
        for point in np.flatnonzero(np.isfinite(self.values).all(axis=0)).tolist():
            try:
                factors = splu(shift[point] * identity - self.sparse(point))
            except RuntimeError:  # exactly singular
                continue
            yield np.array([point]), factors.solve


@dataclass(frozen=True)
class _DenseSolver:
    matrices: Floats

    def __call__(self, right: Floats) -> Floats:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(self.matrices, right.T[..., None])[..., 0].T.astype(
                float, copy=False
            )
        if len(self.matrices) == 1:
            return np.full(right.shape, np.nan)
        half = len(self.matrices) // 2
        first, second = _DenseSolver(self.matrices[:half]), _DenseSolver(self.matrices[half:])
        return np.concatenate([first(right[:, :half]), second(right[:, half:])], axis=1)


def adding_matrix(owner: Integers, owners: int) -> sparse.csr_array:
    items = len(owner)
    return sparse.csr_array((np.ones(items), (owner, np.arange(items))), shape=(owners, items))
