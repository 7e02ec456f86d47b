"""Limits as the infected compartments fall to zero, such as that of f(S, I) / I."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import Call, Expression, Symbol, children, map_children, names

#: Amounts of infection that are far below any saturation in any unit; the fourth power of the
#: last is still a float. They are equally spaced in the exponent, as extrapolation needs.
_AMOUNTS = (2.0**-80, 2.0**-160, 2.0**-240)
#: Values that agree this well differ only by rounding.
_SAME = 1e-13

#: The value without infection, and what infection adds to it.
_Split = tuple[Floats, Floats]


def limit(value_at: Callable[[float], Floats]) -> Floats:
    """The limit, entry by entry, of a function of the amount of infection; it may be infinite."""
    first, second = value_at(_AMOUNTS[0]), value_at(_AMOUNTS[1])
    level = (first == second) | (np.abs(second - first) <= _SAME * np.abs(first))
    if level.all():
        return second
    third = value_at(_AMOUNTS[2])
    early, late = second - first, third - second
    # Aitken's extrapolation is exact for a constant plus a power of the amount.
    ratio = late / early
    extrapolated = third + late * ratio / (1 - ratio)
    vanishes = np.abs(extrapolated) <= 1e-6 * np.abs(third) + _SAME * np.abs(second)
    found = np.where(ratio > 1 - 1e-6, np.sign(late) * np.inf, np.where(vanishes, 0, extrapolated))
    return np.where(level | np.isnan(third), second, found)


def limit_at_zero(
    node: Expression, values: Mapping[str, Floats], groups: Sequence[str], vanishing: Sequence[str]
) -> Floats:
    """The limit of `node` as the `vanishing` names fall to zero together, in every group."""

    def value_at(amount: float) -> Floats:
        small = dict.fromkeys(vanishing, np.full((1, 1, 1), amount))
        return _with_small(node, values, small, groups)

    with np.errstate(all="ignore"):
        return limit(value_at)


def _with_small(
    node: Expression,
    values: Mapping[str, Floats],
    small: Mapping[str, Floats],
    groups: Sequence[str],
) -> Floats:
    """`node` where the `small` names are so small that 1 - exp(-I) would round to zero."""

    def split(part: Expression) -> _Split:
        zero = np.zeros((1, 1, 1))
        if names(part).isdisjoint(small):
            return evaluate(part, values, groups), zero
        if isinstance(part, Symbol):
            return zero, small[part.name]
        if isinstance(part, Call):
            return _apply(part.operation, [split(argument) for argument in part.arguments])
        inner = children(part)[0]  # of a sum, an index or a delay, each of which is linear
        outer = map_children(part, lambda child: Symbol(" ") if child is inner else child)
        base, change = (evaluate(outer, {**values, " ": half}, groups) for half in split(inner))
        return base, change

    base, change = split(node)
    return base + change


def _apply(operation: str, arguments: list[_Split]) -> _Split:
    function = OPERATORS[operation].numpy
    match operation, arguments:
        case ("+" | "-" | "neg", _):
            return function(*(a for a, _ in arguments)), function(*(d for _, d in arguments))
        case "*", [(a, da), (b, db)]:
            return a * b, a * db + da * (b + db)
        case "where", [(condition, change), (a, da), (b, db)]:
            return function(condition + change, a, b), function(condition + change, da, db)
        case "/", [(a, da), (b, db)]:
            base = a / b
            change = (da - base * db) / (b + db)
        case "exp", [(a, da)]:
            base = np.exp(a)
            change = base * np.expm1(da)
        case "log", [(a, da)]:
            base, change = np.log(a), np.log1p(da / a)
        case "sqrt", [(a, da)]:
            base = np.sqrt(a)
            change = da / (base + np.sqrt(a + da))
        case "**", [(a, da), (b, db)]:
            base = function(a, b)
            change = base * np.expm1((b + db) * np.log1p(da / a) + db * np.log(np.abs(a)))
        case _:
            base = change = np.full((1, 1, 1), np.nan)
    apart = np.isfinite(base) & np.isfinite(change)
    if apart.all():
        return base, change
    whole = function(*(a + da for a, da in arguments))
    return np.where(apart, base, 0.0), np.where(apart, change, whole)
