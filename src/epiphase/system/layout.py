"""A program laid out for a number of groups and a pattern of zero parameters.

Values live in numbered slots: the states, then the intermediate variables, then one slot that
is always zero, then the rates of the states. Each assignment becomes a `Loop` over the items
(groups, or pairs of groups) whose term is not zero, so banded contacts cost in proportion to the
number of groups.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epiphase.base.arrays import Booleans, Integers
from epiphase.model.expr.evaluate import group_positions
from epiphase.numerics.matrices import adding_matrix
from epiphase.system.bodies import may_be_nonzero
from epiphase.system.program import Assignment, Program, constant_symbol, read_symbol
from epiphase.system.states import StateTable


@dataclass(frozen=True)
class ChainShape:
    """Which nodes of a chain feed which; column -1 is the delayed quantity itself."""

    nodes: int
    rows: tuple[int, ...]
    columns: tuple[int, ...]
    #: Whether part of the output is the present value, as where a delay is 0.
    direct: bool


@dataclass(frozen=True, eq=False)
class Loop:
    """Item `i` adds each body's value to the slot `targets[body, owner[i]]`."""

    assignment: Assignment
    targets: Integers
    owner: Integers
    #: (read, item): the slot of each read.
    reads: Integers
    #: For each constant, which of the system's tables holds it, and the row there for each item.
    constants: tuple[tuple[int, Integers], ...]

    @cached_property
    def adder(self) -> sparse.csr_array:
        """The matrix that adds the items' values by owner."""
        return adding_matrix(self.owner, self.targets.shape[1])


