"""The phase diagram: what was observed, against what R0 and the theorems say."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from epiphase.arrays import Booleans, Floats, Integers
from epiphase.figures import cells, style, wording
from epiphase.figures.axis import FEW_VALUES, spread
from epiphase.figures.page import Keys, Page
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.sheet import Sheet, any_nearby, scattered, sheets
from epiphase.figures.view import View
from epiphase.outcomes import Outcome

#: Marks along a side of a panel: more would hide the colour beneath them.
MOST_MARKS = 30
MOST_BOUNDARY_POINTS = 160
#: Outcomes that must show even where one cell in a million has them.
TROUBLE = (Outcome.UNDECIDED, Outcome.FAILED)

DIFFERS_LABEL = f"differs from {wording.R0}'s prediction"
CONTRADICTS_LABEL = "contradicts a theorem"
UNCOVERED_LABEL = "no theorem applies"
DIFFERS: dict[str, Any] = {"linestyle": "none", "marker": "x", "markeredgewidth": 0.6}
CONTRADICTS: dict[str, Any] = {
    "linestyle": "none",
    "marker": "*",
    "markersize": 9,
    "markerfacecolor": style.ALARM,
    "markeredgecolor": "white",
    "markeredgewidth": 0.5,
}
HATCH: dict[str, Any] = {
    "facecolor": "none",
    "edgecolor": "#00000059",
    "hatch": "///",
    "linewidth": 0,
}
MULTISTABLE: dict[str, Any] = {
    "facecolor": "none",
    "edgecolor": "#6a1b9a",
    "linewidth": 1.1,
    "linestyle": (0, (2.5, 1.2)),
}
BOUNDARY: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 2.6,
    "markerfacecolor": "white",
    "markeredgecolor": style.INK,
    "markeredgewidth": 0.5,
}


def alarm(view: View) -> str:
    count = view.contradictions
    verb = "contradicts" if count == 1 else "contradict"
    return f"{wording.counted(count, 'run')} {verb} a theorem" if count else ""


def phase_diagram(view: View) -> Page:
    caption = (
        "The outcome observed in each simulation (colour), and the threshold R₀ = 1, which is "
        "computed apart from it. Crosses mark outcomes that differ from the prediction of R₀, "
        "and hatching the runs that no theorem covers."
    )
    return cells.sheet_page(sheets(view), _draw, _same, caption, alarm(view))


def _same(one: Sheet, other: Sheet) -> bool:
    names = ("outcome", "verdict", "theorem_applies")
    return all(np.array_equal(one.read(name), other.read(name)) for name in names)


def _draw(ax: Axes, sheet: Sheet) -> Keys:
    outcome = sheet.read("outcome")
    solved = outcome != Outcome.PENDING
    keys = paint_outcomes(ax, sheet, outcome)
    keys += cells.threshold(ax, sheet)
    keys += _boundary(ax, sheet)
    keys += _verdicts(ax, sheet, outcome)
    keys += _multistable(ax, sheet)
    keys += hatch(ax, sheet, ~sheet.read("theorem_applies").astype(bool) & solved, UNCOVERED_LABEL)
    if _has_room_for_numbers(sheet):
        _print_R0(ax, sheet, outcome)
    elif sheet.y.name == "start":
        _R0_scale(ax, sheet)
    return keys


def paint_outcomes(ax: Axes, sheet: Sheet, outcome: Integers) -> Keys:
    cells.frame(ax, sheet)
    kept = sheet.coarse(cells.MOST_CELLS)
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
            cells.region(ax, sheet, shown, kept, color=colour, linewidth=0.2, zorder=1)
        if code in TROUBLE and max(mask.shape) > 3 * MOST_MARKS:
            ax.plot(*_marks(sheet, mask)[:2], zorder=6, **style.outcome_marks(code, 3.5))
    return keys


def hatch(ax: Axes, sheet: Sheet, mask: Booleans, label: str) -> Keys:
    if not mask.any():
        return []
    kept = sheet.coarse(cells.MOST_CELLS)
    cells.region(ax, sheet, any_nearby(mask, *kept), kept, zorder=3, **HATCH)
    return [Patch(label=label, **{**HATCH, "linewidth": 0.4, "hatch": "/////"})]


def _multistable(ax: Axes, sheet: Sheet) -> Keys:
    mask = sheet.read("multistable").astype(bool)
    if not mask.any():
        return []
    kept = sheet.coarse(cells.MOST_CELLS)
    cells.region(ax, sheet, any_nearby(mask, *kept), kept, zorder=4, **MULTISTABLE)
    return [Patch(label="multistable", **MULTISTABLE)]


def _marks(sheet: Sheet, mask: Booleans) -> tuple[Floats, Floats, tuple[Integers, Integers]]:
    rows, columns = scattered(mask, MOST_MARKS)
    return sheet.x.positions[columns], sheet.y.positions[rows], (rows, columns)


def _verdicts(ax: Axes, sheet: Sheet, outcome: Integers) -> Keys:
    verdict = sheet.read("verdict")
    keys: Keys = []
    differs = verdict == sheet.view.verdict_code("differs_outside_hypotheses")
    if differs.any():
        x, y, marked = _marks(sheet, differs)
        size = 5 if max(differs.shape) <= 2 * FEW_VALUES else 2.6
        for code in np.unique(outcome[marked]):
            on = outcome[marked] == code
            ink = style.ink_on(OUTCOME_COLOURS[Outcome(code)])
            ax.plot(x[on], y[on], color=ink, markersize=size, zorder=6, **DIFFERS)
        keys.append(style.key(DIFFERS_LABEL, color=style.INK, markersize=4, **DIFFERS))
    contradicts = verdict == sheet.view.verdict_code("contradicts_theorem")
    if contradicts.any():
        ax.plot(*_marks(sheet, contradicts)[:2], zorder=8, clip_on=False, **CONTRADICTS)
        keys.append(style.key(CONTRADICTS_LABEL, **CONTRADICTS))
    return keys


def _boundary(ax: Axes, sheet: Sheet) -> Keys:
    """The points at which refinement found the outcome to change."""
    found = []
    for axis in (sheet.x, sheet.y):
        if f"boundary_{axis.name}" not in sheet.view:
            continue
        values = sheet.read(f"boundary_{axis.name}")
        rows, columns = np.nonzero(np.isfinite(values))
        exact = axis.place(values[rows, columns])
        x, y = sheet.x.positions[columns], sheet.y.positions[rows]
        found.append(np.array([exact, y] if axis is sheet.x else [x, exact]))
    points = np.concatenate([np.empty((2, 0)), *found], axis=1)
    if not points.size:
        return []
    ax.plot(*points[:, spread(points.shape[1], MOST_BOUNDARY_POINTS)], zorder=7, **BOUNDARY)
    return [style.key("observed boundary", **BOUNDARY)]


def _has_room_for_numbers(sheet: Sheet) -> bool:
    if sheet.y.name == "start":
        return len(sheet.x) <= FEW_VALUES
    return max(len(sheet.x), len(sheet.y)) <= 4


def _print_R0(ax: Axes, sheet: Sheet, outcome: Integers) -> None:
    name = f"{wording.R0} = " if len(sheet.x) <= 2 or sheet.y.name == "start" else ""
    for (row, column), R0 in np.ndenumerate(sheet.read("R0")):
        if outcome[row, column] == Outcome.PENDING:
            continue
        colour = OUTCOME_COLOURS[Outcome(outcome[row, column])]
        text = wording.reproduction_number(R0)
        ax.annotate(
            name + text if len(sheet.x) * (len(text) + 5) < 64 else text,
            (column, row),
            xytext=(0, -5),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=7.5,
            color=style.ink_on(colour),
            bbox={"facecolor": colour, "linewidth": 0, "pad": 0.4},
            zorder=3.5,
        )


def _R0_scale(ax: Axes, sheet: Sheet) -> None:
    """R0 along the top of a diagram of one axis."""
    columns = spread(len(sheet.x), 6)
    R0 = sheet.read("R0", columns=columns)[0]
    top = ax.secondary_xaxis("top")
    top.set_xticks(sheet.x.positions[columns], [wording.reproduction_number(value) for value in R0])
    top.minorticks_off()
    top.set_xlabel(wording.R0)
