"""Figures against time: example runs, transients across cases, and Lyapunov functions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import NullLocator

from epiphase.base.arrays import Floats, Integers
from epiphase.base.outcomes import MOVING, OPEN, Outcome
from epiphase.figures import style, wording
from epiphase.figures.axis import spread
from epiphase.figures.page import Keys, Page, Panel, lines_of
from epiphase.figures.reader import Where
from epiphase.figures.view import Run, View

MOST_LINES = len(style.SERIES_COLOURS)
MOST_EXAMPLES = 3
MOST_COMPARTMENTS = 3
MOST_TIMES = 2000
#: A series that recovers from this share of its later height cannot be read on a linear scale.
DEEP_TROUGH = 1e-6
#: Nor can one that is above a twentieth of its peak for less than this share of the time,
BRIEF = 0.08
#: or whose endemic level, or the trough of whose cycles, is below this share of its peak.
LOW_LIMIT = 0.02
#: A run that ends within this share of its endemic level has visibly arrived there.
ARRIVED = 0.05
#: Growth is drawn up to here: nearer the largest float, an axis' margins and ticks overflow.
LARGEST = 1e100
#: The least share of its greatest value to which a dying infection is followed.
LOG_RANGE = 1e-8
#: A Lyapunov function that rises by this share of its height in one step is seen to.
VISIBLE_RISE = 1e-3
LIMIT: style.Look = {"marker": "<", "clip_on": False, "zorder": 4}


def _examples(view: View) -> list[Run]:
    """One run for each kind of behaviour; the decided and the unexpected come first."""

    def dullness(run: Run) -> tuple[bool, bool]:
        expected = run.outcome == view.read("predicted", run.point)
        return run.outcome in OPEN or run.suspect, bool(expected) and run.R0 <= 1

    solved = [run for run in view.examples if run.outcome != Outcome.PENDING]
    kept = sorted(solved, key=dullness)[:MOST_EXAMPLES]
    return [run for run in solved if run in kept]


def _title(view: View, run: Run, with_start: bool = False, longest: int = 36) -> str:
    start = wording.literal(view.labels("start")[run.start])
    head = f"{wording.outcome_words(run.outcome)}, {run.R0_words}"
    parts = [*view.settings_besides_R0(run.point), f"start: {start}" if with_start else ""]
    return "\n".join(filter(None, [head, lines_of(parts, longest)]))


def _series(view: View, variable: str, where: Where, *order: str) -> tuple[Floats, Floats]:
    shown = spread(view.size("time"), MOST_TIMES)
    values = view.read(variable, {**where, "time": shown}, ["time", *order])
    return view.cube["time"].values[shown], np.where(np.abs(values) < LARGEST, values, np.nan)


def _time_axis(ax: Axes, view: View, times: Floats) -> None:
    ax.set(xlabel=view.time_label(), xlim=(times[0], times[-1]))
    ax.locator_params(axis="x", nbins=5)


def trajectories(view: View) -> Page | None:
    names = list(view.trajectory_variables)[:MOST_COMPARTMENTS]
    runs = _examples(view) if names else []
    if not runs:
        return None
    logarithmic = any(run.outcome == Outcome.UNBOUNDED for run in runs)
    # With one group, the lines of a panel can be the compartments.
    rows = [names] if view.size("group") == 1 else [[name] for name in names]
    longest = 24 if 3 in (len(runs), len(runs) * len(rows)) else 40
    panels = [
        Panel(
            partial(_draw_run, view=view, run=run, names=row, logarithmic=logarithmic),
            _title(view, run, view.size("start") > 1, longest) if row is rows[0] else "",
        )
        for row in rows
        for run in runs
    ]
    caption = (
        "Trajectories in the stored window, for one run of each kind of behaviour. "
        "The outcome is judged on as long a run as it needs."
    )
    columns = len(runs) if len(runs) > 1 else 3
    return Page(panels, caption, columns, panel_width=3.5, aspect=0.72)


def _draw_run(ax: Axes, view: View, run: Run, names: Sequence[str], logarithmic: bool) -> Keys:
    groups = view.groups_of(names[0])
    where: Where = {**run.point, "start": run.start, "group": groups}
    found = [_series(view, view.trajectory_variables[name], where, "group") for name in names]
    times, values = found[0][0], np.hstack([series for _, series in found])
    total, limits = values.sum(axis=1), _limits(view, run, names, groups)
    level = np.fmin.reduce(total[len(total) // 2 :]) if run.outcome in MOVING else limits.sum()
    hidden = _has_deep_trough(total) or 0 < level < LOW_LIMIT * np.fmax.reduce(total)
    logarithmic = bool((logarithmic or hidden) and (values > 0).any())
    _time_axis(ax, view, times)
    if np.isfinite(total).sum() < 2:
        style.note(ax, "stopped at its start")
    if len(groups) > MOST_LINES:
        _heat_map(ax, view, times, values, names[0], logarithmic)
        return []
    if len(names) > 1:
        labels = [view.label(name) for name in names]
        styles = list(range(len(names)))
        ax.set_ylabel(", ".join(map(wording.symbol, names)))
    else:
        labels, styles = _group_styles(view, names[0])
        ax.set_ylabel(view.label(names[0]))
    dying = run.outcome == Outcome.DISEASE_FREE and _is_brief(total)
    # The marks come first, so that the scale has room for them.
    marks = _mark_limits(ax, times[-1], values[-1], limits, styles)
    keys = _lines(ax, times, values, labels, logarithmic or dying, styles)
    if dying:
        _frame_decline(ax, times, values)
    return (keys if len(keys) > 1 or view.size("group") > 1 else []) + marks


def _group_styles(view: View, name: str) -> tuple[list[str], list[int]]:
    """The label of each line of a compartment, and a style that no other label has."""

    def labels(own: str) -> list[str]:
        if view.is_shared(own):
            return ["shared by all groups"]
        return list(map(wording.group, view.labels_of(own)))

    drawn = (labels(own) for own in list(view.trajectory_variables)[:MOST_COMPARTMENTS])
    every = list(dict.fromkeys(x for own in drawn if len(own) <= MOST_LINES for x in own))
    return labels(name), [every.index(label) for label in labels(name)]


def _frame_decline(ax: Axes, times: Floats, values: Floats) -> None:
    """Fill the panel with the part of a dying run that lies within the logarithmic range."""
    top = np.nanmax(values)
    last = np.flatnonzero((values > LOG_RANGE * top).any(axis=1))[-1]
    ax.set_xlim(times[0], times[min(last + 1, len(times) - 1)])
    ax.set_ylim(max(ax.get_ylim()[0], LOG_RANGE * top), 3 * top)


def _limits(view: View, run: Run, names: Sequence[str], groups: Integers) -> Floats:
    """The endemic level of each group of each compartment; none for another outcome."""
    if run.outcome != Outcome.ENDEMIC or not set(names) <= set(view.compartments):
        return np.empty(0)
    compartments = np.array([view.compartments.index(name) for name in names])
    where: Where = {**run.point, "start": run.start, "compartment": compartments}
    return view.read("limit", where, ["compartment", "group"])[:, groups].ravel()


def _mark_limits(ax: Axes, end: float, last: Floats, limits: Floats, styles: Sequence[int]) -> Keys:
    """Where the lines are bound, if the stored window closes before they get there."""
    if not limits.size or not np.abs(last - limits).max() > ARRIVED * limits.max():
        return []
    colours = [style.SERIES_COLOURS[number % MOST_LINES] for number in styles]
    ax.scatter(np.full(len(limits), end), limits, 22, colours, linewidths=0, **LIMIT)
    return [style.key("long-run level", linestyle="none", color=style.INK, markersize=4, **LIMIT)]


def _is_brief(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return bool((known > 0).any() and (known > known.max() / 20).mean() < BRIEF)


def _has_deep_trough(total: Floats) -> bool:
    earlier = np.fmax.accumulate(total)
    later = np.fmax.accumulate(total[::-1])[::-1]
    return bool((total < DEEP_TROUGH * np.minimum(earlier, later)).any())


def _lines(
    ax: Axes,
    times: Floats,
    values: Floats,
    labels: Sequence[str],
    logarithmic: bool = False,
    styles: Sequence[int] = range(MOST_LINES),
) -> Keys:
    """One line for each column; both colour and dashes differ, for print in grey."""
    keys: Keys = []
    for series, label, number in zip(values.T, labels, styles, strict=False):
        turn, place = divmod(number, MOST_LINES)
        colour, dashes = style.SERIES_COLOURS[place], style.DASHES[(place + turn) % MOST_LINES]
        keys += ax.plot(times, series, color=colour, linestyle=dashes, label=label)
    if logarithmic:
        ax.set_yscale("log", nonpositive="mask")
        ax.yaxis.set_minor_locator(NullLocator())
    elif not (values < 0).any():
        top = ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1
        ax.set_ylim(-0.02 * top, 1.06 * top)
        ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    return keys


def _heat_map(
    ax: Axes, view: View, times: Floats, values: Floats, name: str, logarithmic: bool
) -> None:
    _, groups = view.group_axis(view.sets_of(name))
    shown = np.ma.masked_invalid(values.T)
    top = float(np.ma.filled(shown, 0).max())
    norm = Normalize(vmin=0)
    # On a linear scale, an infection that soon dies out would be one flat colour.
    if top > 0 and (logarithmic or _is_brief(values)):
        least = max(float(shown[shown > 0].min()), top * LOG_RANGE)
        norm, shown = LogNorm(least, top), np.ma.maximum(shown, least)
    # Stored times are evenly spaced, so an image is exact, and far smaller than a mesh.
    half = (times[1] - times[0]) / 2
    extent = (times[0] - half, times[-1] + half, -0.5, len(groups) - 0.5)
    look: style.Look = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}
    image = ax.imshow(shown, cmap=style.SEQUENTIAL, norm=norm, extent=extent, **look)
    groups.tick_sparsely(ax.yaxis)
    style.colour_bar(ax, image, view.label(name))


def transients(view: View) -> Page | None:
    """The same run under each case of an axis, such as delay kernels of equal mass."""
    cases = next((axis for axis in view.axes if not axis.numeric and len(axis) > 2), None)
    run = view.typical
    if cases is None or not view.trajectory_variables or run.outcome == Outcome.PENDING:
        return None
    name, variable = next(iter(view.trajectory_variables.items()))
    shown = spread(len(cases), MOST_LINES)
    groups = view.groups_of(name)
    where: Where = {**run.point, "start": run.start, cases.name: shown, "group": groups}
    times, values = _series(view, variable, where, cases.name, "group")
    titles = list(map(wording.group, view.labels_of(name)))
    if len(titles) > 3:
        values, titles = values.sum(axis=2, keepdims=True), ["all groups"]

    def draw(ax: Axes, group: int) -> Keys:
        _time_axis(ax, view, times)
        ax.set_ylabel(view.label(name))
        return _lines(ax, times, values[..., group], [cases.value_text(i) for i in shown])

    panels = [
        Panel(partial(draw, group=group), title if len(groups) > 1 else "")
        for group, title in enumerate(titles)
    ]
    others = {dimension: index for dimension, index in run.point.items() if dimension != cases.name}
    place = [*view.settings_at(others, plain=True), f"start: {view.labels('start')[run.start]}"]
    caption = f"Transients for the cases of {cases.label(plain=True)} ({', '.join(place)})."
    return Page(panels, caption, aspect=0.72)


def lyapunov(view: View) -> Page | None:
    """The model's Lyapunov function along the example runs, and the weights of the groups in it."""
    if "lyapunov" not in view or view.size("time") < 2:
        return None
    found = []
    for run in _examples(view):
        times, values = _series(view, "lyapunov", {**run.point, "start": run.start})
        if (values > 0).any():
            found.append((run, values))
    if not found:
        return None
    labels = [_lyapunov_label(view, run, values) for run, values in found]

    def draw_functions(ax: Axes) -> Keys:
        scaled = np.column_stack([values / np.nanmax(values) for _, values in found])
        _time_axis(ax, view, times)
        ax.set_ylabel("Lyapunov function, relative")
        return _lines(ax, times, scaled, labels)

    panels = [Panel(draw_functions)]
    caption = (
        "The model's Lyapunov function along example runs: a numerical check, not a proof. It "
        "need fall only once a run is inside the feasible region."
    )
    if "lyapunov_weights" in view and view.size("group") > 1:
        weights = [view.read("lyapunov_weights", run.point, ["group"]) for run, _ in found]
        panels.append(Panel(partial(_draw_weights, view=view, weights=weights)))
        caption += " Beside it, the weight of each group in the function."
    return Page(panels, caption, panel_width=4.2, aspect=0.72)


def _lyapunov_label(view: View, run: Run, values: Floats) -> str:
    where = {**run.point, "start": run.start}
    head = [wording.outcome_words(run.outcome), run.R0_words]
    label = lines_of([*head, *view.settings_besides_R0(run.point)], 70, most=1)
    if not view.read("theorem_applies", where):
        return f"{label} (no theorem applies)"
    rises = (np.diff(values) > VISIBLE_RISE * np.nanmax(values)).any()
    if rises and not view.read("lyapunov_rises", where):
        return f"{label} (rises only outside the feasible region)"
    return label


def _draw_weights(ax: Axes, view: View, weights: Sequence[Floats]) -> Keys:
    groups = view.label_axis("group")
    width = 0.7 / len(weights)
    for index, values in enumerate(weights):
        colour = style.SERIES_COLOURS[index]
        if len(groups) > MOST_LINES:
            ax.plot(values, color=colour, linestyle=style.DASHES[index])
        else:
            middles = groups.positions - 0.35 + (index + 0.5) * width
            ax.bar(middles, values, 0.9 * width, color=colour)
    groups.tick_sparsely(ax.xaxis)
    ax.set(ylabel="weight", ylim=(0, 1.05 * ax.get_ylim()[1]))
    return []
