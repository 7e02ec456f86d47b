"""The equations that follow from flows.

A flow stands for one flow for each value of every subscript in it. A compartment loses the sum of
those that begin in it, and gains the sum of those that end in it.
"""

from __future__ import annotations

from dataclasses import replace

from epiphase.base.errors import InputError
from epiphase.model.description import End, Flow, Model
from epiphase.model.expr.algebra import minus, plus, times
from epiphase.model.expr.tree import (
    ZERO,
    Call,
    Expression,
    Index,
    J,
    K,
    Letter,
    Number,
    Sum,
    call,
    free_indices,
)
from epiphase.model.indices.letters import at_subscripts, check_fit, free_letters, summed


def with_flows(model: Model) -> Model:
    """The model whose equations are those in `besides_flows`, plus the terms of its flows."""
    written, new = model.besides_flows
    equations, new = {name: written.get(name, ZERO) for name in model.compartments}, dict(new)
    for flow in model.flows:
        if flow.source:
            loss = at_end(model, flow, flow.source)
            equations[flow.source.name] = minus(equations[flow.source.name], loss)
        if flow.target:
            name, gain = flow.target.name, at_end(model, flow, flow.target)
            equations[name] = plus(equations[name], gain)
            if flow.is_infection:
                new[name] = plus(new.get(name, ZERO), gain)
    return replace(model, equations=equations, new_infections=new)


def at_end(model: Model, flow: Flow, end: End) -> Expression:
    """The total rate of a flow at one of its ends, in the subscripts of that end's equation."""
    parts = [flow.rate, *(index for own in (flow.source, flow.target) if own for index in own.at)]
    parts += flow.repeats
    if model.indices is None:
        return _in_groups(flow.rate, end.at, frozenset().union(*map(free_indices, parts)))
    given: dict[Letter, Expression] = {}
    conditions = []
    for own, subscript in zip(model.indices.own_letters(model.over[end.name]), end.at, strict=True):
        if not free_letters(subscript):
            conditions.append(call("==", own, subscript))
            continue
        letter, inverse = _inverted(subscript, own)
        assert isinstance(letter, Letter)
        given[letter] = inverse
    others = frozenset().union(*map(free_letters, parts)) - set(given)
    total = at_subscripts(summed(flow.rate, others, model.indices), given)
    check_fit(total, model.indices)
    for condition in conditions:
        total = times(condition, total)
    return total


def _in_groups(rate: Expression, at: tuple[Expression, ...], used: frozenset[str]) -> Expression:
    """The same in a model without index sets, for a flow that `used` some of k and j."""
    if at == (J,):
        if "k" not in used:
            return Index(rate, (K, K))
        return Sum(Index(rate, (J, K) if "j" in free_indices(rate) else (J,)))
    of_group = Sum(rate) if "j" in used else rate
    if at and free_indices(at[0]):
        index, inverse = _inverted(at[0], K)
        if index != K:
            raise InputError("the other group of a flow must be just j")
        return of_group if inverse == K else Index(of_group, (inverse,))
    total = Sum(Index(of_group, (J,))) if "k" in used else of_group
    return times(call("==", K, at[0]), total) if at else total


def _inverted(subscript: Expression, own: Expression) -> tuple[Expression, Expression]:
    """The letter in a subscript, and its value where the subscript equals `own`."""
    match subscript:
        case Call("+" | "-" as sign, (letter, Number() as step)) if not isinstance(letter, Call):
            return letter, call("-" if sign == "+" else "+", own, step)
        case Call("+", (Number() as step, letter)) if not isinstance(letter, Call):
            return letter, call("-", own, step)
        case Call() | Index() | Sum():
            fix = "Write a letter, a letter plus or minus a number, a number, or a label."
            raise InputError("this subscript cannot be the end of a flow", fix=fix)
    return subscript, own
