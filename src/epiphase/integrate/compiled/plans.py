"""The lists of slot numbers that drive a model's generated loops; `generate.py` reads them."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Integers
from epiphase.integrate.compiled.elimination import Elimination, plan_elimination
from epiphase.integrate.compiled.generate import curves_of
from epiphase.integrate.compiled.look_up import with_tables
from epiphase.system.layout import Loop, SystemLayout
from epiphase.system.system import System


def table_slots(layout: SystemLayout) -> Integers:
    """The first slot of each table of constants, and then the number of slots."""
    return layout.zero + 2 + np.cumsum([0, *map(len, layout.table_positions)])


def rates_plan(layout: SystemLayout) -> Integers:
    parts = [np.array([layout.zero + 1])]
    for loop in layout.loops:
        operands = _operands(layout, loop)
        # Rates go to rows of their own, and intermediate values to their slots.
        targets = _rows(layout, loop.targets)
        parts.append(np.array([targets.shape[1]]))
        if loop.assignment.kind == "each":
            parts.append(np.concatenate([operands, targets]).T.ravel())
        else:
            counts = np.bincount(loop.owner, minlength=targets.shape[1])
            before = np.repeat((np.cumsum(counts) - counts) * len(operands), 2)
            headings = np.stack([targets[0], counts], axis=1).ravel()
            parts.append(np.insert(operands.T.ravel(), before, headings))
    return with_tables(np.concatenate(parts), curves_of(layout.program))


def partials_plan(layout: SystemLayout, elimination: Elimination) -> Integers:
    """Derivatives by time follow the matrix, and those by the zero slot go to one spare row."""
    entries = len(elimination.columns)
    parts = [np.array([layout.zero + 1])]
    for loop in layout.loops:
        places = np.empty((len(loop.assignment.partials), len(loop.owner)), np.int64)
        for place, partial in zip(places, loop.assignment.partials, strict=True):
            rows = _rows(layout, loop.targets[partial.body, loop.owner])
            if partial.read is None:
                place[:] = entries + rows
            else:
                real = loop.reads[partial.read] != layout.zero
                place[:] = entries + layout.zero
                place[real] = elimination.positions(rows[real], loop.reads[partial.read, real])
        parts.append(np.array([len(loop.owner)]))
        parts.append(np.concatenate([_operands(layout, loop), places]).T.ravel())
    return with_tables(np.concatenate(parts), curves_of(layout.program))


def elimination_of(system: System) -> Elimination:
    layout, table = system.layout, system.states
    links = [np.zeros((2, 0), np.int64)] + [
        np.stack([_rows(layout, loop.targets[part.body, loop.owner]), loop.reads[part.read]])
        for loop in layout.loops
        for part in loop.assignment.partials
        if part.read is not None
    ]
    rows, columns = np.concatenate(links, axis=1)
    real = columns != layout.zero
    # At an endemic state the infected block alone is singular; with its group's other
    # compartments eliminated first, it is not.
    uninfected = np.flatnonzero(~system.infected & ~table.is_node)
    waits_for = {
        int(i): uninfected[table.group[uninfected] == table.group[i]].tolist()
        for i in np.flatnonzero(system.infected)
    }
    return plan_elimination(layout.zero, rows[real], columns[real], waits_for)


def _rows(layout: SystemLayout, targets: Integers) -> Integers:
    return np.where(targets > layout.zero, targets - layout.zero - 1, targets)


def _operands(layout: SystemLayout, loop: Loop) -> Integers:
    """(operand, item): the reads, then the constants."""
    first = table_slots(layout)
    return np.vstack([loop.reads, *(first[table] + rows for table, rows in loop.constants)])
