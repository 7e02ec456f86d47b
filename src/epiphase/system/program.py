"""Rewrite a model's equations as a list of simple loops, whatever the number of groups.

Each sum, and each quantity that is read at another group, becomes a variable of its own, computed
by one `Assignment`. Inside an assignment the only names are its reads `x0, x1, ...`, its constants
`c0, c1, ...` and `t`. Everything that depends on parameters alone is a constant, worked out
before solving. So no name of the user's survives, and no value of a parameter shapes the program.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal

from epiphase.model.description import Model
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
from epiphase.system.cancellation import without_cancellation
from epiphase.system.sums import with_simple_sums

#: `each` runs once a group, `sum` adds over j for each k, and `total` over j once for all groups.
#: `delayed` weighs the nodes of a chain, and `chain` gives the rates of those nodes.
Kind = Literal["each", "sum", "total", "delayed", "chain"]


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
    """Stages in an order in which each needs only those before it."""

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
    return _lower(model.compartments, equations, chains and bool(model.kernels))


@lru_cache(maxsize=64)
def _lower(
    compartments: tuple[str, ...], equations: tuple[Expression, ...], chains: bool
) -> Program:
    lowering = _Lowering(compartments, chains)
    lowering.add_assignment(
        "each", tuple(map(with_simple_sums, equations)), computes_variable=False
    )
    for number in range(len(lowering.delays)):
        lowering.assignments.append(_linear_assignment("chain", None, number))
    return Program(len(compartments), tuple(lowering.assignments), tuple(lowering.delays))


def _linear_assignment(kind: Kind, variable: int | None, delay: int) -> Assignment:
    body = call("*", constant_symbol(0), read_symbol(0))
    return Assignment(kind, (body,), (Read(-1, K),), (ONE,), variable, delay)


@dataclass
class _Operands:
    reads: dict[Read, int] = field(default_factory=dict)
    constants: dict[Expression, int] = field(default_factory=dict)


class _Lowering:
    def __init__(self, compartments: tuple[str, ...], chains: bool) -> None:
        self.chains = chains
        self.changing = {*compartments, T.name}
        self.variables: dict[Expression, int] = {
            Symbol(name, Per.GROUP): number for number, name in enumerate(compartments)
        }
        self.assignments: list[Assignment] = []
        self.delays: list[Delay] = []

    def add_assignment(
        self, kind: Kind, nodes: tuple[Expression, ...], computes_variable: bool = True
    ) -> None:
        operands = _Operands()
        bodies = tuple(without_cancellation(self._rewrite(node, operands)) for node in nodes)
        variable = len(self.variables) if computes_variable else None
        self.assignments.append(
            Assignment(kind, bodies, tuple(operands.reads), tuple(operands.constants), variable)
        )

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
            case Call():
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
            case Call():
                return map_children(node, lambda child: self._move(child, row, column))
            case Index(of, at):
                return Index(of, tuple(self._move(index, row, column) for index in at))
        return Index(node, (row,))

    def _variable(self, node: Expression) -> int:
        if node not in self.variables:
            match node:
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
