"""Bound an expression over intervals of time, for a batch of intervals at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.expr.bounds import Interval
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.operators import OPERATORS
from epiphase.model.expr.tree import Call, Expression, Index, Sum, Symbol, T, names

#: With its spaces, no user can name this.
_OPERAND = Symbol("the operand of a sum or an index")


def enclose(
    node: Expression, values: Mapping[str, Floats], groups: Sequence[str], times: Interval
) -> Interval:
    """Return bounds that hold every value of `node` while t is within `times`.

    This is the natural interval extension: each operator is replaced by its rule for intervals.
    The other arguments and the axes are those of `evaluate`, and the node may hold no delay. Where
    t occurs more than once the bounds may be too wide, by an amount in proportion to the interval.
    """

    def of(part: Expression) -> Interval:
        if part == T:
            return times
        if T.name not in names(part):
            low = high = evaluate(part, values, groups)
        elif isinstance(part, Call):
            record = OPERATORS[part.operation]
            low, high = record.bounds(record.numpy, *map(of, part.arguments))
        elif isinstance(part, Sum) or (isinstance(part, Index) and not is_moving(part)):
            low, high = (applied_to(part, bound, values, groups) for bound in of(part.of))
        else:
            # An index that moves may pick any entry, or none.
            assert isinstance(part, Index)
            low, high = of(part.of)
            shape = evaluate(part, {**values, T.name: times[0]}, groups).shape
            low = np.broadcast_to(low.min(axis=(0, 1), initial=0), shape)
            high = np.broadcast_to(high.max(axis=(0, 1), initial=0), shape)
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)

    with np.errstate(all="ignore"):
        return of(node)


def is_moving(node: Expression) -> bool:
    """Whether this picks a group by an index that depends on time."""
    return isinstance(node, Index) and any(T.name in names(index) for index in node.at)


def applied_to(
    node: Sum | Index, operand: Floats, values: Mapping[str, Floats], groups: Sequence[str]
) -> Floats:
    """Return the same sum or index as `node` takes, but of the array `operand`."""
    own = Sum(_OPERAND) if isinstance(node, Sum) else Index(_OPERAND, node.at)
    return evaluate(own, {**values, _OPERAND.name: operand}, groups)
