"""The phase diagram: what was observed, against what R0 and the theorems say."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import MOVING, Outcome
from epiphase.figures import cells, style, wording
from epiphase.figures.axis import FEW_VALUES, round_values, spread
from epiphase.figures.boundary import Boundary
from epiphase.figures.page import Keys, Page
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.plane import Plane, any_nearby, level_lines, planes, scattered
from epiphase.figures.reader import SUSPECT
from epiphase.figures.view import View

#: Marks along a side of a panel: more would hide the colour beneath them.
MOST_MARKS = 30
SHOWN = ("outcome", "verdict", "theorem_applies", "start_note")
#: Outcomes that must show even where one cell in a million has them.
TROUBLE = (Outcome.UNDECIDED, Outcome.FAILED)

DIFFERS_LABEL = f"differs from {wording.R0}'s prediction"
MULTISTABLE_LABEL = "multistable: the start decides"
MISLEADING_LABEL = "start on an unstable face or symmetry"
CONTRADICTS_LABEL = "contradicts a theorem"
DIFFERS: style.Look = {"linestyle": "none", "marker": "x", "markeredgewidth": 0.6}
CONTRADICTS: style.Look = {
    "linestyle": "none",
    "marker": "*",
    "markersize": 9,
    "markerfacecolor": style.ALARM,
    "markeredgecolor": "white",
    "markeredgewidth": 0.5,
}
HATCH: style.Look = {
    "facecolor": "none",
    # Opaque, since a PDF's hatching cannot be translucent.
    "edgecolor": "#5c5c5c",
    "hatch": "///",
    "linewidth": 0.4,
}
MULTISTABLE: style.Look = {
    "facecolor": "none",
    "edgecolor": "#6a1b9a",
    "linewidth": 1.1,
    "linestyle": (0, (2.5, 1.2)),
}
MISLEADING: style.Look = {
    "facecolor": "none",
    "edgecolor": style.INK,
    "linewidth": 1.1,
    "linestyle": (0, (1, 1.5)),
}
BOUNDARY: style.Look = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 2.6,
    "markerfacecolor": "white",
    "markeredgecolor": style.INK,
    "markeredgewidth": 0.5,
}
LOSS_OF_STABILITY: style.Look = {"color": style.INK, "linewidth": 0.9, "linestyle": (0, (4, 2))}


def uncovered_label(view: View) -> str | None:
    """The legend's words for runs that no theorem covers; None if the model states none."""
    counts = view.count_flags("failed_hypothesis")
    if "no_theorem" in counts:
        return None
    counts.pop("none", 0)
    causes = [wording.hypothesis(flag) for flag in sorted(counts, key=lambda flag: -counts[flag])]
    named = ", ".join([*causes[:2], *["…"] * (len(causes) > 2)])
    return f"no theorem applies (fails: {named})"


def alarm(view: View) -> str:
    count = view.count_flags("verdict").get("contradicts_theorem", 0)
    verb = "contradicts" if count == 1 else "contradict"
    return f"{wording.counted(count, 'run')} {verb} a theorem" if count else ""


def agreement(view: View) -> str:
    """The sentences of a caption that count the verdicts of the whole sweep."""
    counts = view.count_flags("verdict")
    others = {
        "differs_outside_hypotheses": "differing where no theorem applies (crosses)",
        "contradicts_theorem": "contradicting a theorem (stars)",
        SUSPECT: "left out because R₀ is suspect (question marks)",
        "undecided": "undecided or failed",
        "pending": "not yet solved",
    }
    parts = [f"{counts[flag]:,} {words}" for flag, words in others.items() if flag in counts]
    runs = wording.counted(sum(counts.values()), "run")
    text = f"R₀ predicts the outcome in {counts.get('agrees', 0):,} of {runs}"
    text += f", with {', '.join(parts)}." if parts else "."
    return text if uncovered_label(view) else f"{text} The model states no theorem."


def phase_diagram(view: View) -> Page:
    caption = (
        "The outcome observed in each simulation (colour), and the threshold R₀ = 1, which is "
        f"computed apart from it. {agreement(view)}"
    )
    if view.family("boundary_"):
        caption += " Circles mark where bisection between simulations found the outcome to change."
    elif any(axis and axis.spacing != "steps" for axis in view.plane_axes):
        caption += " A colour fills its grid point's cell, so it can overstep the line."
    draw = partial(_draw, uncovered=uncovered_label(view))
    return cells.plane_page(planes(view), draw, _same, caption, alarm(view))


def _same(one: Plane, other: Plane) -> bool:
    return all(np.array_equal(one.read(name), other.read(name)) for name in shown(one.view))


def shown(view: View) -> list[str]:
    """Return the variables in which starts must agree to share a panel."""
    return [name for name in SHOWN if name in view]


