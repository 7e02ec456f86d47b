"""Whether an equation can be positive, judged by its form alone."""

from __future__ import annotations

from collections.abc import Collection

from epiphase.model.description import Model
from epiphase.model.expr.operators import EITHER, OPERATORS, POSITIVE, Signs
from epiphase.model.expr.tree import (
    Call,
    Delayed,
    Expression,
    Index,
    K,
    Number,
    Sum,
    Symbol,
    T,
    names,
)


def may_multiply(model: Model, compartment: str, absent: Collection[str] = ()) -> bool:
    """Whether it can rise while these compartments are zero, other than by arrivals of its own.

    Parameters, and differences of them such as 1 - p, are taken to be positive. Their values cannot
    be asked, since a point's result must not depend on the others in its batch.
    """
    varying = {*model.compartments, T.name}

    def signs(node: Expression, zero: Collection[str]) -> Signs:
        match node:
            case Number(value):
                return frozenset(sign for sign in EITHER if sign * value > 0)
            case Symbol(name) if name in zero:
                return frozenset()
            case Call("-", (first, _)) if varying.isdisjoint(names(node)) and signs(first, zero):
                return signs(first, zero)
            case Index(of, at):
                own = at == (K,) or model.over.get(compartment) == ()
                return signs(of, zero if own else {*zero, compartment})
            case Sum(of) | Delayed(of, _):
                return signs(of, zero)
            case Call(operation, arguments):
                return OPERATORS[operation].signs(*(signs(part, zero) for part in arguments))
        return POSITIVE

    jumps = [added for name, added in model.recurring_increments() if name == compartment]
    return any(1 in signs(node, absent) for node in (model.equations[compartment], *jumps))
