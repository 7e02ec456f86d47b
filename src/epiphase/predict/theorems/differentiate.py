"""Exact derivatives of a theorem's expressions, as all compartments change at given rates."""

from __future__ import annotations

from collections.abc import Mapping

from epiphase.model.expr.chain_rule import chain_rule, total
from epiphase.model.expr.tree import (
    ZERO,
    Call,
    Delayed,
    Expression,
    Per,
    Symbol,
    call,
    map_children,
)


def substitute(node: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """`node` with names replaced, but not where an integral or a limit uses one as its variable."""
    match node:
        case Symbol(name):
            return replacements.get(name, node)
        case Call("integral" | "limit" as operation, (of, Symbol() as variable, *ends)):
            inner = substitute(of, _without(variable, replacements))
            return call(operation, inner, variable, *(substitute(e, replacements) for e in ends))
    return map_children(node, lambda child: substitute(child, replacements))


def _without(variable: Symbol, mapping: Mapping[str, Expression]) -> dict[str, Expression]:
    return {name: tree for name, tree in mapping.items() if name != variable.name}


def rate_of_change(node: Expression, rates: Mapping[str, Expression]) -> Expression:
    """The derivative of `node` when each name in `rates` changes at its rate, and no other."""
    match node:
        case Delayed():
            return ZERO
        case Call("integral", (integrand, Symbol() as variable, lower, upper)):
            return _leibniz(integrand, variable, lower, upper, rates)
        case Call("limit", (of, Symbol() as variable)):
            inner = rate_of_change(of, _without(variable, rates))
            return ZERO if inner == ZERO else call("limit", inner, variable)
        case Call("memory", (of, Symbol(kernel))):
            # By parts, since the tail of a kernel falls from its mass at the rate of its density.
            return call("-", call("*", Symbol(kernel, Per.GROUP), of), Delayed(of, kernel))
    return chain_rule(node, rates, rate_of_change)


def _leibniz(
    integrand: Expression,
    variable: Symbol,
    lower: Expression,
    upper: Expression,
    rates: Mapping[str, Expression],
) -> Expression:
    terms = []
    for end, sign in ((upper, "+"), (lower, "-")):
        rate = rate_of_change(end, rates)
        if rate != ZERO:
            flow = call("*", substitute(integrand, {variable.name: end}), rate)
            terms.append(call(sign, ZERO, flow))
    inner = rate_of_change(integrand, _without(variable, rates))
    if inner != ZERO:
        terms.append(call("integral", inner, variable, lower, upper))
    return total(terms)
