"""Take out of a sum over j whatever need not be worked out for every pair of groups."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial, reduce

from epiphase.model.expr.resolve import as_own
from epiphase.model.expr.tree import (
    ONE,
    Call,
    Expression,
    Index,
    J,
    Sum,
    Vector,
    call,
    free_indices,
    map_children,
)

#: An expression, and whether it divides.
Factor = tuple[Expression, bool]


def with_simple_sums(node: Expression) -> Expression:
    """In sum(beta[k, j] * S[k] * I[j] / N[j]), S leaves the sum and I / N becomes one variable.

    The sum then has one read for each pair of groups, and the Jacobian one entry.
    """
    node = map_children(node, with_simple_sums)
    return _sum(node.of) if isinstance(node, Sum) else node


def _sum(of: Expression) -> Expression:
    if isinstance(of, Call) and of.operation in ("+", "-", "neg"):
        return map_children(of, _sum)
    # A condition on one group goes with that group's factors.
    conditions: dict[str, list[Expression]] = {"k": [], "j": []}
    while (
        isinstance(of, Call)
        and of.operation == "unless"
        and len(own := free_indices(of.arguments[1])) == 1
    ):
        conditions[min(own)].append(of.arguments[1])
        of = of.arguments[0]
    outside: list[Factor] = []
    paired: list[Factor] = []
    other: list[Factor] = []
    for factor in _factors(of, divides=False):
        indices = free_indices(factor[0])
        # A mask on j stays in the sum, where its zeros take their terms out of the loop.
        is_mask = isinstance(factor[0], Index) and isinstance(factor[0].of, Vector)
        kept = paired if "k" in indices or is_mask else other
        (kept if "j" in indices else outside).append(factor)
    if other or conditions["j"]:
        paired.append((Index(as_own(_unless(conditions["j"], _product(other))), (J,)), False))
    return _unless(conditions["k"], _product([(Sum(_product(paired)), False), *outside]))


def _unless(conditions: list[Expression], node: Expression) -> Expression:
    return reduce(partial(call, "unless"), conditions, node)


def _factors(node: Expression, divides: bool) -> Iterator[Factor]:
    if isinstance(node, Call) and node.operation in ("*", "/"):
        yield from _factors(node.arguments[0], divides)
        yield from _factors(node.arguments[1], divides != (node.operation == "/"))
    else:
        yield node, divides


def _product(factors: list[Factor]) -> Expression:
    above = [node for node, divides in factors if not divides]
    below = [node for node, divides in factors if divides]
    top = reduce(partial(call, "*"), above or [ONE])
    return reduce(partial(call, "/"), below, top)
