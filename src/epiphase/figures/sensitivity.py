"""What drives R0: elasticities, type reproduction numbers and Sobol indices."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from epiphase.arrays import Floats
from epiphase.figures import style, wording
from epiphase.figures.page import Keys, Page, Panel
from epiphase.figures.view import MOST_VALUES, View, thinned

RISES, FALLS = "#d55e00", "#0b4f8a"
#: Parameters that are also drawn entry by entry, and rows of a bar chart.
MOST_DETAILS = 3
MOST_BARS = 20
#: Points from which the range of an elasticity over the sweep is taken.
RANGE_POINTS = 200
_WHISKER: style.Look = {"color": style.INK, "linewidth": 0.7}


def _at_typical_point(view: View) -> str:
    run = view.typical
    R0 = f"R₀ = {wording.reproduction_number(run.R0, plain=True)}"
    return ", ".join([*view.settings_at(run.point, plain=True), R0])


def _entries(view: View, name: str) -> list[str]:
    return [d for d in ("group", "other_group") if d in view.cube[name].dims]


def elasticities(view: View) -> Page | None:
    names = view.family("elasticity_")
    if not names:
        return None
    values = {name: view.read(name, view.typical.point, _entries(view, name)) for name in names}
    names.sort(key=lambda name: -np.abs(np.nan_to_num(values[name])).sum())
    names = names[:MOST_BARS]
    panels = [Panel(partial(_draw_totals, view=view, values={n: values[n] for n in names}))]
    detailed = [n for n in names if values[n].size > 1 and np.nan_to_num(values[n]).any()]
    for name in detailed[:MOST_DETAILS]:
        kind = _draw_by_group if values[name].ndim == 1 else _draw_by_pair
        label = f"elasticity to {_parameter(name)}"
        panels.append(Panel(partial(kind, view=view, values=values[name], label=label)))
    caption = (
        f"Elasticities of R₀ at {_at_typical_point(view)}: the per cent by which R₀ changes when a "
        "parameter rises by one per cent, in all its entries together (first panel) or in one."
    )
    return Page(panels, caption, columns=2, aspect=0.72)


def _parameter(name: str) -> str:
    return wording.symbol(name.removeprefix("elasticity_"))


def _draw_totals(ax: Axes, view: View, values: dict[str, Floats]) -> Keys:
    totals = np.array([entries.sum() for entries in values.values()])
    rows = np.arange(len(totals))
    ax.barh(rows, totals, 0.62, color=np.where(totals > 0, RISES, FALLS))
    ax.axvline(0, color=style.INK, linewidth=0.6)
    ax.set_yticks(rows, [_parameter(name) for name in values])
    ax.set(xlabel=f"elasticity of {wording.R0}", ylim=(len(rows) - 0.4, -0.6))
    if not view.dimensions:
        return []
    lengths = {name: view.size(name) for name in view.dimensions}
    for row, (name, entries) in zip(rows, values.items(), strict=True):
        where = thinned(lengths, max(min(RANGE_POINTS, MOST_VALUES // entries.size), 1))
        each = view.read(name, where, [*where, *_entries(view, name)]).reshape(-1, entries.size)
        swept = np.append(each.sum(axis=1), totals[row])
        if (swept := swept[np.isfinite(swept)]).size:
            ax.plot([swept.min(), swept.max()], [row, row], marker="|", markersize=4, **_WHISKER)
    return [style.key("range over the sweep", **_WHISKER)]


def _draw_by_group(ax: Axes, view: View, values: Floats, label: str) -> Keys:
    groups = view.label_axis("group")
    groups.bars(ax, np.maximum(values, 0), RISES)
    groups.bars(ax, np.minimum(values, 0), FALLS)
    ax.axhline(0, color=style.INK, linewidth=0.6)
    ax.set_ylabel(label)
    return []


def _draw_by_pair(ax: Axes, view: View, values: Floats, label: str) -> Keys:
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    cmap, low = ("RdBu_r", -largest) if (values < 0).any() else ("Oranges", 0)
    image = ax.imshow(values, cmap, vmin=low, vmax=largest, aspect="auto", interpolation="nearest")
    for ruler, index in ((ax.yaxis, "k"), (ax.xaxis, "j")):
        view.label_axis("group").tick_sparsely(ruler)
        ruler.set_label_text(f"group ${index}$")
    style.colour_bar(ax, image, f"{label}, entry ($k$, $j$)")
    return []


def type_reproduction(view: View) -> Page | None:
    if "type_reproduction" not in view:
        return None

    def draw(ax: Axes) -> Keys:
        groups = view.label_axis("group")
        values = view.read("type_reproduction", view.typical.point, ["group"])
        finite = np.isfinite(values)
        groups.bars(ax, values, FALLS)
        top = 1.25 * values[finite].max(initial=1)
        look: style.Look = {"color": style.INK, "linewidth": 0.8, "linestyle": style.DASHES[1]}
        ax.axhline(1, **look)
        keys: Keys = [style.key("threshold", **look)]
        if (infinite := np.isposinf(values)).any():
            groups.bars(ax, top * infinite, "#d9d9d9")
            keys.append(style.swatch("#d9d9d9", "infinite: the other groups sustain infection"))
        ax.set(ylabel="type reproduction number, $T$", ylim=(0, top))
        return keys

    caption = (
        f"Type reproduction numbers at {_at_typical_point(view)}. Protecting a share 1 − 1/T of "
        "one group brings R₀ to 1; where T is infinite, no control of that group alone is enough."
    )
    return Page([Panel(draw)], caption, aspect=0.62)


def sobol(view: View) -> Page | None:
    if "sobol_first" not in view:
        return None
    panels = [
        Panel(partial(_draw_sobol, view=view, quantity=index), wording.symbol(name))
        for index, name in enumerate(view.labels("quantity"))
    ]
    caption = (
        "Sobol indices with confidence intervals: the share of the variance that each parameter "
        "causes alone (first order) and with its interactions (total)."
    )
    return Page(panels, caption, columns=2, aspect=0.7)


def _draw_sobol(ax: Axes, view: View, quantity: int) -> Keys:
    factors = view.labels("factor")
    rows = np.arange(len(factors))
    keys: Keys = []
    for name, label, shift, colour in (
        ("sobol_first", "first order", -0.19, FALLS),
        ("sobol_total", "total", 0.19, "#9cc3e0"),
    ):
        index, error = (
            view.read(n, {"quantity": quantity}, ["factor"]) for n in (name, f"{name}_conf")
        )
        ax.barh(rows + shift, index, 0.36, xerr=error, color=colour, error_kw={"linewidth": 0.7})
        keys.append(style.swatch(colour, label))
    ax.set_yticks(rows, [wording.symbol(name) for name in factors])
    ax.set(xlabel="share of the variance", ylim=(len(rows) - 0.4, -0.6))
    return keys
