"""The directed graph of a non-negative matrix: its strong components and Kirchhoff weights.

Matrices have the axes (k, j, point), and results the axes (k, point).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Underflow loses flows below 1e-308 of the largest. A group whose own flow is above this
#: cannot notice that; with a smaller one the elimination is done again in logarithms.
SAFE_FLOW = 1e-280


def everywhere(truths: Booleans) -> Booleans:
    """For each point, whether all entries are true. Axis by axis is quicker for few points."""
    return np.asarray(np.all(truths.all(axis=0), axis=0))


def components(matrix: Floats) -> Integers:
    """Each group's strongly connected component, numbered from 1 in the order of the groups."""
    n, _, count = matrix.shape
    arcs = (matrix > 0) | np.eye(n, dtype=bool)[..., None]
    labels = np.ones((n, count), dtype=np.int64)
    incomplete = np.flatnonzero(~everywhere(arcs))
    if incomplete.size == 0:
        return labels
    if len(incomplete) < n:
        for point in incomplete:
            labels[:, point] = _strong_components(arcs[..., point])
        return labels
    # Many points of few groups have few distinct graphs.
    packed = np.ascontiguousarray(np.packbits(arcs.reshape(n * n, count)[:, incomplete], axis=0).T)
    graphs = packed.view(f"V{packed.shape[1]}").ravel()
    _, examples, graph_of = np.unique(graphs, return_index=True, return_inverse=True)
    found = [_strong_components(arcs[..., point]) for point in incomplete[examples]]
    labels[:, incomplete] = np.stack(found, axis=1)[:, graph_of]
    return labels


def sparse(matrix: NDArray) -> csr_array:
    """Several times as quick as SciPy's own conversion."""
    from scipy.sparse import csr_array

    rows, columns = np.divmod(np.flatnonzero(matrix != 0), len(matrix))
    return csr_array((matrix[rows, columns], (rows, columns)), shape=matrix.shape)


def _strong_components(arcs: Booleans) -> Integers:
    from scipy.sparse import csgraph

    _, labels = csgraph.connected_components(sparse(arcs), connection="strong")
    _, first_groups = np.unique(labels, return_index=True)
    return np.argsort(np.argsort(first_groups))[labels] + 1


def irreducible(matrix: Floats) -> Booleans:
    """Whether the matrix is non-negative and each group reaches every other. One group does."""
    non_negative = everywhere(matrix >= 0)
    return non_negative & (components(matrix) == 1).all(axis=0)


@dataclass(frozen=True)
class _Arithmetic:
    """The three operations that the elimination needs, on numbers or on their logarithms."""

    add: np.ufunc
    multiply: np.ufunc
    divide: np.ufunc
    zero: float
    one: float

    def total(self, terms: Floats) -> Floats:
        """The sum over the first axis, strictly in order, so that a batch cannot change it."""
        if len(terms) > terms.shape[1]:
            return self.add.accumulate(terms, axis=0)[-1]
        result = np.full(terms.shape[1], self.zero)
        for term in terms:
            self.add(result, term, out=result)
        return result


_NUMBERS = _Arithmetic(np.add, np.multiply, np.divide, 0.0, 1.0)
_LOGARITHMS = _Arithmetic(np.logaddexp, np.add, np.subtract, -np.inf, 0.0)


def kirchhoff_weights(matrix: Floats) -> Floats:
    """The v > 0 of sum 1 with `sum_j v[j] A[j, k] = v[k] sum_j A[k, j]`; NaN if A is reducible.

    v[k] is proportional to the total weight of the spanning trees rooted at k. The elimination
    of Grassmann, Taksar and Heyman (1985) never subtracts, so small weights are as accurate as
    large ones.
    """
    with np.errstate(all="ignore"):
        weights, outflows = _eliminate(matrix.copy(), _NUMBERS)
        weights /= _NUMBERS.total(weights)
        scale = np.maximum(matrix.max(axis=0).max(axis=0), 1.0)
        safe = (weights * outflows > SAFE_FLOW * scale).all(axis=0)
        safe &= everywhere(matrix >= 0)
        doubtful = np.flatnonzero(~safe)
        weights[:, doubtful] = np.nan
        # A reducible matrix always gives a zero flow, so only doubtful points need the test.
        doubtful = doubtful[irreducible(matrix[..., doubtful])] if doubtful.size else doubtful
        if doubtful.size:
            logarithms, _ = _eliminate(np.log(matrix[..., doubtful]), _LOGARITHMS)
            again = np.exp(logarithms - logarithms.max(axis=0))
            weights[:, doubtful] = again / _NUMBERS.total(again)
    return weights


def _eliminate(rates: Floats, arithmetic: _Arithmetic) -> tuple[Floats, Floats]:
    """Unscaled weights, and each group's rate towards earlier groups. Overwrites `rates`.

    The last group is removed, and each path through it becomes a direct arc. Only arcs that
    exist are touched, so a banded matrix costs a fixed amount of arithmetic a group.
    """
    n, _, count = rates.shape
    arcs = np.any(np.moveaxis(rates != arithmetic.zero, 2, 0).copy(), axis=0)
    outflows = np.full((n, count), arithmetic.one)
    for last in range(n - 1, 0, -1):
        sources, targets = _places(arcs[:last, last]), _places(arcs[last, :last])
        leaving = rates[last, targets]
        outflows[last] = arithmetic.total(leaving)
        shares = arithmetic.divide(leaving, outflows[last])
        detours = arithmetic.multiply(rates[sources, last][:, None], shares)
        scattered = not isinstance(sources, slice) and not isinstance(targets, slice)
        block = (np.reshape(sources, (-1, 1)) if scattered else sources, targets)  # type: ignore[arg-type]
        rates[block] = arithmetic.add(rates[block], detours, out=detours)
        arcs[block] = True
    weights = np.full((n, count), arithmetic.one)
    for group in range(1, n):
        sources = _places(arcs[:group, group])
        inflow = arithmetic.total(arithmetic.multiply(weights[sources], rates[sources, group]))
        weights[group] = arithmetic.divide(inflow, outflows[group])
    return weights, outflows


def _places(present: Booleans) -> slice | Integers:
    """Where `present` is true: as a slice, which NumPy copies much faster, if it is one run."""
    places = present.nonzero()[0]
    if places.size and places[-1] - places[0] + 1 == places.size:
        return slice(places[0], places[-1] + 1)
    return places
