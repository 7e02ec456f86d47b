"""Make a group with nobody in it harmless.

There a share such as I / N is 0 / 0, and a rate per head such as beta / N is infinite. Yet nobody
moves. So in the rates of change, zero divided by anything is zero, and so is zero times a quotient.
Derivatives keep their ordinary arithmetic, since a limit must be taken wherever they have no value.
"""

from __future__ import annotations

from collections.abc import Collection

from epiphase.model.expr.tree import Call, Expression, Number, Symbol, map_children, walk


def divides(node: Expression) -> bool:
    """Whether a tree divides by anything but a number that is written out."""
    return any(
        isinstance(part, Call)
        and part.operation in ("/", "zero_over")
        and not isinstance(part.arguments[1], Number)
        for part in walk(node)
    )


def allowing_empty_groups(node: Expression, quotients: Collection[Symbol] = ()) -> Expression:
    """`node` under those two rules. `quotients` are the symbols that stand for such trees."""
    node = map_children(node, lambda child: allowing_empty_groups(child, quotients))
    match node:
        case Call("/", (above, below)) if Number not in (type(above), type(below)):
            return Call("zero_over", (above, below))
        case Call("*", factors) if Number not in map(type, factors) and (
            divides(node) or any(part in quotients for part in walk(node))
        ):
            return Call("zero_times", factors)
    return node