def _draw(ax: Axes, plane: Plane, uncovered: str | None) -> Keys:
    outcome = plane.read("outcome")
    solved = outcome != Outcome.PENDING
    keys = paint_outcomes(ax, plane, outcome)
    keys += (threshold := cells.threshold(ax, plane))
    keys += _boundary(ax, plane)
    keys += _loss_of_stability(ax, plane, outcome)
    keys += _verdicts(ax, plane, outcome)
    keys += _multistable(ax, plane) + _misleading(ax, plane)
    if uncovered:
        keys += hatch(ax, plane, ~plane.read("theorem_applies").astype(bool) & solved, uncovered)
    if _has_room_for_numbers(plane):
        keys += _print_R0(ax, plane, outcome)
    elif plane.y.name == "start":
        _R0_scale(ax, plane)
    elif not threshold and (outcome == outcome.flat[0]).all():
        _R0_range(ax, plane)
    return keys


def paint_outcomes(ax: Axes, plane: Plane, outcome: Integers) -> Keys:
    cells.frame(ax, plane)
    kept = plane.coarse(cells.MOST_CELLS)
    boundary = Boundary.of(plane)
    keys: Keys = []
    for code in Outcome:
        mask = outcome == code
        if not mask.any():
            continue
        keys.append(style.outcome_swatch(code))
        shown = any_nearby(mask, *kept) if code in TROUBLE else mask[np.ix_(*kept)]
        if shown.any():
            colour = OUTCOME_COLOURS[code]
            # A thin edge closes the seam that smoothing leaves between two regions.
            layer = 1.2 if code in TROUBLE else 1
            cells.region(ax, plane, shown, kept, color=colour, linewidth=0.2, zorder=layer)
            if code not in TROUBLE and (refined := boundary.region(mask) or boundary.strips(mask)):
                cells.shape(ax, refined, color=colour, linewidth=0.2, zorder=1.1)
        if code in TROUBLE and max(mask.shape) > 3 * MOST_MARKS:
            ax.plot(*_marks(plane, mask)[:2], zorder=6, **style.outcome_marks(code, 3.5))
    return keys


def hatch(ax: Axes, plane: Plane, mask: Booleans, label: str) -> Keys:
    if not mask.any():
        return []
    kept = plane.coarse(cells.MOST_CELLS)
    cells.region(ax, plane, any_nearby(mask, *kept), kept, zorder=3, **HATCH)
    return [Patch(label=label, **{**HATCH, "hatch": "/////"})]


def _multistable(ax: Axes, plane: Plane) -> Keys:
    mask = plane.read("multistable").astype(bool)
    if not mask.any():
        return []
    starts = plane.view.starts.tolist() if "start" in plane.fixed else []
    if refined := Boundary.of(plane, starts).region(mask):
        cells.shape(ax, refined, zorder=4, clip_on=False, **MULTISTABLE)
    else:
        kept = plane.coarse(cells.MOST_CELLS)
        cells.region(
            ax, plane, any_nearby(mask, *kept), kept, zorder=4, clip_on=False, **MULTISTABLE
        )
    return [Patch(label=MULTISTABLE_LABEL, **MULTISTABLE)]


def _misleading(ax: Axes, plane: Plane) -> Keys:
    mask = plane.view.misleading(plane.where(), [plane.y.name, plane.x.name])
    if not mask.any():
        return []
    kept = plane.coarse(cells.MOST_CELLS)
    cells.region(ax, plane, any_nearby(mask, *kept), kept, zorder=4, clip_on=False, **MISLEADING)
    return [Patch(label=MISLEADING_LABEL, **MISLEADING)]


def _marks(plane: Plane, mask: Booleans) -> tuple[Floats, Floats, tuple[Integers, Integers]]:
    rows, columns = scattered(mask, MOST_MARKS)
    return plane.x.positions[columns], plane.y.positions[rows], (rows, columns)


def _verdicts(ax: Axes, plane: Plane, outcome: Integers) -> Keys:
    verdict = plane.read("verdict")
    keys: Keys = []
    differs = verdict == plane.view.verdict_code("differs_outside_hypotheses")
    if differs.any():
        x, y, marked = _marks(plane, differs)
        size = 5 if max(differs.shape) <= 2 * FEW_VALUES else 2.6
        for code in np.unique(outcome[marked]):
            on = outcome[marked] == code
            ink = style.ink_on(OUTCOME_COLOURS[Outcome(code)])
            ax.plot(x[on], y[on], color=ink, markersize=size, zorder=6, **DIFFERS)
        keys.append(style.key(DIFFERS_LABEL, color=style.INK, markersize=4, **DIFFERS))
    contradicts = verdict == plane.view.verdict_code("contradicts_theorem")
    if contradicts.any():
        ax.plot(*_marks(plane, contradicts)[:2], zorder=8, clip_on=False, **CONTRADICTS)
        keys.append(style.key(CONTRADICTS_LABEL, **CONTRADICTS))
    return keys


