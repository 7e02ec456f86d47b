"""The data of the report's interactive phase diagram, thinned to keep the page small."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.base.outcomes import Outcome
from epiphase.figures import wording
from epiphase.figures.axis import MOST_TICKS, PlotAxis, round_values, spread
from epiphase.figures.cells import MOST_CELLS
from epiphase.figures.charts.scatter import notable_samples, sample_threshold
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.plane import Plane, coarse_edges, level_lines, planes
from epiphase.figures.reader import Where
from epiphase.figures.view import View
from epiphase.model.expr.typeset import symbol_text

#: Runs in all diagrams together, and cells along a side: smaller cells are hard to point at.
MOST_RUNS = 6000
MOST_SIDE = 64
#: Values of all trajectories together, at two bytes each.
MOST_SAMPLES = 1_200_000
FEWEST_TIMES, MOST_TIMES = 50, 500
MOST_SERIES = 4
#: A trajectory is stored in this many levels of its own range; the next marks a missing value.
LEVELS = 65534

_FLAGS = ("outcome", "reason", "predicted", "verdict", "failed_hypothesis", "start_note", "R0_note")


@dataclass(frozen=True)
class _Diagram:
    """Runs to show: those of `where`, flattened in `order`, each with a box in the unit square."""

    title: str
    x: PlotAxis
    y: PlotAxis
    where: Where
    order: Sequence[str]
    boxes: Floats
    threshold: Sequence[Floats]


@dataclass(frozen=True)
class _Series:
    """One line of the trajectory plot: a variable, summed over some groups."""

    name: str
    variable: str
    groups: Integers


def explorer_data(view: View) -> dict[str, Any]:
    if view.is_sample:
        diagrams = [_sample_diagram(view, int(start)) for start in view.starts]
    else:
        found = [plane for facet in planes(view) for plane in facet]
        side = min(math.isqrt(MOST_RUNS // len(found)), MOST_SIDE)
        diagrams = [_grid_diagram(plane, side) for plane in found]
    series, value_label = _series(view)
    affordable = MOST_SAMPLES // (sum(len(d.boxes) for d in diagrams) * max(len(series), 1))
    times = spread(view.size("time"), min(max(affordable, FEWEST_TIMES), MOST_TIMES))
    return {
        "colours": [OUTCOME_COLOURS[code] for code in Outcome],
        "words": {name: _flag_words(view, name) for name in _FLAGS if name in view},
        "thinned": any(_is_thinned(view, diagram) for diagram in diagrams),
        "points": view.is_sample,
        "series": [each.name for each in series],
        "valueLabel": value_label,
        "times": view.cube["time"].values[times].tolist() if series else [],
        "timeLabel": wording.quantity("t", "time", view.time_unit, plain=True),
        "levels": LEVELS,
        "diagrams": [_describe(view, d, series, times) for d in diagrams],
    }


def _series(view: View) -> tuple[list[_Series], str]:
    """The lines to plot, by group if there is room, and the label of their axis."""
    variables = {symbol_text(name): stored for name, stored in view.trajectory_variables.items()}
    kept = {stored: view.groups_of(name) for name, stored in view.trajectory_variables.items()}
    labels = {stored: view.labels_of(name) for name, stored in view.trajectory_variables.items()}
    groups, several = view.labels("group"), len(variables) > 1
    label = f"compartment{'s' * several} {', '.join(list(variables)[:MOST_SERIES])}"
    if len(groups) == 1 or sum(map(len, kept.values())) > MOST_SERIES:
        totals = [_Series(name, each, np.arange(len(groups))) for name, each in variables.items()]
        return totals[:MOST_SERIES], label + ", all groups" * (len(groups) > 1)
    return [
        _Series(
            f"{name}, " * several + wording.group(own, plain=True) if len(kept[each]) > 1 else name,
            each,
            np.array([index]),
        )
        for name, each in variables.items()
        for index, own in zip(kept[each], labels[each], strict=True)
    ], label


def _flag_words(view: View, name: str) -> dict[int, str]:
    return {code: wording.flag_words(flag) for code, flag in view.flag_names(name).items()}


def _is_thinned(view: View, diagram: _Diagram) -> bool:
    swept = [name for name in diagram.order if name in view.dimensions]
    return any(np.size(diagram.where[name]) < view.size(name) for name in swept)


def _start_title(view: View, where: Where) -> str:
    return f"start: {view.labels('start')[int(where['start'])]}"


def _grid_diagram(plane: Plane, side: int) -> _Diagram:
    view = plane.view
    rows, columns = plane.coarse(side)
    left_right = plane.x.fractions(coarse_edges(plane.x, columns))
    down_up = plane.y.fractions(coarse_edges(plane.y, rows))
    row, column = (index.ravel() for index in np.indices((len(rows), len(columns))))
    boxes = np.column_stack(
        [left_right[column], down_up[row], left_right[column + 1], down_up[row + 1]]
    )
    parts = view.settings_at(plane.fixed, plain=True)
    if "start" in plane.fixed:
        parts.append(_start_title(view, plane.fixed))
    where, order = plane.where(rows, columns), [plane.y.name, plane.x.name]
    lines = level_lines(plane, "R0", 1, MOST_CELLS)
    return _Diagram(", ".join(parts), plane.x, plane.y, where, order, boxes, lines)


def _sample_diagram(view: View, start: int) -> _Diagram:
    x, y = view.plane_axes
    x = x or view.axes[0]
    points = notable_samples(view, start)
    where: Where = {"sample": points, "start": start}
    R0 = view.read("R0", where, ["sample"])
    if y is None:
        finite = np.append(R0[np.isfinite(R0)], 1)
        y, up = (
            PlotAxis("R0", "R0", finite, sampled=True),
            np.clip(np.nan_to_num(R0), 0, finite.max()),
        )
        lines = [np.column_stack([x.limits, [1, 1]])]
    else:
        up = y.values[points]
        lines = sample_threshold(x, y, points, R0) if len(view.axes) == 2 else []
    centres = np.column_stack([x.fractions(x.values[points]), y.fractions(up)])
    return _Diagram(_start_title(view, where), x, y, where, ["sample"], np.tile(centres, 2), lines)


def _describe(
    view: View, diagram: _Diagram, series: Sequence[_Series], times: Integers
) -> dict[str, Any]:
    def read(name: str) -> Any:
        return view.read(name, diagram.where, diagram.order).ravel()

    x, y = diagram.x, diagram.y
    lines = [
        np.column_stack([x.fractions(p[:, 0]), y.fractions(p[:, 1])]) for p in diagram.threshold
    ]
    runs = {
        name: read(name).astype(int).tolist() for name in (*_FLAGS, "multistable") if name in view
    }
    runs["R0"] = [_exact_R0(value) for value in read("R0")]
    for name in filter(view.__contains__, ("prevalence", "infected_share", "period")):
        runs[name] = [
            wording.number(value, 5, plain=True) if math.isfinite(value) else ""
            for value in read(name)
        ]
    return {
        "title": diagram.title,
        "x": _ruler(x),
        "y": {**_ruler(y), "downwards": not y.numeric},
        "boxes": diagram.boxes.round(4).tolist(),
        "threshold": [line.round(4).tolist() for line in lines],
        "settings": _settings(view, diagram),
        "runs": runs,
        "trajectories": [_encode(view, diagram, each, times) for each in series],
    }


def _exact_R0(value: float) -> str:
    if abs(value - 1) < 1e-4:
        return wording.reproduction_number(value, plain=True)
    return wording.number(value, 6, plain=True)


def _settings(view: View, diagram: _Diagram) -> list[dict[str, Any]]:
    """For each axis its values as text; run i has the value (i // stride) % their number."""
    lengths = [np.size(diagram.where.get(name, 0)) for name in diagram.order]
    strides = {name: math.prod(lengths[i + 1 :]) for i, name in enumerate(diagram.order)}
    settings = []
    for axis in (*view.axes, view.label_axis("start")):
        dimension = "sample" if axis.sampled else axis.name
        values = axis.values[np.atleast_1d(diagram.where[dimension])]
        texts = [wording.number(v, 8, plain=True) if axis.numeric else str(v) for v in values]
        name = symbol_text(axis.parameter)
        settings.append({"name": name, "values": texts, "stride": strides.get(dimension, 1)})
    return settings


def _ruler(axis: PlotAxis) -> dict[str, Any]:
    low, high = axis.limits
    if axis.spacing == "steps":
        shown = np.arange(0, len(axis), -(-len(axis) // (MOST_TICKS // 2)))
        at, texts = axis.positions[shown], [axis.value_text(int(i), plain=True) for i in shown]
    else:
        at = round_values(low, high, axis.spacing == "log")
        texts = [wording.number(tick, 8, plain=True) for tick in at]
    ticks = list(zip(axis.fractions(at).round(4).tolist(), texts, strict=True))
    return {"label": axis.label(plain=True), "ticks": ticks}


def _encode(view: View, diagram: _Diagram, series: _Series, times: Integers) -> dict[str, Any]:
    """Each run's series, as 16-bit levels between 0 and its greatest value."""
    where: Where = {**diagram.where, "time": times, "group": series.groups}
    order = [*diagram.order, "time"]
    totals = view.read_total(series.variable, where, order).reshape(-1, len(times))
    known = np.isfinite(totals)
    totals = np.where(known, totals, 0)
    low, high = totals.min(axis=1, initial=0), totals.max(axis=1, initial=0)
    shares = (totals - low[:, None]) / np.where(high > low, high - low, 1)[:, None]
    levels = np.where(known, np.round(shares * LEVELS), LEVELS + 1).astype("<u2")
    return {
        "low": [float(f"{value:.6g}") for value in low],
        "high": [float(f"{value:.6g}") for value in high],
        "levels": base64.b64encode(levels.tobytes()).decode("ascii"),
    }
