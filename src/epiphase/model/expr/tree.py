"""Expression trees with every name resolved: the form that all later stages read.

A tree stands for an array over this group `k` and the other group `j`. Definitions and
functions are already written out, so the only names left are parameters and compartments.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum


class Per(IntEnum):
    """How many group indices a quantity takes."""

    SCALAR = 0
    GROUP = 1
    PAIR = 2


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Label:
    """A group's label, standing for that group's number."""

    text: str


@dataclass(frozen=True)
class Symbol:
    """A bare name: `x` itself, `x[k]` or `x[k, j]`, according to `per`."""

    name: str
    per: Per = Per.SCALAR


@dataclass(frozen=True)
class Call:
    """An operator or function, applied entry by entry; `operators.OPERATORS` lists them."""

    operation: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True)
class Index:
    """`of` with its `k` (and `j`) set to `at`, and 0 where that falls outside 1..n."""

    of: Expression
    at: tuple[Expression, ...]


@dataclass(frozen=True)
class Sum:
    """The sum of `of` over `j`; in a model with index sets, over the letters in `over`."""

    of: Expression
    over: tuple[Letter, ...] = ()


@dataclass(frozen=True)
class Delayed:
    """The past of the per-group quantity `of`, weighted by the same group's kernel."""

    of: Expression
    kernel: str


@dataclass(frozen=True)
class Vector:
    """A fixed number for each group `k`."""

    values: tuple[float, ...]


@dataclass(frozen=True)
class Letter:
    """A subscript that runs over an index set."""

    name: str
    set: str


@dataclass(frozen=True)
class Member:
    """The number of a member of an index set. With no label it is the last, and so the size."""

    set: str
    label: str | None = None


#: `Letter` and `Member` stand only in a model with index sets, until it is flattened.
Expression = Number | Label | Symbol | Call | Index | Sum | Delayed | Vector | Letter | Member

K = Symbol("k")
J = Symbol("j")
N = Symbol("n")
T = Symbol("t")
ZERO = Number(0.0)
ONE = Number(1.0)


def call(operation: str, *arguments: Expression) -> Call:
    return Call(operation, arguments)


def children(node: Expression) -> tuple[Expression, ...]:
    match node:
        case Call(_, arguments):
            return arguments
        case Index(of, at):
            return (of, *at)
        case Sum(of) | Delayed(of):
            return (of,)
    return ()


def map_children(node: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """A copy of `node` with `change` applied to each of its children."""
    match node:
        case Call(operation, arguments):
            return Call(operation, tuple(change(argument) for argument in arguments))
        case Index(of, at):
            return Index(change(of), tuple(change(index) for index in at))
        case Sum(of, over):
            return Sum(change(of), over)
        case Delayed(of, kernel):
            return Delayed(change(of), kernel)
    return node


def walk(node: Expression) -> Iterator[Expression]:
    """Every node of a tree, parents first."""
    yield node
    for child in children(node):
        yield from walk(child)


def names(node: Expression) -> set[str]:
    """The names of all symbols in a tree."""
    return {part.name for part in walk(node) if isinstance(part, Symbol)}


def substituted(node: Expression, trees: Mapping[Expression, Expression]) -> Expression:
    """`node` with each leaf that is a key of `trees` replaced by its value."""
    if not children(node):
        return trees.get(node, node)
    return map_children(node, lambda child: substituted(child, trees))


def free_indices(node: Expression) -> frozenset[str]:
    """Which of `k` and `j` the value can vary with."""
    match node:
        case Symbol("k" | "j" as name):
            return frozenset({name})
        case Symbol(_, per):
            return frozenset(("k", "j")[:per])
        case Sum(of):
            return free_indices(of) - {"j"}
        case Delayed() | Vector():
            return frozenset({"k"})
        case Index(_, parts) | Call(_, parts):
            return frozenset().union(*map(free_indices, parts))
    return frozenset()
