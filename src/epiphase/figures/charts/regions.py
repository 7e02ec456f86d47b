"""Other partitions of the plane: what persists, and where a sufficient condition holds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from epiphase.base.arrays import Booleans, Integers
from epiphase.base.outcomes import Outcome
from epiphase.figures import cells, style, wording
from epiphase.figures.charts import phase
from epiphase.figures.page import Keys, Page, Panel, lines_of
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.plane import Plane, planes
from epiphase.figures.reader import MOST_VALUES
from epiphase.figures.view import PERSISTENT, View

#: An infected compartment with less than this share of the prevalence has been excluded.
#: It is far below what a surviving strain has one grid step from its own threshold.
EXCLUDED_SHARE = 1e-9
#: Oranges and browns, since all of these are kinds of persistence; they too differ in grey.
SURVIVOR_COLOURS = ("#f6c177", "#d9722b", "#7a3b12", "#b08bbb", "#3f6b4a", "#2b2b5e")
OTHER_COLOUR = "#8f8f8f"
#: Sets of more members than this are named by their size.
MOST_NAMED = 3

#: The persisting members of each cell, and the rows and columns of those cells.
_Members = tuple[Booleans, tuple[Integers, Integers]]


def surviving_compartments(view: View) -> Page | None:
    """Which infected compartments persist: the exclusion of one strain by another."""
    if len(view.infected) < 2 or view.size("compartment") < 2:
        return None
    infected = view.infected_indices

    def members(plane: Plane) -> _Members:
        kept = _affordable(plane, len(infected) * view.size("group"))
        where = {**plane.where(*kept), "compartment": infected}
        amounts = view.read_total("limit", where, [plane.y.name, plane.x.name, "compartment"])
        return amounts > EXCLUDED_SHARE * amounts.sum(axis=-1, keepdims=True), kept

    names = [wording.symbol(view.compartments[index]) for index in infected]
    return _survivors(view, members, names, "infected compartments")


def surviving_groups(view: View) -> Page | None:
    if view.size("group") < 2:
        return None

    def members(plane: Plane) -> _Members:
        kept = _affordable(plane, view.size("group"))
        return plane.read("persists", *kept, ["group"]).astype(bool), kept

    return _survivors(view, members, list(map(wording.group, view.labels("group"))), "groups")


def _by_members(view: View, present: Booleans) -> list[str]:
    """Such as ["strain 2"], if these groups are all those with some members of one index set."""
    grouping = view.grouping
    if grouping is None or len(grouping.indices.blocks) > 1 or len(present) != grouping.count:
        return []
    for name, positions in grouping.positions.items():
        chosen = np.unique(positions[present])
        if np.array_equal(np.isin(positions, chosen), present):
            return [wording.group(view.cells_over((name,))[1][place]) for place in chosen]
    return []


def _affordable(plane: Plane, values_a_cell: int) -> tuple[Integers, Integers]:
    return plane.coarse(min(math.isqrt(MOST_VALUES // values_a_cell), cells.MOST_CELLS // 2))


def _survivors(
    view: View, members: Callable[[Plane], _Members], names: Sequence[str], noun: str
) -> Page | None:
    if view.is_sample:
        return None
    facets = planes(view)
    found = {plane: _name_cells(plane, members, names, noun) for f in facets for plane in f}
    kinds = sorted({str(kind) for labels, _ in found.values() for kind in np.unique(labels)})
    colours = {
        wording.outcome_words(code): colour
        for code, colour in OUTCOME_COLOURS.items()
        if code not in PERSISTENT
    }
    everyone = _everyone(names, noun)
    sets = sorted((k for k in kinds if k not in colours), key=lambda k: (k == everyone, len(k), k))
    if sets in ([], [everyone]):
        return None
    colours |= dict(zip(sets, SURVIVOR_COLOURS, strict=False))

    def draw(ax: Axes, plane: Plane) -> Keys:
        labels, kept = found[plane]
        cells.frame(ax, plane)
        keys: Keys = []
        shown = np.where(np.isin(labels, list(colours)), labels, "other")
        for kind, colour in {**colours, "other": OTHER_COLOUR}.items():
            if (mask := shown == kind).any():
                cells.region(ax, plane, mask, kept, color=colour, linewidth=0.2, zorder=1)
                keys.append(style.swatch(colour, kind))
        return keys + cells.threshold(ax, plane)

    def same(one: Plane, other: Plane) -> bool:
        return np.array_equal(found[one][0], found[other][0])

    return cells.plane_page(facets, draw, same, f"The {noun} in which infection persists.")


def _everyone(names: Sequence[str], noun: str) -> str:
    return " and ".join(names) if len(names) == 2 else f"all {noun}"


def _name_cells(
    plane: Plane, members: Callable[[Plane], _Members], names: Sequence[str], noun: str
) -> tuple[np.ndarray, tuple[Integers, Integers]]:
    """What each cell shows, in words: the members that persist, or else the outcome."""
    present, kept = members(plane)
    outcome = plane.read("outcome", *kept)
    labels = np.array([wording.outcome_words(code) for code in Outcome], dtype=object)[outcome]
    persistent = np.isin(outcome, PERSISTENT)
    labels[persistent] = _everyone(names, noun)
    some = persistent & ~present.all(axis=-1)
    sets, inverse = np.unique(present[some], axis=0, return_inverse=True)
    words = []
    for row in sets:
        own = _by_members(plane.view, row) if noun == "groups" else []
        own = own or [names[i] for i in np.flatnonzero(row).tolist()]
        few = 0 < len(own) <= MOST_NAMED
        words.append(" and ".join(own) + " only" if few else f"{row.sum()} of {len(names)} {noun}")
    labels[some] = np.array(words, dtype=object)[inverse.ravel()]
    return labels, kept


def conditions(view: View) -> Page | None:
    """Each sufficient condition that fails somewhere, against the observed outcome."""
    if view.is_sample:
        return None
    facets = planes(view)
    plane = facets[len(facets) // 2][0]
    names = view.family("condition_")
    panels = [
        Panel(
            partial(_draw_condition, plane=plane, name=name),
            lines_of(view.settings_at(plane.fixed)),
        )
        for name in names
        if (plane.read(name, *plane.coarse(cells.MOST_CELLS)) <= 0).any()
    ]
    if not panels or plane.y.name == "start":
        return None
    caption = (
        "The observed outcome, hatched where a sufficient condition of the model's theorem fails. "
        "Simulation is the only evidence there."
    )
    return Page(panels, caption, columns=2, aspect=0.8)


def _draw_condition(ax: Axes, plane: Plane, name: str) -> Keys:
    keys = phase.paint_outcomes(ax, plane, plane.read("outcome")) + cells.threshold(ax, plane)
    words = wording.hypothesis(name.removeprefix("condition_"))
    return keys + phase.hatch(ax, plane, plane.read(name) <= 0, f"condition “{words}” fails")
