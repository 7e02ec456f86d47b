"""A program laid out for a number of groups and a pattern of zero parameters.

Values live in numbered slots: the states, then the intermediate variables, then one slot that
is always zero, then the rates of the states. Each stage becomes a `Loop` over the items (groups,
or pairs of groups) whose term is not zero, so banded contacts cost in proportion to the groups.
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
from epiphase.system.program import Program, Stage, constant_symbol, read_symbol


@dataclass(frozen=True)
class LineShape:
    """Which nodes of a delay line feed which; column -1 is the delayed quantity itself."""

    nodes: int
    rows: tuple[int, ...]
    columns: tuple[int, ...]
    #: Whether part of the output is the present value, as where a delay is 0.
    direct: bool


@dataclass(frozen=True, eq=False)
class Loop:
    """Item `i` adds each body's value to the slot `targets[body, owner[i]]`."""

    stage: Stage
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
class Layout:
    program: Program
    groups: int
    #: The number of states, and the first state of each delay line.
    size: int
    line_starts: tuple[int, ...]
    #: The slot that is always zero; the rates follow it.
    zero: int
    loops: tuple[Loop, ...]
    #: For each table of constants, the flat (k, j) positions of its rows in the full array.
    table_positions: tuple[Integers, ...]
    #: For each table, which of its rows are not zero.
    table_nonzero: tuple[Booleans, ...]
    #: Anything that later stages derive from the layout alone, so that batches share the work.
    derived: dict[Any, Any] = field(default_factory=dict)

    @property
    def slots(self) -> int:
        return self.zero + 1 + self.size

    def rates_table(self, line: int) -> int:
        """Which table holds a delay line's rates, with the rows (entry, k)."""
        return len(self.program.constants) + 2 * line + 1


def lay_out(
    program: Program,
    groups: Sequence[str],
    nonzero: Sequence[Booleans],
    lines: Sequence[LineShape],
) -> Layout:
    """`nonzero` has a (k, j) mask, with axes of length 1 or n, for each of the constants."""
    builder = _Builder(program, groups, nonzero, lines)
    loops = [builder.loop(stage) for stage in program.stages]
    positions = builder.compact_tables(loops)
    masks = [mask.ravel()[rows] for mask, rows in zip(nonzero, positions, strict=False)]
    masks += [np.ones(len(rows), np.bool_) for rows in positions[len(masks) :]]
    return Layout(
        program,
        len(groups),
        builder.size,
        tuple(builder.line_starts),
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
        lines: Sequence[LineShape],
    ) -> None:
        self.program, self.groups, self.nonzero, self.lines = program, groups, nonzero, lines
        n = self.n = len(groups)
        self.first_slot = {number: number * n for number in range(program.compartments)}
        self.single: set[int] = set()
        free = program.compartments * n
        self.line_starts = []
        for line in lines:
            self.line_starts.append(free)
            free += line.nodes * n
        self.size = free
        for stage in program.stages:
            if stage.variable is not None:
                self.first_slot[stage.variable] = free
                free += 1 if stage.kind == "total" else n
                if stage.kind == "total":
                    self.single.add(stage.variable)
        self.zero = free

    def loop(self, stage: Stage) -> Loop:
        return self._written_loop(stage) if stage.delay is None else self._delay_loop(stage)

    def _written_loop(self, stage: Stage) -> Loop:
        n = self.n
        shape = {"each": (n, 1), "sum": (n, n), "total": (1, n)}[stage.kind]
        picked = [group_positions(read.index, {}, self.groups)[..., 0] for read in stage.reads]
        tables = [self.program.constants.index(node) for node in stage.constants]
        needed = np.ones(shape, np.bool_)
        if stage.kind != "each":
            known = {read_symbol(i).name: group >= 0 for i, group in enumerate(picked)}
            known |= {constant_symbol(i).name: self.nonzero[t] for i, t in enumerate(tables)}
            needed &= may_be_nonzero(stage.bodies[0], known)
        k, j = np.nonzero(needed)
        reads = np.empty((len(picked), len(k)), np.int64)
        for slots, read, group in zip(reads, stage.reads, picked, strict=True):
            at = np.broadcast_to(group, shape)[k, j]
            offset = 0 if read.variable in self.single else at
            slots[:] = np.where(at < 0, self.zero, self.first_slot[read.variable] + offset)
        constants = []
        for table in tables:
            rows, columns = self.nonzero[table].shape
            constants.append((table, k * (rows > 1) * columns + j * (columns > 1)))
        first = self.zero + 1 if stage.variable is None else self.first_slot[stage.variable]
        targets = first + np.arange(len(stage.bodies) * shape[0]).reshape(-1, shape[0])
        return Loop(stage, targets, k, reads, tuple(constants))

    def _delay_loop(self, stage: Stage) -> Loop:
        """Node `i` of group `k` is the state `start + i * n + k`."""
        assert stage.delay is not None
        n, line, start = self.n, self.lines[stage.delay], self.line_starts[stage.delay]
        table = len(self.program.constants) + 2 * stage.delay
        source = self.program.delays[stage.delay].source
        inflow = self.first_slot[source] + np.arange(n) * (source not in self.single)
        if stage.variable is not None:
            weighed = np.concatenate([start + np.arange(line.nodes * n), inflow[: n * line.direct]])
            positions = np.arange(len(weighed)).reshape(-1, n).T.ravel()
            targets = self.first_slot[stage.variable] + np.arange(n)
            reads = weighed[positions]
            return Loop(stage, targets[None], positions % n, reads[None], ((table, positions),))
        entry, k = np.divmod(np.arange(len(line.rows) * n), n)
        owner = np.array(line.rows, np.int64)[entry] * n + k
        column = np.array(line.columns, np.int64)[entry]
        reads = np.where(column < 0, inflow[k], start + column * n + k)
        order = np.argsort(owner, kind="stable")
        targets = self.zero + 1 + start + np.arange(line.nodes * n)
        return Loop(stage, targets[None], owner[order], reads[None, order], ((table + 1, order),))

    def compact_tables(self, loops: list[Loop]) -> list[Integers]:
        """Keep only the entries of each constant that are used, and renumber the loops' rows."""
        used: list[list[Integers]] = [[] for _ in range(len(self.nonzero) + 2 * len(self.lines))]
        for loop in loops:
            for table, rows in loop.constants:
                used[table].append(rows)
        positions = [np.unique(np.concatenate(rows)) for rows in used]
        for loop in loops:
            for table, rows in loop.constants:
                rows[:] = np.searchsorted(positions[table], rows)
        return positions
