"""Time series on the compiled path. Their numbers travel at the end of a model's plan.

A table is the count of its knots, the count of its columns and the cells of its guide in one unit
of time, and then its guide, the origin of each piece, and the level and slope of each piece in each
column. The guide (Chen and Asau 1974) cuts the span of the knots into as many equal cells, and
holds how many knots lie before each. A search among even knots thus takes a constant time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.integrate.compiled.simd.lanes import (
    WIDTH,
    Indices,
    Lanes,
    as_numbers,
    compiled,
    with_lane,
)
from epiphase.model.timing.series import Curve


def with_tables(plan: Integers, curves: Sequence[Curve]) -> Integers:
    """Return the plan with the tables at its end, and their places after its first word."""
    if not curves:
        return plan
    tables = [_table(curve).view(np.int32) for curve in curves]
    padding = np.zeros((len(plan) + len(curves)) % 2, np.int64)
    starts = np.cumsum([len(plan) + len(curves) + len(padding), *map(len, tables[:-1])])
    return np.concatenate([plan[:1], starts // 2, plan[1:], padding, *tables])


def _table(curve: Curve) -> Floats:
    knots, count = curve.knots, len(curve.knots)
    density = (count - 1) / (knots[-1] - knots[0]) if knots[-1] > knots[0] else 0.0
    # A knot's cell is found just as a time's is, so rounding cannot put the two out of order.
    cells = np.floor(np.minimum((knots - knots[0]) * density, count - 1))
    guide = np.searchsorted(cells, np.arange(count + 1))
    lines = np.stack([curve.levels, curve.slopes], axis=2).ravel()
    return np.concatenate([[count, curve.levels.shape[1], density], guide, curve.origins, lines])


@compiled
def look_up(plan: Indices, number: int, t: Lanes, column: Lanes) -> Lanes:
    """Return the value of the plan's curve with this number, in a column counted from 1."""
    table, at = as_numbers(plan), plan[1 + number]
    count, columns, density = int(table[at]), int(table[at + 1]), table[at + 2]
    guide = at + 3
    origins = guide + count + 1
    lines = origins + count + 1
    result = t
    for lane in range(WIDTH):
        # An idle lane may hold anything, and must still stay within the table.
        time, position = t[lane], (t[lane] - table[origins]) * density
        cell = int(min(position, count - 1.0)) if position > 0 else 0
        own = int(min(column[lane], columns)) - 1 if column[lane] > 1 else 0
        piece, last = int(table[guide + cell]), int(table[guide + cell + 1])
        while piece < last:
            middle = (piece + last + 1) // 2
            if table[origins + middle] <= time:
                piece = middle
            else:
                last = middle - 1
        line = lines + 2 * (piece * columns + own)
        value = table[line] + table[line + 1] * (time - table[origins + piece])
        result = with_lane(result, lane, value)
    return result
