"""The periods that an expression makes evident, as mod(t, 365) and floor(t / 7) do."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.expr.differentiate import is_affine
from epiphase.model.expr.tree import (
    ONE,
    Call,
    Expression,
    Number,
    T,
    call,
    map_children,
    names,
    walk,
)
from epiphase.model.timing.jumps import is_stair

#: A common period is sought among this many multiples of the longest. Weeks and years of 365.25
#: days need 28.
_MOST_MULTIPLES = 64
#: A ratio of periods this near to a whole number differs from it by rounding alone.
_WHOLE = 1e-13
_TURNS = {"floor": 1.0, "ceil": 1.0, "sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}


def trend(node: Expression) -> Expression:
    """Return the expression with its stairs smoothed: floor(x) is x, and mod(a, b) is b / 2.

    A series is taken as 1, since it ends up constant or periodic.
    """
    match node:
        case Call("floor" | "ceil", (of,)) if is_stair(node):
            return trend(of)
        case Call("mod", (_, modulus)) if is_stair(node):
            return call("/", trend(modulus), Number(2.0))
    return ONE if is_stair(node) else map_children(node, trend)


def turns(nodes: Iterable[Expression]) -> Iterator[Expression]:
    """Yield, for each call that repeats, an affine function of time that gains 1 in its period."""
    for node in dict.fromkeys(part for whole in nodes for part in walk(whole)):
        if isinstance(node, Call) and node.operation in ("mod", *_TURNS):
            turn = node.arguments[1] if node.operation == "mod" else Number(_TURNS[node.operation])
            count = trend(call("/", node.arguments[0], turn))
            if T.name in names(count) and is_affine(count, (T.name,)):
                yield count


def common_period(cycles: Floats) -> Floats:
    """Return the least common multiple of (cycle, point) periods, or else the longest.

    Those that are not finite are passed over, and a point with no others gets NaN.
    """
    real = np.isfinite(cycles)
    longest = cycles.max(axis=0, initial=0, where=real)
    period = np.where(longest > 0, longest, np.nan)
    sought = longest > 0
    for multiple in range(1, _MOST_MULTIPLES + 1):
        ratios = multiple * longest / cycles
        whole = (~real | (np.abs(ratios - np.round(ratios)) <= _WHOLE * ratios)).all(axis=0)
        period, sought = np.where(sought & whole, multiple * longest, period), sought & ~whole
        if not sought.any():
            break
    return period
