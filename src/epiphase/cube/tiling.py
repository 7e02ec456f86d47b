"""Cutting a grid of points into boxes, which serve as both blocks of work and chunks on disk."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiphase.base.arrays import Integers


@dataclass(frozen=True)
class Tiling:
    """Boxes of the shape (1, ..., 1, some, all, ..., all), numbered in C order.

    Such a box is a run of consecutive points, so nothing else needs to know the grid's shape.
    """

    shape: tuple[int, ...]
    tile: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], points: int) -> Tiling:
        """Boxes of nearly equal size, each of about `points` points."""
        tile = list(shape)
        for axis, length in enumerate(shape):
            inner = math.prod(shape[axis + 1 :])
            if inner <= points:
                pieces = math.ceil(length / round(points / inner))
                tile[axis] = math.ceil(length / pieces)
                break
            tile[axis] = 1
        return cls(shape, tuple(tile))

    def finer(self, points: int) -> Tiling:
        """Boxes of about `points` points or fewer, none of which straddles two of these."""
        if points >= self.tile_points:
            return self
        tile = list(Tiling.of(self.tile, points).tile)
        for axis, outer in enumerate(self.tile):
            while outer < self.shape[axis] and outer % tile[axis]:
                tile[axis] -= 1
        return Tiling(self.shape, tuple(tile))

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def tile_points(self) -> int:
        return math.prod(self.tile)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The number of boxes along each axis."""
        return tuple(-(-length // part) for length, part in zip(self.shape, self.tile, strict=True))

    @property
    def count(self) -> int:
        return math.prod(self.grid)

    @cached_property
    def _row(self) -> tuple[int, int]:
        """The points and the boxes in one pass along the last axis that is cut."""
        cut = max((axis for axis, boxes in enumerate(self.grid) if boxes > 1), default=0)
        return math.prod(self.shape[cut:]), math.prod(self.grid[cut:])

    def span(self, box: int) -> range:
        """The flat indices of a box's points."""
        points, boxes = self._row
        row, place = divmod(box, boxes)
        start = row * points + place * self.tile_points
        return range(start, min(start + self.tile_points, (row + 1) * points))

    def points(self, box: int) -> Integers:
        span = self.span(box)
        return np.arange(span.start, span.stop)

    def boxes_of(self, flat: Integers) -> Integers:
        """The box that holds each point."""
        points, boxes = self._row
        return flat // points * boxes + flat % points // self.tile_points

    def boxes_within(self, span: range) -> range:
        first, last = self.boxes_of(np.array([span[0], span[-1]]))
        return range(first, last + 1)

    def position(self, box: int) -> tuple[int, ...]:
        return tuple(int(index) for index in np.unravel_index(box, self.grid))
