"""Where refinement found the outcome to change between neighbouring points of a grid."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.path import Path

from epiphase.base.arrays import Booleans, Floats
from epiphase.figures.axis import PlotAxis
from epiphase.figures.plane import Plane, filled_contour


@dataclass(frozen=True)
class Boundary:
    """At each cell, the position of a change before the next column or row; else NaN."""

    plane: Plane
    across: Floats | None
    up: Floats | None

    @classmethod
    def of(cls, plane: Plane, starts: Iterable[int] = ()) -> Boundary:
        """The boundary of the plane's own start, or of any of `starts`."""
        planes = [replace(plane, fixed={**plane.fixed, "start": s}) for s in starts] or [plane]

        def read(axis: PlotAxis, side: int) -> Floats | None:
            if f"boundary_{axis.parameter}" not in plane.view:
                return None
            values = np.fmax.reduce([each.read(f"boundary_{axis.parameter}") for each in planes])
            # The cube follows the study's order of values, and figures put them in rising order.
            at = list(np.nonzero(np.isfinite(values)))
            exact = values[tuple(at)]
            at[side] = np.clip(np.searchsorted(axis.values, exact) - 1, 0, len(axis) - 2)
            changes = np.full(values.shape, np.nan)
            changes[tuple(at)] = axis.place(exact)
            return changes

        return cls(plane, read(plane.x, 1), read(plane.y, 0))

    def points(self) -> Floats:
        """The changes, as a row of x positions and one of y positions."""
        x, y = np.meshgrid(self.plane.x.positions, self.plane.y.positions)
        found = [np.empty((2, 0))]
        if self.across is not None:
            found.append(np.reshape([self.across, y], (2, -1)))
        if self.up is not None:
            found.append(np.reshape([x, self.up], (2, -1)))
        points = np.concatenate(found, axis=1)
        return points[:, np.isfinite(points).all(axis=0)]

    def region(self, mask: Booleans) -> Path | None:
        """The polygon through the changes around a mask; None unless both axes were refined."""
        x, y = self.plane.x, self.plane.y
        if self.across is None or self.up is None or "steps" in (x.spacing, y.spacing):
            return None
        corners, codes = filled_contour(mask, np.arange(float(len(x))), np.arange(float(len(y))))
        # Each corner is on a grid point at the rim, or half way between two that differ.
        column, row = np.floor(corners).astype(int).T
        between = corners.T % 1 > 0
        placed = []
        for axis, index, inside, changes in (
            (x, column, between[0], self.across),
            (y, row, between[1], self.up),
        ):
            exact = changes[row, column]
            exact = np.where(np.isnan(exact), axis.edges[index + 1], exact)
            placed.append(np.where(inside, exact, axis.positions[index]))
        return Path(np.column_stack(placed), codes)

    def strips(self, mask: Booleans) -> Path | None:
        """The cells of a mask, stretched to the changes along the one axis that was refined."""
        x, y = self.plane.x, self.plane.y
        if self.across is not None and x.spacing != "steps":
            return _rectangles(mask, self.across, x, y)
        if self.up is not None and y.spacing != "steps":
            turned = _rectangles(mask.T, self.up.T, y, x)
            return Path(np.fliplr(turned.vertices), turned.codes)
        return None


def _rectangles(mask: Booleans, changes: Floats, along: PlotAxis, other: PlotAxis) -> Path:
    row, edge = np.nonzero(np.diff(mask, prepend=False, append=False, axis=1))
    exact = np.where(edge > 0, changes[row, edge - 1], np.nan)
    left, right = np.where(np.isnan(exact), along.edges[edge], exact).reshape(-1, 2).T
    low, high = other.edges[row[::2]], other.edges[row[::2] + 1]
    corners = np.array([[left, low], [right, low], [right, high], [left, high]])
    return Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
