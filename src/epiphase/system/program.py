"""Rewrite a model's equations as a list of simple loops, whatever the number of groups.

Each sum, and each quantity that is read at another group, becomes a variable of its own, computed
by one `Assignment`. Inside an assignment the only names are its reads `x0, x1, ...`, its constants
`c0, c1, ...` and `t`. Everything that depends on parameters alone is a constant, worked out
before solving. So no name of the user's survives, and no value of a parameter shapes the program.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

from epiphase.model.description import Hosts, Model
from epiphase.model.expr.differentiate import derivative
from epiphase.model.expr.tree import (
    ONE,
    ZERO,
    Call,
    Delayed,
    Expression,
    Index,
    J,
    K,
    Number,
    Per,
    Sum,
    Symbol,
    T,
    call,
    free_indices,
    map_children,
    walk,
)
from epiphase.model.flows.stages import total_of
from epiphase.system.cancellation import without_cancellation
from epiphase.system.empty_groups import EmptyGroups
from epiphase.system.sums import with_simple_sums

#: `each` runs once a group, `sum` adds over j for each k, and `total` over j once for all groups.
#: `stages` adds up a compartment's stages. `delayed` weighs the nodes of a chain, and `chain` gives
#: the rates of those nodes.
Kind = Literal["each", "sum", "total", "stages", "delayed", "chain"]


@dataclass(frozen=True)
class Read:
    """A variable at the group that `index` picks. Compartments are the first variables."""

    variable: int
    index: Expression


@dataclass(frozen=True)
class Partial:
    """The derivative of one of an assignment's bodies by one of its reads, or by time (`None`)."""

    body: int
    read: int | None
    derivative: Expression


@dataclass(frozen=True)
class Assignment:
    kind: Kind
    bodies: tuple[Expression, ...]
    reads: tuple[Read, ...]
    constants: tuple[Expression, ...]
    #: The variable that it computes; `None` where its results are rates of change.
    variable: int | None
    #: The delay that a `delayed` or `chain` assignment belongs to.
    delay: int | None = None
    #: The compartment whose rate each body is, if it is one.
    rates_of: tuple[int, ...] = ()
    #: Assignments that differ only in the variables that they read and write, and share its loop.
    copies: tuple[Assignment, ...] = ()

    @cached_property
    def partials(self) -> tuple[Partial, ...]:
        by: list[tuple[int | None, Symbol]] = [
            *((number, read_symbol(number)) for number in range(len(self.reads))),
            (None, T),
        ]
        every = (
            Partial(number, read, derivative(body, symbol))
            for number, body in enumerate(self.bodies)
            for read, symbol in by
        )
        return tuple(partial for partial in every if partial.derivative != ZERO)


@dataclass(frozen=True)
class Delay:
    """One delayed quantity, and the variable that holds its present value."""

    of: Expression
    kernel: str
    source: int


@dataclass(frozen=True, eq=False)
class Program:
    """Assignments in an order in which each needs only those before it."""

    compartments: int
    assignments: tuple[Assignment, ...]
    delays: tuple[Delay, ...]

    @cached_property
    def constants(self) -> tuple[Expression, ...]:
        """The distinct constants that expressions give; chains bring their own."""
        written = (assignment for assignment in self.assignments if assignment.delay is None)
        return tuple(dict.fromkeys(node for assignment in written for node in assignment.constants))


def read_symbol(number: int) -> Symbol:
    return Symbol(f"x{number}")


def constant_symbol(number: int) -> Symbol:
    return Symbol(f"c{number}")


def program_of(model: Model, chains: bool) -> Program:
    """Without `chains`, a delayed quantity is its present value times the kernel's mass."""
    equations = tuple(model.equations[name] for name in model.compartments)
    later = {name for stages in model.stages.values() for name in stages[1:]}
    # Equations that run over the same groups share one loop, and so the parts that they repeat.
    loops: dict[Hashable, list[int]] = {}
    for number, name in enumerate(model.compartments):
        sets = frozenset(model.over[name]) if name in model.over else None
        loops.setdefault(name if name in later else sets, []).append(number)
    stages, together = tuple(model.stages.values()), tuple(map(tuple, loops.values()))
    return _lower(
        model.compartments, equations, together, stages, model.hosts, chains and bool(model.kernels)
    )


@lru_cache(maxsize=256)
def _lower(
    compartments: tuple[str, ...],
    equations: tuple[Expression, ...],
    together: tuple[tuple[int, ...], ...],
    stages: tuple[tuple[str, ...], ...],
    hosts: tuple[Hosts, ...],
    chains: bool,
) -> Program:
    equations = tuple(map(EmptyGroups(compartments, stages, hosts).allowed_in, equations))
    lowering = _Lowering(compartments, stages, chains)
    for numbers in together:
        lowering.add_assignment(
            "each", tuple(with_simple_sums(equations[c]) for c in numbers), numbers
        )
    for number in range(len(lowering.delays)):
        lowering.assignments.append(_linear_assignment("chain", None, number))
    assignments = _rolled(lowering.assignments, lowering.delays) if stages else lowering.assignments
    return Program(len(compartments), tuple(assignments), tuple(lowering.delays))


