"""Drawing on a plane: coloured regions, hatching, marks and the line R0 = 1."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.figures import style, wording
from epiphase.figures.page import LONGEST_LINE, Keys, Page, Panel, lines_of
from epiphase.figures.plane import Plane, coarse_edges, level_lines, outline, scattered
from epiphase.figures.view import View

#: Cells along a side of a panel: at 300 dots an inch, more would be under two dots wide.
MOST_CELLS = 400
#: A region with more corners than this is speckle, which is smaller as an image.
MOST_VERTICES = 8000
THRESHOLD: style.Look = {"color": style.INK, "linewidth": 1.3}
#: Question marks along a side of a panel: more would touch.
MOST_SUSPECT_MARKS = 20
SUSPECT_LABEL = f"{wording.R0} is suspect"
SUSPECT: style.Look = {
    "linestyle": "none",
    "marker": r"$\mathbf{?}$",
    "markersize": 6,
    "markeredgewidth": 0,
    "color": style.INK,
    # A white rim shows it on any colour.
    "path_effects": [withStroke(linewidth=1.6, foreground="white")],
}


def frame(ax: Axes, plane: Plane) -> None:
    plane.x.apply(ax, "x")
    plane.y.apply(ax, "y")
    if not plane.x.name:
        ax.set_xticks([])
    if plane.y.name == "start" and plane.view.size("start") == 1:
        ax.set(yticks=[], ylabel="")
    for axis, rule in ((plane.x, ax.axvline), (plane.y, ax.axhline)):
        if axis.spacing == "steps" and len(axis) < 40:
            for edge in axis.edges[1:-1]:
                rule(edge, color="white", linewidth=0.8, zorder=2)


def region(
    ax: Axes, plane: Plane, mask: Booleans, kept: tuple[Integers, Integers], **look: Any
) -> None:
    """Draw the cells of a mask, given at the `kept` rows and columns, as one shape."""
    vertices, codes = outline(mask, coarse_edges(plane.x, kept[1]), coarse_edges(plane.y, kept[0]))
    shape(ax, Path(vertices, codes), **look)


def shape(ax: Axes, path: Path, **look: Any) -> None:
    speckled = len(path) > MOST_VERTICES
    # An image with smoothed edges would have too many colours to compress well.
    patch = PathPatch(path, rasterized=speckled, antialiased=not speckled, **look)
    # add_patch would walk the path in Python to update limits that are already set.
    ax.add_artist(patch)


def threshold(ax: Axes, plane: Plane) -> Keys:
    """Draw the line R0 = 1, and mark the points at which R0 is suspect."""
    keys = threshold_line(ax, level_lines(plane, "R0", 1, MOST_CELLS))
    suspect = plane.view.suspect(plane.where(), [plane.y.name, plane.x.name])
    if suspect.any():
        rows, columns = scattered(suspect, MOST_SUSPECT_MARKS)
        keys += mark_suspect(ax, plane.x.positions[columns], plane.y.positions[rows])
    return keys


def mark_suspect(ax: Axes, x: Floats, y: Floats) -> Keys:
    """Put a question mark on each of these places."""
    if not np.isfinite(x + y).any():
        return []
    many = len(x) > MOST_SUSPECT_MARKS**2
    ax.plot(x, y, zorder=7.5, clip_on=False, rasterized=many, **SUSPECT)
    return [style.key(SUSPECT_LABEL, **SUSPECT)]


def threshold_line(ax: Axes, pieces: Sequence[Floats]) -> Keys:
    if not pieces:
        return []
    # The rim is drawn apart, so that one piece's rim does not cut the next piece.
    ax.add_collection(LineCollection(pieces, color="white", linewidth=2.5, zorder=5), False)
    ax.add_collection(LineCollection(pieces, zorder=5, capstyle="round", **THRESHOLD), False)
    return [style.key(f"{wording.R0} = 1", **THRESHOLD)]


def plane_page(
    facets: Sequence[Sequence[Plane]],
    draw: Callable[..., Keys],
    same: Callable[[Plane, Plane], bool],
    caption: str,
    alarm: str = "",
) -> Page:
    """A panel for each slice and start. Starts that look the `same` in every slice share one."""
    groups = alike(len(facets[0]), lambda a, b: all(same(f[a], f[b]) for f in facets))
    panels = [
        Panel(partial(draw, plane=facet[group[0]]), _title(facet, group))
        for group in groups
        for facet in facets
    ]
    first = facets[0][0]
    caption += starts_left_out(first.view)
    if first.y.name == "start":
        width = min(max(0.9 * len(first.x) + 1.4, 4.2), 5.6)
        height = 0.75 + 0.45 * len(first.y)
        return Page(panels, caption, 1, width, height / width, alarm=alarm)
    columns = min(len(facets), 3) if len(facets) > 1 and len(groups) > 1 else 3
    return Page(panels, caption, columns, aspect=0.8, shared=True, alarm=alarm)


def _title(facet: Sequence[Plane], starts: Sequence[int]) -> str:
    view = facet[0].view
    parts = view.settings_at(facet[0].fixed)
    if "start" in facet[0].fixed:
        parts += start_names(view, [facet[index].fixed["start"] for index in starts])
    return lines_of(parts)


def alike(count: int, same: Callable[[int, int], bool]) -> list[list[int]]:
    """The numbers below `count`, with those that are the `same` put together."""
    groups: list[list[int]] = []
    for number in range(count):
        if group := next((group for group in groups if same(group[0], number)), None):
            group.append(number)
        else:
            groups.append([number])
    return groups


def start_names(view: View, starts: Sequence[int]) -> list[str]:
    """The phrases of a title that say which starts a panel shows."""
    if view.size("start") == 1:
        return []
    first, *others = (wording.literal(view.labels("start")[start]) for start in starts)
    parts = [f"start{'s' if others else ''}: {first}", *others]
    # As one phrase they stay on one line.
    return [joined] if len(joined := ", ".join(parts)) <= LONGEST_LINE else parts


def starts_left_out(view: View) -> str:
    """A sentence to end a caption with, if not every start is drawn."""
    drawn, count = len(view.starts), view.size("start")
    return f" Starts drawn: {drawn} of {count}." if drawn < count else ""
