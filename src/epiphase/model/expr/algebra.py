"""Arithmetic on expression trees that drops the zeros and ones that it can."""

from __future__ import annotations

from epiphase.model.expr.tree import ONE, ZERO, Expression, call


def plus(a: Expression, b: Expression) -> Expression:
    return b if a == ZERO else a if b == ZERO else call("+", a, b)


def minus(a: Expression, b: Expression) -> Expression:
    return a if b == ZERO else call("neg", b) if a == ZERO else call("-", a, b)


def times(a: Expression, b: Expression) -> Expression:
    if ZERO in (a, b):
        return ZERO
    return b if a == ONE else a if b == ONE else call("*", a, b)


def over(a: Expression, b: Expression) -> Expression:
    return ZERO if a == ZERO else call("/", a, b)


def choose(condition: Expression, a: Expression, b: Expression) -> Expression:
    return a if a == b else call("where", condition, a, b)
