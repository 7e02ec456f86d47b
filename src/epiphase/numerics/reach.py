"""What can be reached along the entries of a matrix: entry (i, j) leads from state j to state i."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from epiphase.base.arrays import Booleans, Integers
from epiphase.numerics.cache import kernel
from epiphase.numerics.matrices import Jacobians


def reached(graph: Jacobians | sparse.sparray, sources: Booleans) -> Booleans:
    """The `sources`, and every state that they lead to through entries other than zero.

    `sources` has the axes (state, point) or (state,). One sparse matrix serves all points.
    """
    if isinstance(graph, Jacobians):
        rows, columns, linked = graph.rows, graph.columns, graph.values != 0
    else:
        entries = graph.tocoo()
        rows, columns, linked = entries.row, entries.col, entries.data[:, None] != 0
    found = np.array(sources if sources.ndim == 2 else sources[:, None], order="C")
    order = np.argsort(columns, kind="stable")
    firsts = np.searchsorted(columns[order], np.arange(len(found) + 1)).astype(np.int64)
    _search(firsts, rows[order].astype(np.int64), np.ascontiguousarray(linked[order]), found)
    return found.reshape(sources.shape)


@kernel("int64[::1], int64[::1], boolean[:, ::1], boolean[:, ::1]")
def _search(firsts: Integers, rows: Integers, linked: Booleans, found: Booleans) -> None:
    """Depth-first search. The entries of column j are those from `firsts[j]` to `firsts[j + 1]`."""
    stack = np.empty(len(found), np.int64)
    for p in range(found.shape[1]):
        own, height = min(p, linked.shape[1] - 1), 0
        for j in range(len(found)):
            if found[j, p]:
                stack[height], height = j, height + 1
        while height:
            height -= 1
            j = stack[height]
            for e in range(firsts[j], firsts[j + 1]):
                if linked[e, own] and not found[rows[e], p]:
                    found[rows[e], p] = True
                    stack[height], height = rows[e], height + 1
