"""Who carries the infection in the long run."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from epiphase.base.arrays import Integers
from epiphase.base.outcomes import Outcome
from epiphase.figures import style, wording
from epiphase.figures.page import Keys, Page, Panel, lines_of
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.reader import Where
from epiphase.figures.view import PERSISTENT, Run, View

#: The trajectories already show the limits of fewer groups than this.
FEWEST_GROUPS = 4
MOST_MARKERS = 100


def by_group(view: View) -> Page | None:
    if view.size("group") < FEWEST_GROUPS or view.typical.outcome not in PERSISTENT:
        return None
    run = view.typical
    title = lines_of([*view.settings_besides_R0(run.point), run.R0_words], 60)
    names = " + ".join(view.compartments[place] for place in _in_groups(view))
    caption = (
        f"Long-run prevalence ({names}) in each group, from the start "
        f"“{view.labels('start')[run.start]}”."
    )
    return Page([Panel(partial(_draw, view=view, run=run), title)], caption, aspect=0.62)


def _in_groups(view: View) -> Integers:
    """The infected compartments, less any that all groups share."""
    own = [place for place in view.infected_indices if not view.is_shared(view.compartments[place])]
    return np.array(own) if own else view.infected_indices


def _draw(ax: Axes, view: View, run: Run) -> Keys:
    infected = _in_groups(view)
    sets = {view.sets_of(view.compartments[place]) for place in infected}
    places, groups = view.group_axis(sets.pop() if len(sets) == 1 else None)

    def read(name: str) -> np.ndarray:
        where: Where = {**run.point, "start": run.start, "compartment": infected}
        return view.read(name, where, ["group", "compartment"]).sum(axis=1)[places]

    colour = OUTCOME_COLOURS[Outcome(run.outcome)]
    groups.bars(ax, read("limit"), colour)
    keys: Keys = [style.swatch(colour, f"observed, {wording.outcome_words(run.outcome)}")]
    if "endemic_state" in view and np.isfinite(equilibrium := read("endemic_state")).all():
        look: style.Look = {"color": style.INK, "linewidth": 0.7}
        if len(groups) <= MOST_MARKERS:
            look |= {"linestyle": "none", "marker": "o", "markersize": 1.5 + 12 / len(groups)}
        ax.plot(groups.positions, equilibrium, **look)
        keys.append(style.key("equilibrium by root finding", **look))
    ax.set(ylabel="long-run prevalence", ylim=(0, None))
    return keys
