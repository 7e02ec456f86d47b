"""The chain rule through the intermediate variables, planned once for a layout."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.model.expr.tree import Expression
from epiphase.numerics.matrices import adding_matrix
from epiphase.system.bodies import may_be_nonzero
from epiphase.system.layout import Loop, SystemLayout
from epiphase.system.program import constant_symbol, read_symbol


@dataclass(frozen=True, eq=False)
class Link:
    """Derivatives by the states of what one loop computes.

    Entry `e` is at (`rows[e]`, `columns[e]`). It is a sum of products of one of the loop's own
    partial derivatives with an earlier entry; the first earlier entry is the number 1.
    """

    rows: Integers
    columns: Integers
    partial: Integers
    earlier: Integers
    adder: sparse.csr_array


def state_partials(loop: Loop) -> list[tuple[Integers, Integers, Expression]]:
    """The target slots, read slots and expression of each derivative other than by time."""
    return [
        (loop.targets[partial.body, loop.owner], loop.reads[partial.read], partial.derivative)
        for partial in loop.assignment.partials
        if partial.read is not None
    ]


def links(layout: SystemLayout) -> tuple[Link, ...]:
    if "links" not in layout.derived:
        # Each state's derivative by itself is the same entry, the number 1.
        rows = columns = np.arange(layout.size)
        numbers = np.zeros(layout.size, np.int64)
        found, entries = [], 1
        for loop in layout.loops:
            link = _link(loop, layout, rows, columns, numbers)
            found.append(link)
            if loop.assignment.variable is not None:
                rows = np.concatenate([rows, link.rows])
                columns = np.concatenate([columns, link.columns])
                numbers = np.concatenate([numbers, entries + np.arange(len(link.rows))])
                entries += len(link.rows)
        layout.derived["links"] = tuple(found)
    return layout.derived["links"]


def _link(
    loop: Loop, layout: SystemLayout, rows: Integers, columns: Integers, numbers: Integers
) -> Link:
    """`rows` is sorted, since variables take their slots in the order in which they are found."""
    partials = state_partials(loop)
    none = [np.zeros(0, np.int64)]
    targets = np.concatenate([target for target, _, _ in partials] + none)
    reads = np.concatenate([read for _, read, _ in partials] + none)
    first = np.searchsorted(rows, reads)
    counts = np.searchsorted(rows, reads, side="right") - first
    partial = np.repeat(np.arange(len(reads)), counts)
    joined = first[partial] + np.arange(len(partial)) - (np.cumsum(counts) - counts)[partial]
    keys, entry = np.unique(targets[partial] * layout.size + columns[joined], return_inverse=True)
    new_rows, new_columns = np.divmod(keys, layout.size)
    return Link(new_rows, new_columns, partial, numbers[joined], adding_matrix(entry, len(keys)))


def chain_rule(layout: SystemLayout, partials: list[Floats]) -> tuple[Integers, Integers, Floats]:
    """The Jacobian's rows, columns and values, from each loop's (partial x item, point) array."""
    earlier = np.ones((1, partials[0].shape[1]))
    rows, columns, values = [], [], []
    for loop, link, own in zip(layout.loops, links(layout), partials, strict=True):
        entries = link.adder @ (own[link.partial] * earlier[link.earlier])
        if loop.assignment.variable is None:
            rows.append(link.rows - layout.zero - 1)
            columns.append(link.columns)
            values.append(entries)
        else:
            earlier = np.concatenate([earlier, entries])
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(values)


def dependence(layout: SystemLayout, present: Booleans) -> sparse.csr_array:
    """Whether rate `i` can vary with state `j` at (i, j), while states not `present` are zero."""
    partials = []
    for loop, known in zip(layout.loops, _follow_zeros(layout, present)[1], strict=True):
        masks = [
            np.broadcast_to(may_be_nonzero(derivative, known, positive=True), len(loop.owner))
            for _, _, derivative in state_partials(loop)
        ]
        partials.append(np.array(masks, np.float64).reshape(-1, 1))
    rows, columns, values = chain_rule(layout, partials)
    linked = values[:, 0] > 0
    entries = (np.ones(linked.sum(), np.bool_), (rows[linked], columns[linked]))
    return sparse.csr_array(entries, shape=(layout.size, layout.size))


def may_change(layout: SystemLayout, present: Booleans) -> Booleans:
    """Which states can have a rate other than zero while those not `present` are zero."""
    return _follow_zeros(layout, present)[0][layout.zero + 1 :]


def _follow_zeros(
    layout: SystemLayout, present: Booleans
) -> tuple[Booleans, list[dict[str, Booleans]]]:
    """Which slots may be other than zero, and the same for each loop's operands."""
    nonzero = np.zeros(layout.slots, np.bool_)
    nonzero[: layout.size] = present
    operands = []
    for loop in layout.loops:
        known = {read_symbol(i).name: nonzero[slots] for i, slots in enumerate(loop.reads)}
        for i, (table, rows) in enumerate(loop.constants):
            known[constant_symbol(i).name] = layout.table_nonzero[table][rows]
        for body, targets in zip(loop.assignment.bodies, loop.targets, strict=True):
            terms = np.broadcast_to(may_be_nonzero(body, known, positive=True), len(loop.owner))
            nonzero[targets[loop.owner[terms]]] = True
        operands.append(known)
    return nonzero, operands
