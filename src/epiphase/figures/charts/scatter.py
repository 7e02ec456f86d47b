"""Runs as points: the phase diagram of a sample, and prevalence against R0."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import MOVING, Outcome
from epiphase.figures import cells, style, wording
from epiphase.figures.axis import PlotAxis, spread, tidy_log_ticks
from epiphase.figures.charts import phase
from epiphase.figures.page import Keys, Page, Panel, lines_of
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.plane import HUGE_R0
from epiphase.figures.reader import SUSPECT
from epiphase.figures.view import View

#: More markers than this are stored as an image, which keeps a PDF small.
MOST_VECTOR_MARKERS = 1500
#: Fewer distinct points than this show no relation between R0 and prevalence.
FEWEST_POINTS = 3
#: Runs of each rare kind that are drawn besides the survey.
MOST_NOTABLE = 400
#: R0 gets a logarithmic axis if it spans such a ratio and a linear one would squeeze R0 < 1.
WIDE_RANGE, LARGE_R0 = 40, 6


def marker_size(count: int) -> float:
    return float(np.clip(70 / np.sqrt(max(count, 1)), 2.2, 5.5))


def plot_runs(ax: Axes, x: Floats, y: Floats, outcome: Integers, size: float | None = None) -> Keys:
    keys: Keys = []
    drawn = np.isfinite(x) & np.isfinite(y)
    size = size or marker_size(x.size)
    for code in np.unique(outcome[drawn]):
        on = drawn & (outcome == code)
        look = style.outcome_marks(code, size)
        ax.plot(x[on], y[on], rasterized=x.size > MOST_VECTOR_MARKERS, zorder=3, **look)
        keys.append(style.key(wording.outcome_words(code), **style.outcome_marks(code, 4.5)))
    return keys


def prevalence_axis(ax: Axes, x: Floats, outcome: Integers) -> Keys:
    """Scale and label the y axis. Runs that grow without bound go along its top."""
    highest = ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1
    unbounded = x[(outcome == Outcome.UNBOUNDED) & np.isfinite(x)]
    room = 1.15 if unbounded.size else 1.05
    ax.set(ylabel="long-run prevalence", ylim=(-0.04 * highest, room * highest))
    top = np.full(unbounded.shape, 1.11 * highest)
    return plot_runs(ax, unbounded, top, np.full(top.shape, Outcome.UNBOUNDED), size=4)


def _plot_verdicts(ax: Axes, view: View, x: Floats, y: Floats, verdict: Integers) -> Keys:
    keys: Keys = []
    drawn = np.isfinite(x) & np.isfinite(y)
    differs = drawn & (verdict == view.verdict_code("differs_outside_hypotheses"))
    if differs.any():
        look: style.Look = {"color": style.INK, **phase.DIFFERS}
        size, many = marker_size(x.size) + 0.6, differs.sum() > MOST_VECTOR_MARKERS
        ax.plot(x[differs], y[differs], markersize=size, zorder=6, rasterized=many, **look)
        keys.append(style.key(phase.DIFFERS_LABEL, markersize=4, **look))
    keys += _plot_contradictions(ax, view, x, y, verdict)
    return keys + _plot_suspects(ax, view, x, y, verdict)


def _plot_suspects(ax: Axes, view: View, x: Floats, y: Floats, verdict: Integers) -> Keys:
    on = verdict == view.verdict_code(SUSPECT)
    return cells.mark_suspect(ax, x[on], y[on])


def _plot_contradictions(ax: Axes, view: View, x: Floats, y: Floats, verdict: Integers) -> Keys:
    on = verdict == view.verdict_code("contradicts_theorem")
    if not on.any():
        return []
    ax.plot(x[on], y[on], zorder=8, **phase.CONTRADICTS)
    return [style.key(phase.CONTRADICTS_LABEL, **phase.CONTRADICTS)]


def _scale_R0(ax: Axes, side: str, R0: Floats) -> Keys:
    ax.set(**{f"{side}label": wording.R0})
    finite = R0[np.isfinite(R0)]
    if finite.size and finite.max() > LARGE_R0 and 0 < finite.min() < finite.max() / WIDE_RANGE:
        ax.set(**{f"{side}scale": "log"})
        tidy_log_ticks(getattr(ax, f"{side}axis"), min(finite.min(), 1), max(finite.max(), 1))
    look: style.Look = {"color": style.INK, "linewidth": 0.8}
    (ax.axvline if side == "x" else ax.axhline)(1, zorder=4, **look)
    return [style.key(f"{wording.R0} = 1", **look)]


def against_R0(
    view: View, name: str, finish: Callable[[Axes, Floats, Integers], Keys]
) -> Panel | None:
    """Return a panel of one number of each run against R0, unless there are too few points.

    `finish` is given the axes, R0 and the outcomes, and scales the y axis.
    """
    R0, mean = (view.surveyed(each, per_start=True) for each in ("R0", name))
    known = np.isfinite(R0) & np.isfinite(mean)
    places = {f"{x:.5g} {y:.3g}" for x, y in zip(R0[known], mean[known], strict=True)}
    if len(places) < FEWEST_POINTS:
        return None

    def draw(ax: Axes) -> Keys:
        outcome, verdict = (view.surveyed(each, per_start=True) for each in ("outcome", "verdict"))
        keys = plot_runs(ax, R0, mean, outcome) + _scale_R0(ax, "x", R0)
        keys += _plot_contradictions(ax, view, R0, mean, verdict)
        return keys + _plot_suspects(ax, view, R0, mean, verdict) + finish(ax, R0, outcome)

    return Panel(draw)


def prevalence(view: View) -> Page | None:
    """Long-run prevalence against R0."""

    def finish(ax: Axes, R0: Floats, outcome: Integers) -> Keys:
        return _ranges(ax, view, R0, outcome) + prevalence_axis(ax, R0, outcome)

    if (panel := against_R0(view, "prevalence", finish)) is None:
        return None
    R0, mean = (view.surveyed(name, per_start=True) for name in ("R0", "prevalence"))
    caption = (
        f"Long-run prevalence ({' + '.join(view.infected)}, summed over groups; the mean over a "
        "cycle) against R₀."
    )
    if len(R0) < np.prod([view.size(name) for name in view.dimensions]):
        caption += f" {len(R0):,} evenly spaced points of the sweep are shown."
    if left_out := int((~np.isfinite(R0 + mean)).sum()):
        caption += f" Left out for want of a finite value: {wording.counted(left_out, 'run')}."
    return Page([panel], caption, aspect=0.68)


def _ranges(ax: Axes, view: View, R0: Floats, outcome: Integers) -> Keys:
    keys: Keys = []
    for code in MOVING:
        if (on := outcome == code).any():
            low, high = (
                view.surveyed(f"prevalence_{end}", per_start=True) for end in ("min", "max")
            )
            look: style.Look = {"color": OUTCOME_COLOURS[code], "linewidth": 0.6}
            alpha = float(np.clip(40 / on.sum(), 0.25, 1))
            ax.vlines(R0[on], low[on], high[on], alpha=alpha, zorder=2, **look)
            keys.append(style.key(f"range, {wording.outcome_words(code)}", **look))
    return keys


def notable_samples(view: View, start: int) -> Integers:
    """The survey's points, and besides them those that differ or have no outcome."""
    verdict = view.read("verdict", {"start": start}, ["sample"])
    chosen = [view.survey["sample"]]
    for meaning in ("contradicts_theorem", "differs_outside_hypotheses", "undecided", SUSPECT):
        if (points := np.flatnonzero(verdict == view.verdict_code(meaning))).size:
            chosen.append(points[spread(len(points), MOST_NOTABLE)])
    return np.unique(np.concatenate(chosen))


