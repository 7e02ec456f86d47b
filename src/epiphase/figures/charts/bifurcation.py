"""The bifurcation diagram: equilibria by root finding, with the simulated limits on top."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from epiphase.base.arrays import Floats, Integers
from epiphase.base.outcomes import MOVING, OPEN, Outcome
from epiphase.figures import cells, style, wording
from epiphase.figures.axis import PlotAxis, spread
from epiphase.figures.charts.scatter import against_R0, plot_runs, prevalence_axis
from epiphase.figures.page import Keys, Page, Panel, lines_of
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.reader import Where
from epiphase.figures.view import View, thinned

#: Fewer values than this make no curve.
FEWEST_VALUES = 4
MOST_VALUES = 500
MOST_MARKERS = 45
#: Lines of the grid among which the most eventful is chosen.
CANDIDATE_LINES = 25
#: A grid point whose R0 is this near 1 is on the threshold, whichever way it was rounded.
AT_THRESHOLD = 1e-9

STABLE: style.Look = {"color": style.INK, "linewidth": 1.3}
UNSTABLE: style.Look = {"color": style.INK, "linewidth": 1.0, "linestyle": (0, (3.5, 2))}
UNKNOWN: style.Look = {"color": style.GREY, "linewidth": 0.8}


@dataclass(frozen=True)
class _Branch:
    """An equilibrium along the axis: its prevalence (NaN where absent) and leading eigenvalue."""

    x: Floats
    prevalence: Floats
    growth: Floats

    def joined(self, index: int, after: bool, x: float, prevalence: float) -> _Branch:
        """The branch carried on from one of its ends to a point between grid values."""
        at = index + after
        return _Branch(
            np.insert(self.x, at, x),
            np.insert(self.prevalence, at, prevalence),
            np.insert(self.growth, at, self.growth[index]),
        )

    def turned(self, index: int, x: float) -> _Branch:
        """The branch with its change of stability, if it has one after `index`, placed at `x`."""
        if not self.growth[index] * self.growth[index + 1] < 0:
            return self
        turned = self.joined(index, True, x, self.prevalence[index])
        turned.growth[index + 1] = 0
        return turned


def bifurcation(view: View) -> Page | None:
    if not (line := _chosen_line(view)):
        return None
    along, fixed = line
    caption = (
        "Equilibria found by root finding, solid where stable and dashed where unstable, and the "
        "long-run prevalence of the simulations (markers). Other equilibria may exist."
    )
    if view.suspect(fixed, [along.name]).any():
        caption += " R₀ is suspect at the question marks, so nothing is said of the bifurcation."
    elif "bifurcation" in view:
        names = view.flag_names("bifurcation")
        codes = np.unique(view.read("bifurcation", fixed, [along.name]))
        if len(kinds := {names[code] for code in codes} & {"forward", "backward"}) == 1:
            caption += f" The bifurcation at R₀ = 1 is {kinds.pop()}."
    panel = Panel(lambda ax: _draw(ax, view, along, fixed), lines_of(view.settings_at(fixed), 60))
    return Page([panel], caption, aspect=0.68)


def infected_share(view: View) -> Page | None:
    """Return the infected share against R0, and along the axis of the bifurcation diagram."""
    if "infected_share" not in view:
        return None
    panels = []
    if panel := against_R0(view, "infected_share", _share_axis):
        panels.append(panel)
    if line := _chosen_line(view):
        along, fixed = line
        shown = _marked(along.positions)
        where: Where = {**fixed, along.name: shown, "start": view.starts}
        share = view.read("infected_share", where, [along.name, "start"])

        def draw(ax: Axes) -> Keys:
            x = along.positions[shown, None].repeat(len(view.starts), axis=1)
            keys = plot_runs(ax, x, share, view.read("outcome", where, [along.name, "start"]))
            suspect = view.suspect(where, [along.name, "start"])
            keys += cells.mark_suspect(ax, x[suspect], share[suspect])
            along.apply(ax, "x", margin=True)
            return keys + _share_axis(ax)

        if np.isfinite(share).any():
            panels.append(Panel(draw, lines_of(view.settings_at(fixed))))
    caption = (
        "The long-run share of the population that is infected. Unlike prevalence, it has a limit "
        "where the population grows or shrinks for ever."
    )
    return Page(panels, caption, columns=2) if panels else None


def _share_axis(ax: Axes, *_: object) -> Keys:
    highest = ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1
    ax.set(ylabel="long-run infected share", ylim=(-0.04 * highest, 1.05 * highest))
    return []


def _chosen_line(view: View) -> tuple[PlotAxis, dict[str, int]] | None:
    """Return the axis along which the diagram runs, and where the others are held."""
    axes = [] if view.is_sample else _candidates(view)
    if not axes:
        return None
    lines = [_eventful_line(view, axis) for axis in axes]
    # The diagram's own x is kept unless the other axis meets more kinds of behaviour.
    along, (fixed, _) = max(zip(axes, lines, strict=True), key=lambda pair: pair[1][1])
    return along, fixed


def _candidates(view: View) -> list[PlotAxis]:
    """The axes along which the diagram could run, within what the settings ask for."""
    curves = [a for a in view.axes if a.numeric and len(a) >= FEWEST_VALUES]
    chosen = [axis for axis in curves if axis.parameter == view.settings.x]
    free = [
        axis for axis in view.plane_axes if axis and axis in curves and axis.name not in view.held
    ]
    return chosen or free or curves[:1]


def _eventful_line(view: View, along: PlotAxis) -> tuple[dict[str, int], int]:
    """Where to hold the other axes so that the line meets the most behaviours, and how many."""
    held = {name: index for name, index in view.held.items() if name != along.name}
    free = {name: view.size(name) for name in view.dimensions if name not in (*held, along.name)}
    lines = thinned(free, CANDIDATE_LINES)
    where: Where = {**held, **lines, along.name: spread(len(along), 100), "start": view.starts}
    order = [*lines, along.name, "start"]
    outcome = view.read("outcome", where, order).astype(np.int64)
    kinds = outcome * len(Outcome) + view.read("predicted", where, order)
    # Runs without an outcome would only leave gaps, and a suspect R0 is no event.
    decided = ~np.isin(outcome, OPEN) & ~view.suspect(where, order)
    # The logarithm favours a line that gives each behaviour some room.
    counts = [((kinds == kind) & decided).sum(axis=(-2, -1)) for kind in np.unique(kinds)]
    score = np.log1p(counts).sum(axis=0)
    best = np.argwhere(score >= 0.98 * score.max())
    chosen = best[len(best) // 2]
    fixed = {name: int(lines[name][index]) for name, index in zip(lines, chosen, strict=True)}
    return held | fixed, sum(bool(count[tuple(chosen)]) for count in counts)


def _draw(ax: Axes, view: View, along: PlotAxis, fixed: dict[str, int]) -> Keys:
    shown = spread(len(along), MOST_VALUES)
    where: Where = {**fixed, along.name: shown}
    x = along.positions[shown]
    crossings = _crossings(x, view.read("R0", where, [along.name]))
    keys = _observed(ax, view, along, where, x)
    # Branches are joined at R0 = 1 only if R0 can be trusted.
    trusted = not view.suspect(fixed, [along.name]).any()
    for branch in _branches(view, along, where, x, crossings if trusted else {}):
        keys += _plot_branch(ax, branch)
    look: style.Look = {"color": style.GREY, "linewidth": 0.7, "linestyle": (0, (1, 1.5))}
    for at in crossings.values():
        ax.axvline(at, **look)
        keys.append(style.key(f"{wording.R0} = 1", **look))
    along.apply(ax, "x", margin=True)
    marked = _marked(x)
    runs: Where = {**where, along.name: shown[marked], "start": view.starts}
    outcome = view.read("outcome", runs, ["start", along.name])
    return keys + prevalence_axis(ax, np.broadcast_to(x[marked], outcome.shape), outcome)


def _marked(x: Floats) -> Integers:
    return np.arange(0, len(x), -(-len(x) // MOST_MARKERS))


def _crossings(x: Floats, R0: Floats) -> dict[int, float]:
    """The position at which R0 passes 1, for each interval of the grid in which it does."""
    above = R0 > 1 + AT_THRESHOLD
    changes = (above[:-1] != above[1:]) & np.isfinite(R0[:-1] + R0[1:])
    return {
        int(i): float(x[i] + (x[i + 1] - x[i]) * (1 - R0[i]) / (R0[i + 1] - R0[i]))
        for i in np.flatnonzero(changes)
    }


def _branches(
    view: View, along: PlotAxis, where: Where, x: Floats, crossings: dict[int, float]
) -> list[_Branch]:
    found = {
        name: _Branch(
            x,
            view.read_prevalence(f"{name}_state", where, [along.name]),
            view.read(f"{name}_eigenvalue", where, [along.name]),
        )
        for name in ("disease_free", "endemic", "saddle")
        if f"{name}_state" in view and f"{name}_eigenvalue" in view
    }
    folds = _folds(found["endemic"], found["saddle"]) if "saddle" in found else []
    backward = np.zeros(len(x), dtype=bool)
    if "bifurcation" in view:
        code = view.code("bifurcation", "backward")
        backward = view.read("bifurcation", where, [along.name]) == code
    for index, at in sorted(crossings.items(), reverse=True):
        # One branch leaves the disease-free state at R0 = 1: if that is backwards, the saddle.
        name = "saddle" if backward[index : index + 2].any() else "endemic"
        if name in found:
            found[name] = _rooted(found[name], index, at)
        # Below the threshold the leading eigenvalue is often a slow one of births and deaths, so
        # interpolating it would misplace the change.
        if "disease_free" in found:
            found["disease_free"] = found["disease_free"].turned(index, at)
    return [*found.values(), *folds]


def _rooted(branch: _Branch, index: int, at: float) -> _Branch:
    """The branch carried down to no infection at `at`, if it ends beside that."""
    # A threshold on a grid point belongs to the intervals on both sides of it.
    slack = 1e-6 * (branch.x[index + 1] - branch.x[index])
    for first in range(max(index - 1, 0), min(index + 2, len(branch.x) - 1)):
        present = np.isfinite(branch.prevalence[first : first + 2])
        if present.sum() == 1 and branch.x[first] - slack <= at <= branch.x[first + 1] + slack:
            return branch.joined(first + present[1], present[0], at, 0.0)
    return branch


def _folds(upper: _Branch, lower: _Branch) -> list[_Branch]:
    """Where two branches end together, the parabola that joins them.

    Near a fold the square of their distance falls linearly, which places its tip.
    """
    gap = upper.prevalence - lower.prevalence
    absent = np.isnan(upper.prevalence)
    folds = []
    for end in np.flatnonzero(np.isfinite(gap[1:-1])) + 1:
        for outer, inner in ((end - 1, end + 1), (end + 1, end - 1)):
            if not (absent[outer] and abs(gap[inner]) > abs(gap[end])):
                continue
            steps = min(gap[end] ** 2 / (gap[inner] ** 2 - gap[end] ** 2), 1)
            height = np.linspace(-1, 1, 21)
            x = upper.x[end] + (upper.x[outer] - upper.x[end]) * steps * (1 - height**2)
            growth = np.interp(height, [-1, 1], [np.sign(b.growth[end]) for b in (lower, upper)])
            folds.append(_Branch(x, lower.prevalence[end] + gap[end] * (height + 1) / 2, growth))
    return folds


def _plot_branch(ax: Axes, branch: _Branch) -> Keys:
    x, y, growth = branch.x, branch.prevalence, branch.growth
    # A point where the eigenvalue passes zero lets the solid and the dashed part meet.
    changes = np.flatnonzero((growth[:-1] * growth[1:] < 0) & np.isfinite(growth[:-1] + growth[1:]))
    share = growth[changes] / (growth[changes] - growth[changes + 1])
    x, y = (np.insert(v, changes + 1, v[changes] + share * np.diff(v)[changes]) for v in (x, y))
    growth = np.insert(growth, changes + 1, 0.0)
    keys: Keys = []
    for label, on, look in (
        ("stable equilibrium", growth <= 0, STABLE),
        ("unstable equilibrium", growth >= 0, UNSTABLE),
        ("equilibrium, stability not computed", np.isnan(growth), UNKNOWN),
    ):
        if (on & np.isfinite(y) & (growth != 0)).any():
            ax.plot(x, np.where(on, y, np.nan), zorder=2.5, **look)
            keys.append(style.key(label, **look))
    return keys


def _observed(ax: Axes, view: View, along: PlotAxis, where: Where, x: Floats) -> Keys:
    def read(name: str) -> Floats:
        return view.read(name, {**where, "start": view.starts}, [along.name, "start"])

    outcome = read("outcome").astype(np.int64)
    marked = _marked(x)
    across = x[marked, None].repeat(outcome.shape[1], axis=1)
    keys = plot_runs(ax, across, read("prevalence")[marked], outcome[marked], size=3.4)
    suspect = np.flatnonzero(view.suspect(where, [along.name]))
    # The first is signed even if it falls between two markers.
    signed = np.union1d(np.intersect1d(marked, suspect), suspect[:1])
    heights = np.nan_to_num(read("prevalence")[signed])
    keys += cells.mark_suspect(ax, x[signed].repeat(outcome.shape[1]), heights.ravel())
    for code in MOVING:
        if not (on := outcome == code).any():
            continue
        colour = OUTCOME_COLOURS[code]
        low = np.where(on, read("prevalence_min"), np.inf).min(axis=1)
        high = np.where(on, read("prevalence_max"), -np.inf).max(axis=1)
        some = on.any(axis=1)
        look: style.Look = {"color": colour, "linewidth": 0.8}
        if along.spacing == "steps":
            ax.vlines(x[some], low[some], high[some], **look)
        else:
            ax.fill_between(x, low, high, some, color=colour, alpha=0.15, linewidth=0)
            ax.plot(x, np.where(some, [low, high], np.nan).T, **look)
        keys.append(style.key(f"range, {wording.outcome_words(code)}", **look))
    return keys
