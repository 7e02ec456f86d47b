"""Names for the array types, and reductions whose rounding is the same in any batch."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]


def ordered_sum(values: Floats, axis: int = 0) -> Floats:
    """Sum along an axis strictly from first to last.

    `numpy.sum` changes its order of addition with the array's shape, so a point's result would
    depend on how many other points share its batch.
    """
    terms = np.moveaxis(values, axis, 0)
    total = np.zeros(terms.shape[1:])
    for term in terms:
        total += term
    return total


def take_points(values: Floats, points: Integers) -> Floats:
    """Select along the last axis, which may have length 1 for a value that all points share."""
    return values if values.shape[-1] == 1 else values.take(points, axis=-1)


@dataclass(frozen=True)
class PerPoint:
    """A record of arrays whose first axis is the point."""

    def take(self, points: Integers) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[points] for f in fields(self)})

    def put(self, points: Integers, other: Self) -> None:
        """Overwrite the chosen points with all of `other`."""
        for part in fields(self):
            getattr(self, part.name)[points] = getattr(other, part.name)
