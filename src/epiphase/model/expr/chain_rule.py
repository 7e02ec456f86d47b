"""The derivative of any expression tree, as its names move in given directions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

from epiphase.model.expr.differentiate import derivative
from epiphase.model.expr.tree import (
    ZERO,
    Call,
    Delayed,
    Expression,
    Index,
    Sum,
    Symbol,
    call,
    map_children,
)

Directions = Mapping[str, Expression]


def along(node: Expression, directions: Directions) -> Expression:
    """The derivative of `node` as each name in `directions` moves in its direction."""
    return chain_rule(node, directions, along)


def chain_rule(
    node: Expression,
    directions: Directions,
    of_part: Callable[[Expression, Directions], Expression],
) -> Expression:
    """The derivative of `node`, from those that `of_part` gives for its children."""
    match node:
        case Symbol(name):
            return directions.get(name, ZERO)
        case Sum(of) | Index(of) | Delayed(of):
            own = of_part(of, directions)
            return ZERO if own == ZERO else replace(node, of=own)
        case Call("where", (condition, a, b)):
            # A sum of products would let the branch that is not taken spoil it with a NaN.
            branches = of_part(a, directions), of_part(b, directions)
            return ZERO if branches == (ZERO, ZERO) else call("where", condition, *branches)
        case Call(operation, arguments):
            operands = {f"x{i}": part for i, part in enumerate(arguments)}
            inner = [of_part(part, directions) for part in arguments]
            if all(part == ZERO for part in inner):
                return ZERO
            pairs = zip(partials(operation, len(arguments)), inner, strict=True)
            return total(
                [call("*", filled(a, operands), b) for a, b in pairs if ZERO not in (a, b)]
            )
    return ZERO


def total(terms: list[Call]) -> Expression:
    if not terms:
        return ZERO
    return terms[0] if len(terms) == 1 else call("+", terms[0], total(terms[1:]))


@cache
def partials(operation: str, arity: int) -> tuple[Expression, ...]:
    """An operation's derivative by each of its operands, which are named x0, x1 and so on."""
    operands = [Symbol(f"x{i}") for i in range(arity)]
    found = [derivative(call(operation, *operands), operand) for operand in operands]
    if operation == "**":
        found[1] = call("where", operands[0], found[1], ZERO)  # else 0 * log(0) at a base of zero
    return tuple(found)


def filled(node: Expression, operands: Mapping[str, Expression]) -> Expression:
    if isinstance(node, Symbol):
        return operands[node.name]
    return map_children(node, lambda child: filled(child, operands))
