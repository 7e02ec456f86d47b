"""One number at each point of the sweep: critical values, the outbreak and basin shares.

It is a colour over two axes, a line along one, and coloured points for a sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from epiphase.arrays import Floats
from epiphase.figures import cells, style, wording
from epiphase.figures.page import Keys, Page, Panel
from epiphase.figures.sheet import Sheet, coarse_edges, sheets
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


def critical_values(view: View) -> Page | None:
    quantities = [
        _Quantity(name, f"critical {wording.symbol(name.removeprefix('critical_'))}")
        for name in view.family("critical_")
    ]
    caption = "The value of the parameter at which R₀ = 1; blank where there is none."
    return _page(view, quantities, caption)


def outbreak(view: View) -> Page | None:
    if "peak" not in view:
        return None
    first = {"start": int(view.starts[0])}
    quantities = [
        _Quantity("peak", "peak prevalence", first),
        _Quantity("peak_time", view.time_label("time of the peak", "time"), first),
        _Quantity("cumulative_infections", "cumulative infections", first),
    ]
    start = view.labels("start")[first["start"]]
    caption = (
        f"The epidemic within the study's window, from the start “{start}”, "
        "as found by the solver between its steps."
    )
    return _page(view, quantities, caption)


def basins(view: View) -> Page | None:
    if "basin_share" not in view:
        return None
    quantities = [
        _Quantity(
            "basin_share",
            f"share that ends as “{wording.literal(view.labels('start')[start], 16)}” does",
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
        facets = sheets(view)
        sheet = facets[len(facets) // 2][0]
        kind = _line if sheet.y.name == "start" else _colours
        draws = [partial(kind, sheet=sheet, quantity=quantity) for quantity in quantities]
        if held := view.describe(sheet.fixed, plain=True):
            caption += f" At {held}."
    panels = [Panel(draw) for draw in draws[:MOST_PANELS]]
    return Page(panels, caption, columns=2, aspect=0.72)


def _colours(ax: Axes, sheet: Sheet, quantity: _Quantity) -> Keys:
    rows, columns = sheet.coarse(MOST_CELLS)
    where = {**sheet.where(rows, columns), **quantity.at}
    values = _read(sheet.view, quantity, where, [sheet.y.name, sheet.x.name])
    mesh = ax.pcolormesh(
        coarse_edges(sheet.x, columns),
        coarse_edges(sheet.y, rows),
        np.ma.masked_invalid(values),
        cmap=style.SEQUENTIAL,
        vmin=quantity.limits[0],
        vmax=quantity.limits[1],
        rasterized=True,
    )
    cells.frame(ax, sheet)
    style.colour_bar(ax, mesh, quantity.label)
    return cells.threshold(ax, sheet)


def _line(ax: Axes, sheet: Sheet, quantity: _Quantity) -> Keys:
    x, columns = sheet.x, sheet.coarse(cells.MOST_CELLS)[1]
    values = _read(sheet.view, quantity, {**sheet.fixed, x.name: columns, **quantity.at}, [x.name])
    values = np.where(np.isfinite(values), values, np.nan)
    if x.spacing == "steps":
        bars = ax.bar(x.positions[columns], values, 0.6, color=style.SERIES_COLOURS[0])
        texts = ["" if np.isnan(value) else wording.number(value) for value in values]
        ax.bar_label(bars, texts, fontsize=7.5, padding=1)
        ax.margins(y=0.1)
    else:
        ax.plot(x.positions[columns], values, color=style.SERIES_COLOURS[0])
    x.apply(ax, "x")
    ax.set_ylabel(quantity.label)
    if quantity.limits[1] is not None:
        ax.set_ylim(-0.02, 1.1 * quantity.limits[1])
    return []


def _points(ax: Axes, view: View, quantity: _Quantity) -> Keys:
    points = view.survey["sample"]
    values = _read(view, quantity, {"sample": points, **quantity.at}, ["sample"])
    x, y = view.plane
    x = x or view.axes[0]
    if y is None:
        ax.plot(x.values[points], values, ".", color=style.SERIES_COLOURS[0], rasterized=True)
        ax.set_ylabel(quantity.label)
    else:
        low, high = quantity.limits
        look: style.Look = {"cmap": style.SEQUENTIAL, "vmin": low, "vmax": high, "rasterized": True}
        dots = ax.scatter(x.values[points], y.values[points], 8, values, linewidths=0, **look)
        style.colour_bar(ax, dots, quantity.label)
        y.apply(ax, "y")
    x.apply(ax, "x")
    return []


def _read(view: View, quantity: _Quantity, where: dict, order: Sequence[str]) -> Floats:
    by_group = "group" in view.cube[quantity.name].dims
    return (view.read_total if by_group else view.read)(quantity.name, where, order)