def sample_diagram(view: View) -> Page:
    """The phase diagram of a sample. With more than two factors it is a projection."""
    x, y = view.plane_axes
    x = x or view.axes[0]
    ups = [y] if len(view.axes) == 2 or y is None else [y, None]
    shown = [
        [view.read(name, {"start": start}, ["sample"]) for name in phase.shown(view)]
        for start in view.starts
    ]
    alike = cells.alike(len(shown), lambda a, b: np.array_equal(shown[a], shown[b]))
    panels = [
        Panel(
            partial(_draw_sample, view=view, start=int(view.starts[group[0]]), x=x, y=up),
            lines_of(cells.start_names(view, view.starts[group].tolist())),
        )
        for group in alike
        for up in ups
    ]
    caption = "The outcome observed at each sampled point, and the threshold R₀ = 1."
    if len(view.axes) > 2:
        caption += " The other sampled parameters vary too, so the outcomes overlap."
    caption += f" {phase.agreement(view)}{cells.starts_left_out(view)}"
    return Page(panels, caption, columns=2, aspect=0.8, alarm=phase.alarm(view))


def _draw_sample(ax: Axes, view: View, start: int, x: PlotAxis, y: PlotAxis | None) -> Keys:
    points = notable_samples(view, start)

    def read(name: str) -> Floats:
        return view.read(name, {"sample": points, "start": start}, ["sample"])

    across, R0, outcome = x.values[points], read("R0"), read("outcome").astype(np.int64)
    up = R0 if y is None else y.values[points]
    keys = plot_runs(ax, across, up, outcome)
    x.apply(ax, "x")
    if y is None:
        keys += _scale_R0(ax, "y", R0)
    else:
        y.apply(ax, "y")
        if len(view.axes) == 2:
            keys += cells.threshold_line(ax, sample_threshold(x, y, points, R0))
    keys += _plot_verdicts(ax, view, across, up, read("verdict").astype(np.int64))
    uncovered = ~read("theorem_applies").astype(bool) & (outcome != Outcome.PENDING)
    size = marker_size(len(points))
    slash = {"marker": (2, 0, -45), "color": style.GREY, "markersize": size + 2.5}
    ring = {"marker": "o", "color": phase.MULTISTABLE["edgecolor"], "markersize": size + 2}
    if label := phase.uncovered_label(view):
        keys += _overlay(ax, across, up, uncovered, label, slash)
    misleading = view.misleading({"sample": points, "start": start}, ["sample"])
    square = {"marker": "s", "color": style.INK, "markersize": size + 2.5}
    keys += _overlay(ax, across, up, misleading, phase.MISLEADING_LABEL, square)
    return keys + _overlay(
        ax, across, up, read("multistable").astype(bool), phase.MULTISTABLE_LABEL, ring
    )


