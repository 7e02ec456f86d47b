"""Exact derivatives of expression trees that act entry by entry (no `Index`, `Sum` or delay)."""

from __future__ import annotations

from collections.abc import Collection

from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import ONE, ZERO, Call, Delayed, Expression, Index, Sum, Symbol, names


def derivative(node: Expression, symbol: Symbol) -> Expression:
    """d node / d symbol; exactly `ZERO` where the one does not depend on the other."""
    if not isinstance(node, Call):
        return ONE if isinstance(node, Symbol) and node.name == symbol.name else ZERO
    rule = OPERATORS[node.operation].derivative
    if rule is None:
        return ZERO
    inner = [derivative(argument, symbol) for argument in node.arguments]
    return ZERO if all(part == ZERO for part in inner) else rule(node, *inner)


def is_affine(node: Expression, variables: Collection[str]) -> bool:
    """Whether any tree has the form a + b x in the `variables`, with a and b free of them."""

    def fixed(part: Expression) -> bool:
        return names(part).isdisjoint(variables)

    match node:
        case Call("+" | "-" | "neg", arguments):
            return all(is_affine(argument, variables) for argument in arguments)
        case Call("*", (a, b)) if fixed(a):
            return is_affine(b, variables)
        case Call("*" | "/", (a, b)) if fixed(b):
            return is_affine(a, variables)
        case Call("where", (condition, a, b)) if fixed(condition):
            return is_affine(a, variables) and is_affine(b, variables)
        case Index(of) | Sum(of) | Delayed(of):
            return is_affine(of, variables)
    return isinstance(node, Symbol) or fixed(node)
