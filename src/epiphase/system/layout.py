"""A program laid out for a number of groups and a pattern of zero parameters.

Values live in numbered slots: the states, then the intermediate variables, then one slot that
is always zero, then the rates of the states. Each assignment becomes a `Loop` over the items
(groups, or pairs of groups) whose term is not zero, so banded contacts cost in proportion to the
number of groups.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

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
    nonzero: Sequence[Booleans],
    chains: Sequence[ChainShape],
) -> SystemLayout:
    """`nonzero` has a (k, j) mask, with axes of length 1 or n, for each of the constants."""
    builder = _Builder(program, groups, nonzero, chains)
    loops = [builder.loop(assignment) for assignment in program.assignments]
    positions = builder.compact_tables(loops)
    masks = [mask.ravel()[rows] for mask, rows in zip(nonzero, positions, strict=False)]
    masks += [np.ones(len(rows), np.bool_) for rows in positions[len(masks) :]]
    return SystemLayout(
        program,
        builder.states,
        builder.zero,
        tuple(loops),
        tuple(positions),
        tuple(masks),
    )


class _Builder:
    def __init__(
        self,
        program: Program,
        groups: Sequence[str],
        nonzero: Sequence[Booleans],
        chains: Sequence[ChainShape],
    ) -> None:
        self.program, self.groups, self.nonzero, self.chains = program, groups, nonzero, chains
        n = self.n = len(groups)
        self.states = StateTable(program.compartments, n, tuple(chain.nodes for chain in chains))
        self.first_slot = {c: int(self.states.rows(c)[0]) for c in range(program.compartments)}
        self.single: set[int] = set()
        free = self.states.size
        for assignment in program.assignments:
            if assignment.variable is not None:
                self.first_slot[assignment.variable] = free
                free += 1 if assignment.kind == "total" else n
                if assignment.kind == "total":
                    self.single.add(assignment.variable)
        self.zero = free

    def loop(self, assignment: Assignment) -> Loop:
        return (
            self._written_loop(assignment)
            if assignment.delay is None
            else self._delay_loop(assignment)
        )

    def _written_loop(self, assignment: Assignment) -> Loop:
        n = self.n
        shape = {"each": (n, 1), "sum": (n, n), "total": (1, n)}[assignment.kind]
        picked = [group_positions(read.index, {}, self.groups)[..., 0] for read in assignment.reads]
        tables = [self.program.constants.index(node) for node in assignment.constants]
        needed = np.ones(shape, np.bool_)
        if assignment.kind != "each":
            known = {read_symbol(i).name: group >= 0 for i, group in enumerate(picked)}
            known |= {constant_symbol(i).name: self.nonzero[t] for i, t in enumerate(tables)}
            needed &= may_be_nonzero(assignment.bodies[0], known)
        k, j = np.nonzero(needed)
        reads = np.empty((len(picked), len(k)), np.int64)
        for slots, read, group in zip(reads, assignment.reads, picked, strict=True):
            at = np.broadcast_to(group, shape)[k, j]
            offset = 0 if read.variable in self.single else at
            slots[:] = np.where(at < 0, self.zero, self.first_slot[read.variable] + offset)
        constants = []
        for table in tables:
            rows, columns = self.nonzero[table].shape
            constants.append((table, k * (rows > 1) * columns + j * (columns > 1)))
        first = (
            self.zero + 1 if assignment.variable is None else self.first_slot[assignment.variable]
        )
        targets = first + np.arange(len(assignment.bodies) * shape[0]).reshape(-1, shape[0])
        return Loop(assignment, targets, k, reads, tuple(constants))

    def _delay_loop(self, assignment: Assignment) -> Loop:
        """The loop of a chain's output, which is a variable, or else of its nodes' rates."""
        assert assignment.delay is not None
        n, chain = self.n, self.chains[assignment.delay]
        nodes = self.states.chain_rows(assignment.delay)
        table = len(self.program.constants) + 2 * assignment.delay
        source = self.program.delays[assignment.delay].source
        inflow = self.first_slot[source] + np.arange(n) * (source not in self.single)
        if assignment.variable is not None:
            weighed = np.concatenate([nodes.ravel(), inflow[: n * chain.direct]])
            positions = np.arange(len(weighed)).reshape(-1, n).T.ravel()
            targets = self.first_slot[assignment.variable] + np.arange(n)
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