def _overlay(ax: Axes, x: Floats, y: Floats, on: Booleans, label: str, look: style.Look) -> Keys:
    if not on.any():
        return []
    look = {**look, "linestyle": "none", "markerfacecolor": "none", "markeredgewidth": 0.4}
    ax.plot(x[on], y[on], zorder=4, rasterized=len(x) > MOST_VECTOR_MARKERS, **look)
    return [style.key(label, **{**look, "markersize": 6})]


def sample_threshold(x: PlotAxis, y: PlotAxis, points: Integers, R0: Floats) -> list[Floats]:
    """R0 = 1 between the points of a sample of two factors, as pieces of (x, y) positions."""
    known = ~np.isnan(R0)
    excess = np.minimum(R0[known], HUGE_R0) - 1
    places = np.column_stack([x.values[points][known], y.values[points][known]])
    if len(places) < 3 or not np.ptp(places, axis=0).all():
        return []
    # Triangles must be well shaped as they appear on the page, whatever the axes' units.
    unit = np.column_stack([x.fractions(places[:, 0]), y.fractions(places[:, 1])])
    triangles = Triangulation(*unit.T).triangles
    above = excess[triangles] > 0
    pieces = []
    for corners in triangles[above.any(axis=1) & ~above.all(axis=1)]:
        sides = [(a, b) for a, b in combinations(corners, 2) if (excess[a] > 0) != (excess[b] > 0)]
        shares = [(a, b, excess[a] / (excess[a] - excess[b])) for a, b in sides]
        pieces.append(np.array([places[a] + s * (places[b] - places[a]) for a, b, s in shares]))
    return pieces
