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
        else:
            assert isinstance(part, Sum | Index)
            low, high = (applied_to(part, bound, values, groups) for bound in of(part.of))
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)

    with np.errstate(all="ignore"):
        return of(node)


def applied_to(
    node: Sum | Index, operand: Floats, values: Mapping[str, Floats], groups: Sequence[str]
) -> Floats:
    """Return the same sum or index as `node` takes, but of the array `operand`."""
    own = Sum(_OPERAND) if isinstance(node, Sum) else Index(_OPERAND, node.at)
    return evaluate(own, {**values, _OPERAND.name: operand}, groups)
