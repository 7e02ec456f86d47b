"""One number at each point of the sweep: critical values, the outbreak and basin shares.

It is a colour over two axes, a line along one, and coloured points for a sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from epiphase.base.arrays import Floats
from epiphase.figures import cells, style, wording
from epiphase.figures.axis import PlotAxis, spread
from epiphase.figures.charts.scatter import marker_size
from epiphase.figures.page import Keys, Page, Panel
from epiphase.figures.plane import Plane, coarse_edges, planes
from epiphase.figures.reader import Where
from epiphase.figures.view import View

#: Colours vary smoothly, so half the cells of a phase diagram are enough.
MOST_CELLS = 200
MOST_PANELS = 6


@dataclass(frozen=True)
class _Quantity:
    """A variable at the indices `at`, summed over the groups if it has them."""

    name: str
    label: str
    at: dict[str, int] = field(default_factory=dict)
    limits: tuple[float | None, float | None] = (None, None)
    #: A swept name on which the quantity cannot depend.
    constant_along: str = ""


def critical_values(view: View) -> Page | None:
    quantities = []
    for name in view.family("critical_"):
        parameter = name.removeprefix("critical_")
        if view.cube[name].attrs["long_name"].startswith("factor"):
            quantities.append(_Quantity(name, f"critical factor on {wording.symbol(parameter)}"))
        else:
            label = f"critical {view.label(parameter)}"
            quantities.append(_Quantity(name, label, constant_along=parameter))
    caption = (
        "The value of a parameter, or the factor on all its entries, at which R₀ = 1; "
        "blank where there is none."
    )
    return _page(view, quantities, caption)


def outbreak(view: View) -> Page | None:
    if "peak" not in view:
        return None
    first = {"start": int(view.starts[0])}
    quantities = [
        _Quantity("peak", "peak prevalence", first, (0, None)),
        _Quantity("peak_time", view.time_label("time of the peak", "time"), first, (0, None)),
        _Quantity("cumulative_infections", "cumulative infections", first, (0, None)),
    ]
    start = view.labels("start")[first["start"]]
    caption = (
        f"The epidemic within the study's window, from the start “{start}”, "
        "as found by the solver between its steps. A peak at the window's end is one still to come."
    )
    return _page(view, quantities, caption)


def basins(view: View) -> Page | None:
    if "basin_share" not in view:
        return None
    quantities = [
        _Quantity(
            "basin_share",
            f"basin share of “{wording.literal(view.labels('start')[start])}”",
            {"start": int(start)},
            (0, 1),
        )
        for start in view.starts
    ]
    caption = (
        f"The share of {view.size('random_start')} seeded random starts that reach the same "
        "attractor as each named start."
    )
    return _page(view, quantities, caption)


def _page(view: View, quantities: Sequence[_Quantity], caption: str) -> Page | None:
    if not quantities:
        return None
    if view.is_sample:
        draws = [partial(_points, view=view, quantity=quantity) for quantity in quantities]
    else:
        facets = planes(view)
        plane = facets[len(facets) // 2][0]
        draws = [partial(_on_plane, plane=plane, quantity=quantity) for quantity in quantities]
        if held := view.describe(plane.fixed, plain=True):
            caption += f" At {held}."
    # A colour map is named above and shares its axes; a line is named on a scale of its own.
    drawn = [axis.parameter for axis in view.plane_axes if axis]
    maps = [
        len(drawn) == 2 and (view.is_sample or q.constant_along not in drawn) for q in quantities
    ]
    panels = [
        Panel(draw, quantity.label if is_map else "")
        for draw, quantity, is_map in zip(draws, quantities, maps, strict=True)
    ]
    return Page(panels[:MOST_PANELS], caption, aspect=0.78, shared=all(maps))


def _on_plane(ax: Axes, plane: Plane, quantity: _Quantity) -> Keys:
    if plane.y.name == "start":
        return _line(ax, plane.view, plane.x, plane.fixed, quantity)
    for along, other in ((plane.x, plane.y), (plane.y, plane.x)):
        if other.parameter == quantity.constant_along:
            return _line(
                ax, plane.view, along, {**plane.fixed, other.name: len(other) // 2}, quantity
            )
    return _colours(ax, plane, quantity)


def _colours(ax: Axes, plane: Plane, quantity: _Quantity) -> Keys:
    rows, columns = plane.coarse(MOST_CELLS)
    where = {**plane.where(rows, columns), **quantity.at}
    values = _read(plane.view, quantity, where, [plane.y.name, plane.x.name])
    mesh = ax.pcolormesh(
        coarse_edges(plane.x, columns),
        coarse_edges(plane.y, rows),
        np.ma.masked_invalid(values),
        cmap=style.SEQUENTIAL,
        vmin=quantity.limits[0],
        vmax=quantity.limits[1],
        rasterized=True,
    )
    cells.frame(ax, plane)
    style.colour_bar(ax, mesh)
    if not np.isfinite(values).any():
        style.note(ax, "no value anywhere")
    elif (values == values.flat[0]).all():
        style.note(ax, f"{wording.number(values.flat[0])} everywhere")
    return cells.threshold(ax, plane)


def _line(ax: Axes, view: View, x: PlotAxis, fixed: Where, quantity: _Quantity) -> Keys:
    columns = spread(len(x), cells.MOST_CELLS)
    values = _read(view, quantity, {**fixed, x.name: columns, **quantity.at}, [x.name])
    values = np.where(np.isfinite(values), values, np.nan)
    if x.spacing == "steps":
        bars = ax.bar(x.positions[columns], values, 0.6, color=style.SERIES_COLOURS[0])
        texts = ["" if np.isnan(value) else wording.number(value) for value in values]
        ax.bar_label(bars, texts, fontsize=7.5, padding=1)
        ax.margins(y=0.1)
    else:
        ax.plot(x.positions[columns], values, color=style.SERIES_COLOURS[0])
    if (values >= 0).any() and not (values < 0).any():
        ax.set_ylim(bottom=0)
    x.apply(ax, "x")
    ax.set_ylabel(quantity.label)
    if quantity.limits[1] is not None:
        ax.set_ylim(-0.02, 1.1 * quantity.limits[1])
    return []


def _points(ax: Axes, view: View, quantity: _Quantity) -> Keys:
    points = view.survey["sample"]
    values = _read(view, quantity, {"sample": points, **quantity.at}, ["sample"])
    x, y = view.plane_axes
    x = x or view.axes[0]
    if y is None:
        ax.plot(x.values[points], values, ".", color=style.SERIES_COLOURS[0], rasterized=True)
        ax.set_ylabel(quantity.label)
    else:
        low, high = quantity.limits
        look: style.Look = {"cmap": style.SEQUENTIAL, "vmin": low, "vmax": high, "rasterized": True}
        area = marker_size(len(points)) ** 2
        dots = ax.scatter(x.values[points], y.values[points], area, values, linewidths=0, **look)
        style.colour_bar(ax, dots)
        y.apply(ax, "y")
    x.apply(ax, "x")
    return []


def _read(view: View, quantity: _Quantity, where: dict, order: Sequence[str]) -> Floats:
    by_group = "group" in view.cube[quantity.name].dims
    return (view.read_total if by_group else view.read)(quantity.name, where, order)
