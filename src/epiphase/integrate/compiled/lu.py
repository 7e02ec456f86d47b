"""Sparse Gaussian elimination in the fixed order of an `Elimination`.

This is a second LU beside `numerics.lu`, because it runs at every implicit step on all lanes at
once, and lanes cannot exchange rows apart. A bad pivot shows as a large error, and the shorter
step that follows makes the diagonal dominate.
"""

from __future__ import annotations

from epiphase.integrate.compiled.simd.lanes import Rows, compiled, inlined
from epiphase.integrate.compiled.work import Work


@compiled
def factorise(w: Work) -> None:
    """Overwrite the matrix with L and U, and its diagonal with the pivots' inverses."""
    matrix, columns, row = w.matrix, w.columns, w.scratch
    for position in range(w.unknowns):
        i = w.order[position]
        first, pivot, last = w.row_starts[i], w.diagonal[i], w.row_ends[i]
        if first < pivot:
            for e in range(first, last):
                row[columns[e]] = matrix[e]
            for e in range(first, pivot):
                k = columns[e]
                multiple = row[k] * matrix[w.diagonal[k]]
                matrix[e] = multiple
                for u in range(w.diagonal[k] + 1, w.row_ends[k]):
                    row[columns[u]] -= multiple * matrix[u]
            for e in range(pivot, last):
                matrix[e] = row[columns[e]]
        matrix[pivot] = 1.0 / matrix[pivot]


@inlined
def solve(w: Work, x: Rows) -> None:
    matrix, plan, at = w.matrix, w.forward, 1
    for _ in range(plan[0]):
        i, terms = plan[at], plan[at + 1]
        value = x[i]
        for term in range(1, terms + 1):
            value -= matrix[plan[at + 2 * term]] * x[plan[at + 2 * term + 1]]
        x[i] = value
        at += 2 + 2 * terms

    plan, at = w.backward, 1
    for _ in range(plan[0]):
        i, terms = plan[at], plan[at + 1]
        value = x[i]
        for term in range(1, terms + 1):
            value -= matrix[plan[at + 2 * term]] * x[plan[at + 2 * term + 1]]
        x[i] = value * matrix[w.diagonal[i]]
        at += 2 + 2 * terms
