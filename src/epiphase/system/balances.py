"""Compartments that lose what entered them a while ago, as in E' = x - delayed(x, f).

Such a *balance* is the derivative of an integral over the past, and has lost that integral's
constant. Whatever the start or the solver's errors leave in it stays, with either sign.
"""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans
from epiphase.model.expr.tree import Call, Delayed, Expression, Number, children
from epiphase.system.system import System


def infected_balances(system: System) -> Booleans:
    return balances(system) & system.infected


def balances(system: System) -> Booleans:
    """The states whose equation subtracts a delayed term."""
    model = system.source.model
    if not system.layout.program.delays:
        return np.zeros(system.size, np.bool_)
    subtracts = [-1 in _delay_signs(model.equations[name]) for name in model.compartments]
    return system.states.flag(subtracts)


def _delay_signs(node: Expression) -> set[int]:
    """The signs with which delayed quantities enter, taking every name to be positive."""
    match node:
        case Delayed(of):
            return {-1 if _is_negated(of) else 1}
        case Call("-", (a, b)):
            return _delay_signs(a) | _flipped(_delay_signs(b))
        case Call("neg", (a,)):
            return _flipped(_delay_signs(a))
        case Call("*" | "/", (a, b)):
            signs = (_delay_signs(a), _is_negated(b)), (_delay_signs(b), _is_negated(a))
            return set().union(*(_flipped(own) if flip else own for own, flip in signs))
    return set().union(*map(_delay_signs, children(node)))


def _flipped(signs: set[int]) -> set[int]:
    return {-sign for sign in signs}


def _is_negated(node: Expression) -> bool:
    match node:
        case Number(value):
            return value < 0
        case Call("neg", (a,)):
            return not _is_negated(a)
        case Call("*" | "/", (a, b)):
            return _is_negated(a) != _is_negated(b)
    return False
