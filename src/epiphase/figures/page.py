"""A figure as a list of panels, which can go on a page of our own or on a user's axes."""

from __future__ import annotations

import itertools
import re
import string
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from epiphase.base.outcomes import Outcome
from epiphase.figures import style, wording
from epiphase.figures.axis import PowersOfTen

#: The legend entries of what a panel drew.
Keys = list[Artist]
LINE_HEIGHT = 0.17  # inches
#: Characters in a line of a narrow panel's title.
LONGEST_LINE = 36
#: Inches by which a title may be wider than its panel: less than the margin of the page.
OVERHANG = 0.03
#: Inches that the legend needs for a character, and for an entry's sample and gaps.
CHARACTER_WIDTH, ENTRY_WIDTH = 0.053, 0.44


@dataclass(frozen=True)
class Panel:
    draw: Callable[[Axes], Keys]
    title: str = ""


@dataclass(frozen=True)
class Page:
    """Panels in reading order. Sizes are in inches; `alarm` is printed in red above them all."""

    panels: Sequence[Panel]
    caption: str
    columns: int = 3
    panel_width: float = 4.2
    aspect: float = 0.75
    #: All panels have the same axes, so only the outer ones are labelled.
    shared: bool = False
    alarm: str = ""


def lines_of(parts: Sequence[str], longest: int = LONGEST_LINE, most: int = 3) -> str:
    """Phrases joined by commas into a few lines that fit above a narrow panel."""
    lines: list[str] = []
    for part in filter(None, parts):
        if lines and _printed_length(f"{lines[-1]}, {part}") <= longest:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    return "\n".join(lines[:most]) + (", …" if len(lines) > most else "")


def _printed_length(text: str) -> int:
    return len(re.sub(r"[${}_^]", "", re.sub(r"\\[A-Za-z]+", "x", text)))


def _draw(
    panels: Sequence[Panel], axes: Sequence[Axes], lettered: bool
) -> tuple[dict[str, Artist], list[Text]]:
    """The legend's entries by label, outcomes first, and the titles."""
    keys: dict[str, Artist] = {}
    titles = []
    for letter, panel, ax in zip(itertools.cycle(string.ascii_lowercase), panels, axes):
        for entry in panel.draw(ax):
            keys.setdefault(str(entry.get_label()), entry)
        title = f"({letter}) {panel.title}" if lettered else panel.title
        # Left to find a title's height, matplotlib measures the whole panel at each drawing.
        titles.append(ax.set_title(title, loc="left", y=None if ax.child_axes else 1))
    outcomes = [label for label in map(wording.outcome_words, Outcome) if label in keys]
    return {label: keys[label] for label in (*outcomes, *keys)}, titles


def draw_on(page: Page, axes: Sequence[Axes]) -> None:
    """Draw the first panels on a user's axes, one on each, in the user's own style."""
    used = axes[: len(page.panels)]
    keys, _ = _draw(page.panels, used, lettered=False)
    if keys:
        used[-1].legend(keys.values(), keys, fontsize="small")
    if page.alarm:
        box = {"facecolor": "white", "edgecolor": style.ALARM}
        place: style.Look = {"ha": "center", "va": "top", "transform": used[0].transAxes}
        used[0].text(0.5, 0.96, page.alarm, color=style.ALARM, bbox=box, zorder=20, **place)


def compose(page: Page, figure: Figure) -> None:
    """Fill an empty figure, with one legend below the panels, and fix its layout."""
    count = len(page.panels)
    columns = 2 if count == 4 and page.columns == 3 else min(page.columns, count)
    rows = -(-count // columns)
    width = min(columns * page.panel_width, style.PAGE_WIDTH)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    keys, titles = _draw(page.panels, axes, lettered=count > 1)
    for first in range(0, count, columns):
        _align_tops(titles[first : first + columns])
    for ax in [*axes, *(child for panel in axes for child in panel.child_axes)]:
        for ruler in (ax.xaxis, ax.yaxis):
            if type(ruler.get_major_formatter()) is ScalarFormatter:
                ruler.set_major_formatter(PowersOfTen())
    if page.shared:
        for index, ax in enumerate(axes):
            _unlabel(ax, left=index % columns > 0, below=index + columns < count)
    title_lines = max(panel.title.count("\n") + 1 for panel in page.panels)
    height = rows * (width / columns * page.aspect + title_lines * LINE_HEIGHT) + 0.2
    if keys:
        height += _legend(figure, keys, width) * LINE_HEIGHT
    if page.alarm:
        figure.suptitle(page.alarm, color=style.ALARM, fontweight="bold")
        height += 1.5 * LINE_HEIGHT
    figure.set_size_inches(width, height)
    # Laid out here once, and not again for each file that is saved.
    engine = ConstrainedLayoutEngine(h_pad=0.05, w_pad=0.05)
    engine.execute(figure)
    if any([_turn_crowded_labels(ax) for ax in axes]):  # noqa: C419 (every panel must be visited)
        figure.set_size_inches(width, height + 0.3 * rows)
        engine.execute(figure)
    _shrink_to_fit(titles, axes)


def _align_tops(titles: Sequence[Text]) -> None:
    breaks = [title.get_text().count("\n") for title in titles]
    for title, own in zip(titles, breaks, strict=True):
        title.set_text(title.get_text() + "\n " * (max(breaks) - own))


def _shrink_to_fit(titles: Sequence[Text], axes: Sequence[Axes]) -> None:
    """The layout takes no account of a title's width."""
    ratios = [
        (ax.bbox.width + OVERHANG * ax.figure.dpi) / max(title.get_window_extent().width, 1)
        for title, ax in zip(titles, axes, strict=True)
    ]
    for title in titles:
        title.set_fontsize(float(title.get_fontsize()) * min(1, *ratios))


def _unlabel(ax: Axes, left: bool, below: bool) -> None:
    if left:
        ax.set_ylabel("")
        ax.tick_params(labelleft=False, which="both")
    if below:
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False, which="both")


def _legend(figure: Figure, keys: dict[str, Artist], width: float) -> int:
    """Add a legend in the fewest rows that fit the width; return their number."""
    widths = [_printed_length(label) * CHARACTER_WIDTH + ENTRY_WIDTH for label in keys]
    for rows in range(1, len(keys) + 1):
        columns = -(-len(keys) // rows)
        # matplotlib fills columns from the left, and the first ones take the remainder.
        short, longer = divmod(len(keys), columns)
        firsts = [column * short + min(column, longer) for column in range(columns + 1)]
        if sum(max(widths[a:b]) for a, b in itertools.pairwise(firsts)) <= width:
            break
    figure.legend(
        keys.values(),
        keys,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        handlelength=1.9,
        handletextpad=0.5,
        columnspacing=1.2,
        labelspacing=0.35,
        borderpad=0.1,
    )
    return rows


def _crowded(ax: Axes) -> bool:
    labels = [label for label in ax.get_xticklabels() if label.get_text()]
    boxes = [label.get_window_extent().padded(0.02 * ax.figure.dpi) for label in labels]
    return any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def _turn_crowded_labels(ax: Axes) -> bool:
    """Thin out the labels of a scale, and slant those that still touch; say if any were."""
    if not _crowded(ax):
        return False
    if isinstance(locator := ax.xaxis.get_major_locator(), MaxNLocator):
        locator.set_params(nbins=3)
        if not _crowded(ax):
            return False
    for label in ax.get_xticklabels():
        label.set(rotation=45, horizontalalignment="right", rotation_mode="anchor")
    return True
