"""The two-dimensional slices of a grid that diagrams show, and the geometry of their cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.figures.axis import PlotAxis, spread
from epiphase.figures.reader import Where
from epiphase.figures.view import View

#: Slices of a further axis that fit side by side on a page.
MOST_FACETS = 3
MOST_CASE_FACETS = 6
#: Stands in for an infinite R0, which cannot be interpolated.
HUGE_R0 = 1e12

_NO_AXIS = PlotAxis("", "", np.array([""], dtype=object), "cases")


@dataclass(frozen=True, eq=False)
class Plane:
    """Columns along `x` and rows along `y`, with every other dimension `fixed` at an index.

    With fewer than two swept axes, the rows are the starts.
    """

    view: View
    x: PlotAxis
    y: PlotAxis
    rows: Integers
    fixed: Mapping[str, int]

    def where(self, rows: Integers | None = None, columns: Integers | None = None) -> Where:
        chosen = {self.y.name: self.rows if rows is None else self.rows[rows]}
        return {**self.fixed, **chosen, **({} if columns is None else {self.x.name: columns})}

    def read(
        self,
        name: str,
        rows: Integers | None = None,
        columns: Integers | None = None,
        further: Sequence[str] = (),
    ) -> NDArray[Any]:
        return self.view.read(name, self.where(rows, columns), [self.y.name, self.x.name, *further])

    def coarse(self, most: int) -> tuple[Integers, Integers]:
        """At most so many rows and so many columns."""
        return spread(len(self.y), most), spread(len(self.x), most)


def planes(view: View) -> list[list[Plane]]:
    """For each slice of the further axes, one plane for each start."""
    x, y = view.plane_axes
    others = [axis for axis in view.axes if axis not in (x, y)]
    fixed = {axis.name: view.held.get(axis.name, len(axis) // 2) for axis in others}
    if x is None or y is None:
        labels = view.label_axis("start").values[view.starts]
        starts = PlotAxis("start", "start", labels, "cases")
        return [[Plane(view, x or _NO_AXIS, starts, view.starts, fixed)]]
    slices = [fixed]
    if facet := next((a for a in others if a.name not in view.held and len(a) > 1), None):
        shown = spread(len(facet), MOST_FACETS if facet.numeric else MOST_CASE_FACETS)
        slices = [{**fixed, facet.name: int(index)} for index in shown]
    return [
        [Plane(view, x, y, np.arange(len(y)), {**at, "start": int(start)}) for start in view.starts]
        for at in slices
    ]


def coarse_edges(axis: PlotAxis, kept: Integers) -> Floats:
    """The edges of the cells when only the `kept` values are drawn."""
    return axis.edges[np.append(first_members(kept), len(axis))]


def first_members(kept: Integers) -> Integers:
    """The first of the indices that each kept index stands for."""
    return np.concatenate([[0], (kept[:-1] + kept[1:]) // 2 + 1])


def any_nearby(mask: Booleans, rows: Integers, columns: Integers) -> Booleans:
    """For each kept cell, whether the mask holds in any cell that it stands for."""
    bands = np.logical_or.reduceat(mask, first_members(rows), axis=0)
    return np.logical_or.reduceat(bands, first_members(columns), axis=1)


def scattered(mask: Booleans, most: int) -> tuple[Integers, Integers]:
    """Rows and columns of cells in the mask: one for each block of a coarse grid that has any.

    A mark can therefore stand for a single cell in a million, and is never on a wrong one.
    """
    height, width = (-(-length // most) for length in mask.shape)
    firsts = [
        np.arange(0, length, step) for length, step in zip(mask.shape, (height, width), strict=True)
    ]
    occupied = np.logical_or.reduceat(np.logical_or.reduceat(mask, firsts[0], 0), firsts[1], 1)
    from_middle = np.hypot(*(np.indices((height, width)).T - [height // 2, width // 2]).T)
    cells = np.argwhere(occupied) * [height, width]
    for cell in cells:
        block = mask[cell[0] : cell[0] + height, cell[1] : cell[1] + width]
        distance = np.where(block, from_middle[: block.shape[0], : block.shape[1]], np.inf)
        cell += np.unravel_index(distance.argmin(), block.shape)
    return cells[:, 0], cells[:, 1]


def filled_contour(mask: Booleans, x: Floats, y: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """The vertices and path codes of the polygons that run half way between true and false."""
    generator = contourpy.contour_generator(x, y, mask, fill_type="ChunkCombinedCode")
    vertices, codes, *_ = generator.filled(0.5, 1.5)
    return np.asarray(vertices[0], np.float64), np.asarray(codes[0], np.uint8)


def outline(mask: Booleans, x_edges: Floats, y_edges: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """The vertices and matplotlib path codes of the region that a mask's cells cover."""
    # With each cell's value at its own four corners, a contour runs exactly along cell edges.
    corners = mask.repeat(2, axis=0).repeat(2, axis=1)
    x, y = x_edges.repeat(2)[1:-1], y_edges.repeat(2)[1:-1]
    vertices, codes = filled_contour(corners, x, y)
    corner = np.ones(len(vertices), dtype=bool)
    in_line = ((vertices[:-2] == vertices[1:-1]) & (vertices[1:-1] == vertices[2:])).any(axis=1)
    repeated = (vertices[1:] == vertices[:-1]).all(axis=1)
    # Of several vertices in one place, each looks in line with its neighbours; keep them.
    corner[1:-1] = ~(in_line & ~repeated[1:] & ~repeated[:-1] & (codes[1:-1] == 2))
    return vertices[corner], codes[corner]


def level_lines(plane: Plane, name: str, level: float, most: int) -> list[Floats]:
    """Where a variable passes a level, as pieces of (x, y) positions."""
    rows, columns = plane.coarse(most)
    excess = np.minimum(plane.read(name, rows, columns), HUGE_R0) - level
    x, y = plane.x, plane.y
    if "steps" not in (x.spacing, y.spacing):
        generator = contourpy.contour_generator(
            x.positions[columns], y.positions[rows], np.ma.masked_invalid(excess)
        )
        return [np.asarray(line) for line in generator.lines(0.0)]
    lines = []
    if x.spacing == "steps":
        lines += [
            piece[:, ::-1] for piece in _crossings(excess.T, y, rows, coarse_edges(x, columns))
        ]
    if y.spacing == "steps":
        lines += _crossings(excess, x, columns, coarse_edges(y, rows))
    return lines


def _crossings(excess: Floats, along: PlotAxis, kept: Integers, row_edges: Floats) -> list[Floats]:
    """A stroke across each row wherever `excess` changes sign along it."""
    before, after = excess[:, :-1], excess[:, 1:]
    pieces = []
    for row, column in np.argwhere(((before > 0) != (after > 0)) & ~np.isnan(before + after)):
        low, high = along.positions[kept[column : column + 2]]
        share = before[row, column] / (before[row, column] - after[row, column])
        at = low + (high - low) * (0.5 if along.spacing == "steps" else share)
        pieces.append(np.array([[at, row_edges[row]], [at, row_edges[row + 1]]]))
    return pieces
