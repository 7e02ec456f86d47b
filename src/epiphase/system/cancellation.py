"""Rewrite the usual forms of saturating incidence so that they keep their digits near zero.

As written, 1 - exp(-beta I) is exactly 0 once I is below 1e-16, and an infection in a trough
could never return.
"""

from __future__ import annotations

from epiphase.model.expr.tree import ONE, Call, Expression, Number, call, map_children


def without_cancellation(node: Expression) -> Expression:
    node = map_children(node, without_cancellation)
    match node:
        case Call("log", (argument,)) if excess := _excess(argument):
            return call("log1p", excess)
        case Call("-", (Number(1.0), other)) if excess := _excess(other):
            return call("neg", excess)
        case Call("-", (other, Number(1.0))) if excess := _excess(other):
            return excess
    return node


def _excess(node: Expression) -> Expression | None:
    """`node` minus 1, if that can be had without subtracting."""
    match node:
        case Call("exp", (exponent,)):
            return call("expm1", exponent)
        case Call("+", (Number(1.0), other)) | Call("+", (other, Number(1.0))):
            return other
        case Call("-", (Number(1.0), other)):
            return call("neg", other)
        case Call("/", (Number(1.0), below)) if excess := _excess(below):
            return call("neg", call("/", excess, below))
        case Call("**", (base, exponent)):
            excess = _excess(base)
            logarithm = call("log", base) if excess is None else call("log1p", excess)
            # Only a positive base has a logarithm.
            near_one = call("expm1", call("*", exponent, logarithm))
            return call("where", call(">", base, Number(0.0)), near_one, call("-", node, ONE))
    return None