def _rolled(assignments: list[Assignment], delays: list[Delay]) -> list[Assignment]:
    """One assignment for each form, with the others as its `copies`.

    Every stage after the first has equations of the same form, so the generated code then does not
    depend on the number of stages. Copies must not read each other: they have the same depth, the
    length of the longest chain of assignments that leads to them.
    """
    depths: dict[int | None, int] = {}
    alike: dict[tuple[Any, ...], list[Assignment]] = {}
    for own in assignments:
        read = (
            [delays[own.delay].source] if own.delay is not None else [r.variable for r in own.reads]
        )
        depth = 1 + max((depths.get(variable, 0) for variable in read), default=0)
        depths[own.variable] = depth
        rates = own.variable is None
        form = (own.kind, own.bodies, own.constants, own.delay, len(own.reads))
        alike.setdefault((rates, 0 if rates else depth, *form), []).append(own)
    in_order = sorted(alike.items(), key=lambda entry: entry[0][:2])
    return [replace(first, copies=tuple(others)) for _, (first, *others) in in_order]


def _linear_assignment(kind: Kind, variable: int | None, delay: int) -> Assignment:
    body = call("*", constant_symbol(0), read_symbol(0))
    return Assignment(kind, (body,), (Read(-1, K),), (ONE,), variable, delay)


@dataclass
class _Operands:
    reads: dict[Read, int] = field(default_factory=dict)
    constants: dict[Expression, int] = field(default_factory=dict)


class _Lowering:
    def __init__(
        self, compartments: tuple[str, ...], stages: tuple[tuple[str, ...], ...], chains: bool
    ) -> None:
        self.chains = chains
        self.totals = {total_of(own): list(map(compartments.index, own)) for own in stages}
        self.changing = {*compartments, T.name}
        self.variables: dict[Expression, int] = {
            Symbol(name, Per.GROUP): number for number, name in enumerate(compartments)
        }
        self.assignments: list[Assignment] = []
        self.delays: list[Delay] = []

    def add_assignment(
        self, kind: Kind, nodes: tuple[Expression, ...], rates_of: tuple[int, ...] = ()
    ) -> None:
        operands = _Operands()
        bodies = [without_cancellation(self._rewrite(node, operands)) for node in nodes]
        self.assignments.append(
            Assignment(
                kind,
                tuple(bodies),
                tuple(operands.reads),
                tuple(operands.constants),
                variable=None if rates_of else len(self.variables),
                rates_of=rates_of,
            )
        )

    def _is_total(self, node: Call) -> bool:
        return bool(self.totals) and node.operation == "+" and node in self.totals

    def _is_constant(self, node: Expression) -> bool:
        return not any(
            isinstance(part, Delayed) or (isinstance(part, Symbol) and part.name in self.changing)
            for part in walk(node)
        )

    def _rewrite(self, node: Expression, operands: _Operands) -> Expression:
        if isinstance(node, Number) or node == T:
            return node
        if self._is_constant(node):
            return constant_symbol(operands.constants.setdefault(node, len(operands.constants)))
        match node:
            case Call() if not self._is_total(node):
                return map_children(node, lambda child: self._rewrite(child, operands))
            case Delayed(of, kernel) if not self.chains:
                return self._rewrite(call("*", Symbol(kernel, Per.GROUP), of), operands)
            case Index(of, at) if at == (K, J)[: len(at)]:
                return self._rewrite(of, operands)
            case Index(of, (row, column)):
                moved = self._move(of, row, column)
                if {row, column} - {K, J}:
                    moved = call("where", Index(ONE, (row, column)), moved, ZERO)
                return self._rewrite(moved, operands)
            case Index(of, (index,)):
                read = Read(self._variable(of), index)
            case _:
                read = Read(self._variable(node), K)
        return read_symbol(operands.reads.setdefault(read, len(operands.reads)))

    def _move(self, node: Expression, row: Expression, column: Expression) -> Expression:
        """A per-pair quantity at (row, column), with the indices pushed down to its parts."""
        if not free_indices(node):
            return node
        if self._is_constant(node):
            return Index(node, (row, column))
        match node:
            case Call() if not self._is_total(node):
                return map_children(node, lambda child: self._move(child, row, column))
            case Index(of, at):
                return Index(of, tuple(self._move(index, row, column) for index in at))
        return Index(node, (row,))

    def _variable(self, node: Expression) -> int:
        if node not in self.variables:
            match node:
                case Call() if self._is_total(node):
                    self.assignments += [
                        Assignment(
                            "stages", (read_symbol(0),), (Read(c, K),), (), len(self.variables)
                        )
                        for c in self.totals[node]
                    ]
                case Sum(of):
                    self.add_assignment("sum" if "k" in free_indices(of) else "total", (of,))
                case Delayed(of, kernel) if self.chains:
                    self.delays.append(Delay(of, kernel, self._variable(of)))
                    delay = len(self.delays) - 1
                    self.assignments.append(
                        _linear_assignment("delayed", len(self.variables), delay)
                    )
                case _:
                    self.add_assignment("each", (node,))
            self.variables[node] = len(self.variables)
        return self.variables[node]
