"""Eigenvalues: all of a small matrix, or those that decide the stability of a large one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from epiphase.base.arrays import Floats

Complexes = NDArray[np.complex128]

#: Poles of the first search, as shares of the fastest rate, and the vectors taken from each.
_POLES = 10.0 ** -np.arange(0.0, 9.0)
_VECTORS_PER_POLE = 8
#: How many of the first search's estimates are followed up, how often, and with how many vectors.
_CANDIDATES, _ROUNDS, _VECTORS = 4, 8, 20
#: An estimate counts as an eigenvalue once its error bound is this share of its size.
_ACCURACY = 1e-9


def small_eigenvalues(matrices: Floats) -> Complexes:
    """(point, eigenvalue) for a stack of dense matrices."""
    if matrices.shape[1] != 2:
        return np.linalg.eigvals(matrices).astype(np.complex128)
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    root = np.sqrt((a - d) ** 2 / 4 + b * c + 0j)
    return np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=1)


def eigenvalues_near_the_right(matrix: sparse.csc_array, norm: float) -> Complexes:
    """A fixed number of eigenvalues at the right edge of the spectrum, NaN where none was found.

    A rational Krylov space (Ruhe 1984) with poles at every time scale along the positive axis
    is drawn to whatever is unstable or slow. Its rightmost estimates are each followed to a true
    eigenvalue by Arnoldi's method with shift and inversion.
    """
    size = matrix.shape[0]
    start = np.random.default_rng(0).standard_normal(size)
    basis = np.zeros((len(_POLES) * _VECTORS_PER_POLE + 1, size))
    basis[0] = start / np.linalg.norm(start)
    filled = 1
    for pole in _POLES * norm:
        solve = _inverse(matrix, pole)
        for _ in range(_VECTORS_PER_POLE):
            _extend(basis, filled, solve(basis[filled - 1]))
            filled += 1
    estimates = np.linalg.eigvals(basis @ (matrix @ basis.T))
    estimates = estimates[estimates.imag >= 0]
    floor = _POLES[-1] * norm
    slow = np.abs(estimates) < floor
    # Conserved totals could fill every place, so all the slowest share one search.
    leading = sorted(estimates[~slow], key=lambda value: -value.real)[: _CANDIDATES - 1]
    found = np.full((_CANDIDATES, _VECTORS), np.nan, np.complex128)
    for row, estimate in zip(found, [*leading, *estimates[slow][:1]], strict=False):
        row[:] = _follow(matrix, estimate, floor, start)
    return found.ravel()


def _follow(matrix: sparse.csc_array, estimate: complex, floor: float, start: Floats) -> Complexes:
    """Move a shift to just right of the spectrum's edge near `estimate`; return what converged."""
    gap = 1e-2 * max(abs(estimate), floor)
    for _ in range(_ROUNDS):
        shift = (estimate if estimate.imag else estimate.real) + gap
        values, errors = _arnoldi(_inverse(matrix, shift), start.astype(type(shift)), shift)
        converged = errors <= _ACCURACY * np.maximum(np.abs(values), floor)
        near = np.abs(values - shift) <= 3 * np.abs(values - shift).min()
        edge = np.where(near, values.real, -np.inf).argmax()
        if converged[edge]:
            break
        estimate, gap = complex(values[edge]), min(gap, errors[edge])
    return np.where(converged, values, np.nan)


def _arnoldi(solve: Callable[[Any], Any], start: Any, shift: complex) -> tuple[Complexes, Floats]:
    """Estimates of the eigenvalues nearest to `shift`, and their errors."""
    basis = np.zeros((_VECTORS + 1, len(start)), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    hessenberg = np.zeros((_VECTORS + 1, _VECTORS), start.dtype)
    for column in range(_VECTORS):
        hessenberg[: column + 2, column] = _extend(basis, column + 1, solve(basis[column]))
    inverted, vectors = np.linalg.eig(hessenberg[:-1])
    with np.errstate(all="ignore"):
        errors = np.abs(hessenberg[-1, -1] * vectors[-1] / inverted**2)
        return shift - 1 / inverted.astype(np.complex128), errors


def _extend(basis: Any, filled: int, vector: Any) -> Any:
    """Orthonormalise `vector` into the next row of `basis`, and return its coordinates."""
    coordinates = np.zeros(filled + 1, basis.dtype)
    for _ in range(2):  # one pass loses orthogonality
        along = (basis[:filled] @ vector.conj()).conj()
        vector = vector - along @ basis[:filled]
        coordinates[:-1] += along
    coordinates[-1] = np.linalg.norm(vector)
    basis[filled] = vector / (coordinates[-1] or 1)
    return coordinates


def _inverse(matrix: sparse.csc_array, shift: complex) -> Callable[[Any], Any]:
    identity = sparse.eye_array(matrix.shape[0], format="csc")
    try:
        return splu(shift * identity - matrix).solve
    except RuntimeError:  # the shift is exactly an eigenvalue
        return splu(shift * (1 + 1e-12) * identity - matrix).solve
