"""What drives R0: elasticities, type reproduction numbers and Sobol indices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from epiphase.base.arrays import Floats, Integers
from epiphase.figures import cells, style, wording
from epiphase.figures.axis import PlotAxis
from epiphase.figures.page import Keys, Page, Panel, lines_of
from epiphase.figures.reader import MOST_VALUES
from epiphase.figures.view import SURVEY_POINTS, View, point_of, stored_study, thinned
from epiphase.model.expr.typeset import symbol_text

#: Both are light enough for a black whisker to show on them.
RISES, FALLS = "#d55e00", "#4189c0"
#: Parameters that are also drawn entry by entry, and rows of a bar chart.
MOST_DETAILS = 3
MOST_BARS = 20
#: Entries along a side of a matrix; more are summed in blocks, since one alone would not show.
MOST_PAIR_CELLS = 100
#: Points from which the range of an elasticity over the sweep is taken.
RANGE_POINTS = 200
#: An elasticity below this is the error of its computation, and would be no bar at all.
NEGLIGIBLE = 1e-6
_WHISKER: style.Look = {"color": style.INK, "linewidth": 0.7, "marker": "|", "markersize": 4}


def _place(view: View, point: Mapping[str, int]) -> list[str]:
    R0 = wording.R0_equals(view.read("R0", point).item(), view.suspect(point).item())
    return [*view.settings_besides_R0(point), R0]


def _entries(view: View, name: str) -> list[str]:
    return [d for d in ("group", "other_group") if d in view.cube[name].dims]


def elasticities(view: View) -> Page | None:
    names = view.family("elasticity_")
    if not names:
        return None
    values = {name: view.read(name, view.typical.point, _entries(view, name)) for name in names}
    size = {name: np.abs(np.nan_to_num(values[name])).sum() for name in names}
    # Rounded, so that the errors of equal elasticities do not decide their order.
    total = {name: round(abs(np.nansum(values[name])), 4) for name in names}
    names = sorted((name for name in names if size[name] > NEGLIGIBLE), key=lambda n: -total[n])
    if not (names := names[:MOST_BARS]):
        return None
    totals = partial(_draw_totals, view=view, values={name: values[name] for name in names})
    panels = [Panel(totals, lines_of(_place(view, view.typical.point), 40))]
    # A parameter and the helper that it is made from often have the same entries.
    sides = {name: _sides(view, name) for name in names}
    entries = {name: values[name][np.ix_(*(at for at, _ in sides[name]))] for name in names}
    detailed = [name for name in names if entries[name].size > 1]
    # What the study sweeps is what it asks about.
    swept = {axis.parameter for axis in view.axes}
    detailed.sort(key=lambda name: _subject(view, name) not in swept)

    def same(a: int, b: int) -> bool:
        one, other = detailed[a], detailed[b]
        sets = [view.sets_of(_subject(view, name)) for name in (one, other)]
        return sets[0] == sets[1] and _same(values[one], values[other])

    for first, *others in cells.alike(len(detailed), same)[:MOST_DETAILS]:
        name = detailed[first]
        kind = _draw_by_group if values[name].ndim == 1 else _draw_by_pair
        symbols = " or ".join(_parameter(view, detailed[index]) for index in [first, *others][:3])
        draw = partial(kind, axes=[axis for _, axis in sides[name]], values=entries[name])
        panels.append(Panel(draw, f"entries of {symbols}"))
    caption = (
        "Elasticities of R₀: the per cent by which it changes when a parameter rises by one per "
        "cent, in all its entries together (first panel) or in one. Any without effect is omitted."
    )
    return Page(panels, caption, columns=2, aspect=0.72)


def _same(one: Floats, other: Floats) -> bool:
    return one.shape == other.shape and np.allclose(one, other, atol=NEGLIGIBLE)


def _subject(view: View, name: str) -> str:
    """The parameter of an elasticity. Beside that of C, the one of c is stored as that of c_."""
    subject = name.removeprefix("elasticity_")
    described = view.cube[name].attrs.get("long_name", "").rpartition(" ")[2]
    return described if described and subject.rstrip("_") == described else subject


def _parameter(view: View, name: str) -> str:
    return wording.symbol(_subject(view, name))


def _sides(view: View, name: str) -> list[tuple[Integers, PlotAxis]]:
    """For each dimension of an elasticity, the groups that hold its entries, and their axis."""
    sets, dimensions = view.sets_of(_subject(view, name)), _entries(view, name)
    parts = view.grouping.indices.split(sets) if view.grouping and sets else ()
    over = dict(zip(("group", "other_group"), parts, strict=False))
    return [view.group_axis(over.get(dimension), dimension) for dimension in dimensions]


def _draw_totals(ax: Axes, view: View, values: dict[str, Floats]) -> Keys:
    totals = np.array([entries.sum() for entries in values.values()])
    rows = np.arange(len(totals))
    ax.barh(rows, totals, 0.62, color=np.where(totals > 0, RISES, FALLS))
    ax.axvline(0, color=style.INK, linewidth=0.6)
    ax.set_yticks(rows, [_parameter(view, name) for name in values])
    ax.set(xlabel=f"elasticity of {wording.R0}", ylim=(len(rows) - 0.4, -0.6))
    for row, total in zip(rows, totals, strict=True):
        # On the free side of the zero line; a bar can be too short to see.
        side = -1 if total > 0 else 1
        text = wording.number(0 if abs(total) < NEGLIGIBLE else total, 2)
        place: style.Look = {"ha": "left" if side > 0 else "right", "va": "center"}
        ax.annotate(text, (0, row), (3 * side, 0), textcoords="offset points", size=7.5, **place)
    room = 0.3 * np.abs(totals[np.isfinite(totals)]).max(initial=NEGLIGIBLE)
    ax.update_datalim([(-room, 0), (room, 0)])
    ax.use_sticky_edges = False
    ax.autoscale(axis="x")
    keys: Keys = []
    if not view.dimensions:
        return keys
    lengths = {name: view.size(name) for name in view.dimensions}
    for row, (name, entries) in zip(rows, values.items(), strict=True):
        where = thinned(lengths, max(min(RANGE_POINTS, MOST_VALUES // entries.size), 1))
        each = view.read(name, where, [*where, *_entries(view, name)]).reshape(-1, entries.size)
        swept = np.append(each.sum(axis=1), totals[row])
        if (swept := swept[np.isfinite(swept)]).size:
            # The extremes would dwarf the bars: near full coverage, that of coverage has no bound.
            quartiles = np.percentile(swept, [25, 75])
            if np.abs(quartiles - totals[row]).max() > room / 30:
                ax.plot(quartiles, [row, row], **_WHISKER)
                keys = [style.key("middle half of the sweep", **_WHISKER)]
    return keys


def _draw_by_group(ax: Axes, axes: Sequence[PlotAxis], values: Floats) -> Keys:
    (groups,) = axes
    groups.bars(ax, np.maximum(values, 0), RISES)
    groups.bars(ax, np.minimum(values, 0), FALLS)
    ax.axhline(0, color=style.INK, linewidth=0.6)
    ax.set_ylabel(f"elasticity of {wording.R0}")
    return []


def _draw_by_pair(ax: Axes, axes: Sequence[PlotAxis], values: Floats) -> Keys:
    shape = values.shape
    rows, columns = (np.arange(0, count, -(-count // MOST_PAIR_CELLS)) for count in shape)
    values = np.add.reduceat(np.add.reduceat(values, rows, axis=0), columns, axis=1)
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    cmap, low = ("RdBu_r", -largest) if (values < 0).any() else ("Oranges", 0)
    x, y = np.append(columns, shape[1]) - 0.5, np.append(rows, shape[0]) - 0.5
    image = ax.pcolormesh(x, y, values, cmap=cmap, vmin=low, vmax=largest, rasterized=True)
    ax.invert_yaxis()
    sides = zip((ax.yaxis, ax.xaxis), axes, "kj", ("first", "second"), strict=True)
    for ruler, axis, letter, place in sides:
        axis.tick_sparsely(ruler)
        is_plain = axis.parameter == axis.name
        ruler.set_label_text(f"group ${letter}$" if is_plain else f"{axis.label()} ({place} index)")
    style.colour_bar(
        ax, image, f"elasticity of {wording.R0}" + ", summed" * (values.shape != shape)
    )
    return []


def type_reproduction(view: View) -> Page | None:
    if "type_reproduction" not in view:
        return None
    point = _controllable_point(view)

    def draw(ax: Axes) -> Keys:
        groups = view.label_axis("group")
        values = view.read("type_reproduction", point, ["group"])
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
        "Type reproduction numbers. Protecting a share 1 − 1/T of "
        "one group brings R₀ to 1; where T is infinite, no control of that group alone is enough."
    )
    if point != view.typical.point:
        caption += " The point is chosen among those where control of one group can be enough."
    return Page([Panel(draw, lines_of(_place(view, point), 60))], caption, aspect=0.62)


def _controllable_point(view: View) -> Mapping[str, int]:
    """The point of the other figures, unless every T is infinite there and not everywhere."""
    typical = view.typical
    if (
        typical.R0 > 1
        and np.isfinite(view.read("type_reproduction", typical.point, ["group"])).any()
    ):
        return typical.point
    where = view.candidates(min(SURVEY_POINTS, MOST_VALUES // view.size("group")))
    R0 = view.read("R0", where, list(where))
    finite = np.isfinite(view.read("type_reproduction", where, [*where, "group"])).any(axis=-1)
    if not (found := np.flatnonzero(finite & (R0 > 1))).size:
        return typical.point
    # Such points crowd the threshold, where every T is near 1; at the furthest, T has no bound.
    return point_of(where, found[np.argsort(R0.ravel()[found])[3 * len(found) // 4]])


def sobol(view: View) -> Page | None:
    if "sobol_first" not in view:
        return None
    panels = [
        Panel(partial(_draw_sobol, view=view, quantity=index), wording.symbol(name))
        for index, name in enumerate(view.labels("quantity"))
    ]
    caption = (
        "Sobol indices with 95% intervals: the share of the variance that each parameter "
        "causes alone (first order) and with its interactions (total)."
    )
    return Page(panels, f"{caption} {_dropped(view)}", columns=2, aspect=0.7)


def _dropped(view: View) -> str:
    shares = view.read("sobol_dropped", {}, ["quantity"])
    if np.isnan(shares).any():
        return "They are computed once every point is solved."
    if not shares.any():
        return "No point of the design was left out."
    design = stored_study(view.cube)["sample"]
    rows, each = int(design["points"]), len(design["ranges"]) + 2
    counts = [
        f"for {symbol_text(name)}, {round(share * rows) * each:,} of {rows * each:,} points"
        for name, share in zip(view.labels("quantity"), shares, strict=True)
    ]
    return (
        f"A row of {each} points is left out whole if one of them has no value, as when its run "
        f"is undecided or failed: {'; '.join(counts)}."
    )


def _draw_sobol(ax: Axes, view: View, quantity: int) -> Keys:
    factors = view.labels("factor")
    rows = np.arange(len(factors))
    keys: Keys = []
    for name, label, shift, colour in (
        ("sobol_first", "first order", -0.19, FALLS),
        ("sobol_total", "total", 0.19, "#b9d6ec"),
    ):
        index, error = (
            view.read(n, {"quantity": quantity}, ["factor"]) for n in (name, f"{name}_conf")
        )
        ax.barh(rows + shift, index, 0.36, xerr=error, color=colour, error_kw={"linewidth": 0.7})
        keys.append(style.swatch(colour, label))
    ax.axvline(0, color=style.INK, linewidth=0.6)
    ax.set_yticks(rows, [wording.symbol(name) for name in factors])
    ax.set(xlabel="share of the variance", ylim=(len(rows) - 0.4, -0.6))
    if np.isnan(index).all():
        ax.set_xlim(0, 1)
        style.note(ax, "no indices: too few values, or all alike")
    return keys