@dataclass(frozen=True, eq=False)
class SystemLayout:
    program: Program
    states: StateTable
    #: The slot that is always zero; the rates follow it.
    zero: int
    loops: tuple[Loop, ...]
    #: For each table of constants, the flat (k, j) positions of its rows in the full array.
    table_positions: tuple[Integers, ...]
    #: For each table, which of its rows are not zero.
    table_nonzero: tuple[Booleans, ...]
    #: Anything that other modules derive from the layout alone, so that batches share the work.
    derived: dict[Any, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.states.size

    @property
    def slots(self) -> int:
        return self.zero + 1 + self.size

    def rates_table(self, chain: int) -> int:
        """Which table holds a chain's rates, with the rows (entry, k)."""
        return len(self.program.constants) + 2 * chain + 1


def lay_out(
    program: Program,
    groups: Sequence[str],
    compartments: StateTable,
    nonzero: Sequence[Booleans],
    chains: Sequence[ChainShape],
) -> SystemLayout:
    """`nonzero` has a (k, j) mask, with axes of length 1 or n, for each of the constants."""
    states = replace(compartments, chains=tuple(chain.nodes for chain in chains))
    builder = _Builder(program, groups, states, nonzero, chains)
    loops = [builder.loop(assignment) for assignment in program.assignments]
    positions = builder.compact_tables(loops)
    masks = [mask.ravel()[rows] for mask, rows in zip(nonzero, positions, strict=False)]
    masks += [np.ones(len(rows), np.bool_) for rows in positions[len(masks) :]]
    return SystemLayout(program, states, builder.zero, tuple(loops), tuple(positions), tuple(masks))


class _Items(NamedTuple):
    """The (k, j) at which an assignment is worked out, and the group that each read picks there."""

    #: The groups k that have a result; a total has only the first.
    results: Integers
    k: Integers
    j: Integers
    picked: list[Integers]


class _Builder:
    def __init__(
        self,
        program: Program,
        groups: Sequence[str],
        states: StateTable,
        nonzero: Sequence[Booleans],
        chains: Sequence[ChainShape],
    ) -> None:
        self.program, self.groups, self.nonzero, self.chains = program, groups, nonzero, chains
        self.states, self.n = states, len(groups)
        written = [own for first in program.assignments for own in (first, *first.copies)]
        self.items = self._needed_items(written)
        #: Each variable's slot in each group, or -1 where it has none.
        self.slots = {c: states.rows(c) for c in range(program.compartments)}
        free = states.size
        for own in written:
            if own.variable is not None and own.variable not in self.slots:
                results = (
                    np.arange(self.n) if own.delay is not None else self.items[id(own)].results
                )
                slots = self.slots[own.variable] = np.full(self.n, -1)
                slots[slice(None) if own.kind == "total" else results] = free + np.arange(
                    len(results)
                )
                free += len(results)
        self.zero = free

    def _needed_items(self, assignments: list[Assignment]) -> dict[int, _Items]:
        """Going backwards, a variable is computed only in the groups where something reads it.

        If every compartment is in every group, nothing worth the search could be left out.
        """
        needed: defaultdict[int, Booleans] = defaultdict(
            lambda: np.full(self.n, not self.states.kept)
        )
        for delay in self.program.delays:
            needed[delay.source][:] = True
        items = {}
        for own in reversed(assignments):
            if own.delay is None:
                wanted = (
                    self.states.rows(own.rates_of[0]) >= 0
                    if own.variable is None
                    else needed[own.variable]
                )
                items[id(own)] = found = self._items(own, wanted)
                for read, group in zip(own.reads, found.picked, strict=True):
                    needed[read.variable][group[group >= 0]] = True
        return items

    def _items(self, assignment: Assignment, wanted: Booleans) -> _Items:
        adds = assignment.kind in ("sum", "total")
        wanted = np.ones(1, np.bool_) if assignment.kind == "total" else wanted
        picked = [group_positions(read.index, {}, self.groups)[..., 0] for read in assignment.reads]
        needed = np.repeat(wanted[:, None], self.n if adds else 1, axis=1)
        if adds:
            tables = map(self.program.constants.index, assignment.constants)
            known = {read_symbol(i).name: group >= 0 for i, group in enumerate(picked)}
            known |= {constant_symbol(i).name: self.nonzero[t] for i, t in enumerate(tables)}
            needed &= may_be_nonzero(assignment.bodies[0], known)
        k, j = np.nonzero(needed)
        groups = [np.broadcast_to(group, needed.shape)[k, j] for group in picked]
        return _Items(np.flatnonzero(wanted), k, j, groups)

    def _slots_at(self, variable: int, groups: Integers) -> Integers:
        slots = np.where(groups < 0, -1, self.slots[variable][groups])
        return np.where(slots < 0, self.zero, slots)

    def _targets(self, assignment: Assignment, groups: Integers) -> Integers:
        """(body, group): the slots that an assignment writes."""
        if assignment.variable is not None:
            return self.slots[assignment.variable][None, groups]
        return self.zero + 1 + np.stack([self.slots[c][groups] for c in assignment.rates_of])

    def loop(self, assignment: Assignment) -> Loop:
        return (
            self._written_loop(assignment)
            if assignment.delay is None
            else self._delay_loop(assignment)
        )

    def _written_loop(self, assignment: Assignment) -> Loop:
        columns = []
        for own in (assignment, *assignment.copies):
            items = self.items[id(own)]
            reads = [
                self._slots_at(r.variable, at)
                for r, at in zip(own.reads, items.picked, strict=True)
            ]
            columns.append(np.vstack([self._targets(own, items.k)[:1], items.k, items.j, *reads]))
        written = np.hstack(
            [
                self._targets(own, self.items[id(own)].results)
                for own in (assignment, *assignment.copies)
            ]
        )
        # The stages of one compartment are copies that add to the same slots.
        targets = written[:, np.unique(written[0], return_index=True)[1]]
        table = np.hstack(columns)
        table = table[:, np.argsort(table[0], kind="stable")]
        constants = []
        for number in map(self.program.constants.index, assignment.constants):
            rows, width = self.nonzero[number].shape
            constants.append((number, table[1] * (rows > 1) * width + table[2] * (width > 1)))
        owner = np.searchsorted(targets[0], table[0])
        return Loop(assignment, targets, owner, table[3:], tuple(constants))

    def _delay_loop(self, assignment: Assignment) -> Loop:
        """The loop of a chain's output, which is a variable, or else of its nodes' rates."""
        assert assignment.delay is not None
        n, chain = self.n, self.chains[assignment.delay]
        nodes = self.states.chain_rows(assignment.delay)
        table = len(self.program.constants) + 2 * assignment.delay
        source = self.program.delays[assignment.delay].source
        inflow = self._slots_at(source, np.arange(n))
        if assignment.variable is not None:
            weighed = np.concatenate([nodes.ravel(), inflow[: n * chain.direct]])
            positions = np.arange(len(weighed)).reshape(-1, n).T.ravel()
            targets = self.slots[assignment.variable]
            reads = weighed[positions]
            return Loop(
                assignment, targets[None], positions % n, reads[None], ((table, positions),)
            )
        entry, k = np.divmod(np.arange(len(chain.rows) * n), n)
        owner = np.array(chain.rows, np.int64)[entry] * n + k
        column = np.array(chain.columns, np.int64)[entry]
        reads = np.vstack([nodes, inflow])[column, k]
        order = np.argsort(owner, kind="stable")
        targets = self.zero + 1 + nodes.ravel()
        return Loop(
            assignment, targets[None], owner[order], reads[None, order], ((table + 1, order),)
        )

    def compact_tables(self, loops: list[Loop]) -> list[Integers]:
        """Keep only the entries of each constant that are used, and renumber the loops' rows."""
        used: list[list[Integers]] = [[] for _ in range(len(self.nonzero) + 2 * len(self.chains))]
        for loop in loops:
            for table, rows in loop.constants:
                used[table].append(rows)
        positions = [np.unique(np.concatenate(rows)) for rows in used]
        for loop in loops:
            for table, rows in loop.constants:
                rows[:] = np.searchsorted(positions[table], rows)
        return positions