def _boundary(ax: Axes, plane: Plane) -> Keys:
    """The points at which refinement found the outcome to change."""
    points = Boundary.of(plane).points()
    if not points.size:
        return []
    # Circles that touched would hide the line R0 = 1 beneath them.
    shares = np.column_stack([plane.x.fractions(points[0]), plane.y.fractions(points[1])])
    ax.plot(*points[:, _apart(shares, 1 / MOST_MARKS)], zorder=7, **BOUNDARY)
    return [style.key("observed boundary", **BOUNDARY)]


def _apart(places: Floats, gap: float) -> list[int]:
    """The rows of `places` to keep, so that no two are within `gap` of each other."""
    # One from each square of a fine grid, row by row, bounds the work on a speckled plane.
    left = np.unique(np.fliplr(8 * places / gap).round(), axis=0, return_index=True)[1]
    kept = []
    while left.size:
        kept.append(int(left[0]))
        left = left[np.hypot(*(places[left] - places[left[0]]).T) >= gap]
    return kept


def _loss_of_stability(ax: Axes, plane: Plane, outcome: Integers) -> Keys:
    """What explains cycles: the line on which the endemic equilibrium's eigenvalue passes 0."""
    moving = np.isin(outcome, MOVING).any()
    if not moving or "endemic_eigenvalue" not in plane.view:
        return []
    if not (lines := level_lines(plane, "endemic_eigenvalue", 0, cells.MOST_CELLS)):
        return []
    ax.add_collection(LineCollection(lines, zorder=4.5, **LOSS_OF_STABILITY), False)
    return [style.key("endemic equilibrium loses stability", **LOSS_OF_STABILITY)]


def _has_room_for_numbers(plane: Plane) -> bool:
    if plane.y.name == "start":
        return len(plane.x) <= FEW_VALUES
    return max(len(plane.x), len(plane.y)) <= 4


def _print_R0(ax: Axes, plane: Plane, outcome: Integers) -> Keys:
    values = plane.read("R0")
    longest = max(len(wording.reproduction_number(R0, plain=True)) for R0 in values.flat)
    named = len(plane.x) * (longest + 5) < (56 if plane.y.name == "start" else 30)
    marked = (plane.read("verdict") != plane.view.verdict_code("agrees")).any()
    for (row, column), R0 in np.ndenumerate(values):
        if (code := Outcome(outcome.item(row, column))) == Outcome.PENDING:
            continue
        colour = OUTCOME_COLOURS[code]
        ax.annotate(
            wording.R0_equals(R0) if named else wording.reproduction_number(R0),
            (column, row),
            xytext=(0, -10 if marked else 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8.5,
            color=style.ink_on(colour),
            bbox={"facecolor": colour, "linewidth": 0, "pad": 0.4},
            zorder=3.5,
        )
    return [] if named else [style.key(f"numbers: {wording.R0}", linestyle="none")]


def _R0_range(ax: Axes, plane: Plane) -> None:
    """For a plane of one colour that the line R0 = 1 misses: how far from it the plane lies."""
    R0 = plane.read("R0")
    if (R0 := R0[~np.isnan(R0)]).size:
        low, high = (wording.reproduction_number(end) for end in (R0.min(), R0.max()))
        style.note(ax, f"{wording.R0} " + (f"= {low}" if low == high else f"from {low} to {high}"))


def _R0_scale(ax: Axes, plane: Plane) -> None:
    """R0 along the top of a diagram of one axis: at round values, if it only rises or falls."""
    x, columns = plane.x, plane.coarse(cells.MOST_CELLS)[1]
    at, R0 = x.positions[columns], plane.read("R0", columns=columns)[0]
    steps = np.diff(R0) if np.isfinite(R0).all() else np.zeros(1)
    if x.spacing != "steps" and ((steps > 0).all() or (steps < 0).all()):
        ticks, rising = round_values(R0.min(), R0.max(), x.spacing == "log"), np.argsort(R0)
        at, R0 = np.interp(ticks, R0[rising], at[rising]), ticks
    else:
        at, R0 = (values[spread(len(values), 6)] for values in (at, R0))
    # Where R0 changes quickly, its labels would run into each other.
    shares, apart = x.fractions(at), [0]
    for index in range(1, len(at)):
        if abs(shares[index] - shares[apart[-1]]) > 0.1:
            apart.append(index)
    top = ax.secondary_xaxis("top")
    top.set_xticks(at[apart], [wording.reproduction_number(round(R0[i], 12)) for i in apart])
    top.minorticks_off()
    top.set_xlabel(wording.R0)
