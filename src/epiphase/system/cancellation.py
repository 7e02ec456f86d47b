"""Rewrite the usual forms of saturating incidence so that they keep their digits near zero.

As written, 1 - exp(-beta I) is exactly 0 once I is below 1e-16, and an infection in a trough
could never return. So is 1 - S / (S + I).
"""

from __future__ import annotations

from epiphase.model.expr.tree import ONE, Call, Expression, Index, Number, call, map_children


def without_cancellation(node: Expression) -> Expression:
    node = map_children(node, without_cancellation)
    match node:
        case Call("log", (argument,)) if excess := _excess(argument):
            return call("log1p", excess)
        case Call("-", (Number(1.0), other)) if excess := _excess(other):
            return call("neg", excess)
        case Call("-", (other, Number(1.0))) if excess := _excess(other):
            return excess
        case Call("-", (Number(1.0), Call("/", (part, whole)))) if rest := _rest(whole, part):
            return call("/", rest, whole)
        case Call("-", (whole, part)) if rest := _rest(whole, part):
            return rest
    return node


def _rest(whole: Expression, part: Expression) -> Expression | None:
    """The other terms of a sum, if `part` is one of its terms."""
    match whole:
        case Call("+", (a, b)) if part in (a, b):
            return b if part == a else a
        case Call("+", (a, b)) if rest := _rest(a, part):
            return call("+", rest, b)
        case Call("+", (a, b)) if rest := _rest(b, part):
            return call("+", a, rest)
        case Index(of, at) if isinstance(part, Index) and part.at == at:
            rest = _rest(of, part.of)
            return rest and Index(rest, at)
    return None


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
