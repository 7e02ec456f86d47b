"""Whether an equation can be positive, judged by its form alone."""

from __future__ import annotations

from collections.abc import Collection

from epiphase.model.description import Model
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

_PLUS, _EITHER = frozenset({1}), frozenset({1, -1})


def may_multiply(model: Model, compartment: str, absent: Collection[str] = ()) -> bool:
    """Whether it can rise while these compartments are zero, other than by arrivals of its own.

    Parameters, and differences of them such as 1 - p, are taken to be positive. Their values cannot
    be asked, since a point's result must not depend on the others in its batch.
    """
    varying = {*model.compartments, T.name}

    def signs(node: Expression, zero: Collection[str]) -> frozenset[int]:
        match node:
            case Number(value):
                return frozenset(sign for sign in _EITHER if sign * value > 0)
            case Symbol(name) if name in zero:
                return frozenset()
            case Call("-", (first, _)) if varying.isdisjoint(names(node)) and signs(first, zero):
                return signs(first, zero)
            case Index(of, at):
                return signs(of, zero if at == (K,) else {*zero, compartment})
            case Sum(of) | Delayed(of, _):
                return signs(of, zero)
            case Call(operation, arguments):
                return _of_call(operation, [signs(argument, zero) for argument in arguments])
        return _PLUS

    return 1 in signs(model.equations[compartment], absent)


def _of_call(operation: str, signs: list[frozenset[int]]) -> frozenset[int]:
    match operation, signs:
        case "+" | "min" | "max" | "tanh" | "expm1" | "log1p", _:
            return frozenset().union(*signs)
        case "where", [_, first, second]:
            return first | second
        case "neg", [only]:
            return frozenset(-sign for sign in only)
        case "-", [first, second]:
            return first | {-sign for sign in second}
        case "/", [first, second] if not second:
            return _EITHER if first else first
        case "*" | "/", [first, second]:
            return frozenset(a * b for a in first for b in second)
        case "**", [base, _]:
            return _EITHER if -1 in base else _PLUS
        case "log" | "sin" | "cos", _:
            return _EITHER
    return _PLUS
