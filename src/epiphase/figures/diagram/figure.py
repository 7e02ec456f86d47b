"""The flow diagram of the model that is stored in a cube."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patches import FancyBboxPatch, Patch, Polygon
from matplotlib.text import Text

from epiphase.base.arrays import Floats
from epiphase.figures import style
from epiphase.figures.diagram.arrows import Arrow, arrows_of
from epiphase.figures.diagram.grid import cells_of
from epiphase.figures.diagram.labels import FONT, LONGEST_KEY, NAME_SIZE, RATE_SIZE, Labels, extent
from epiphase.figures.diagram.routing import Drawing, Request, Size, arranged
from epiphase.figures.page import Keys, Page, Panel
from epiphase.figures.view import View, stored_model
from epiphase.model.description import Model

#: A model with more compartments or arrows has no diagram, and one with more has no rates in it.
MOST_BOXES, MOST_ARROWS, MOST_LABELS = 60, 200, 100
#: Rates are also left out if the page would shrink them to less than this share of their size.
LEAST_SCALE = 0.55
#: Inches: a journal's column, its page, a plain box, and the offset of stacked boxes.
NARROWEST, TALLEST, BOX, STACK = 3.4, 8.5, (0.46, 0.36), 0.03
STAGES_SIZE = 7.5
ROUNDED = "round,pad=0,rounding_size=0.04"
INFECTED, UNINFECTED = "#f8d9b8", "#eaf2f9"
INFECTION: style.Look = {"color": "#c44e00", "linewidth": 1.7}
TRANSITION: style.Look = {"color": style.INK, "linewidth": 0.8}
FEEDING: style.Look = {"linestyle": (0, (1.5, 1.5))}
SHARED: style.Look = {"linestyle": (0, (3, 1.5))}


class _Scaled(Text):
    """Text that keeps its size in the diagram's inches, on axes of any size."""

    def __init__(self, at: Sequence[float] | Floats, text: str, size: float, **look: Any) -> None:
        look = {"ha": "center", "va": "center", "color": style.INK, **FONT, **look}
        super().__init__(at[0], at[1], text, size=size, usetex=False, parse_math=True, **look)
        self.natural = size
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        inch = self.axes.bbox.width / self.axes.viewLim.width
        size = round(self.natural * inch / self.axes.figure.dpi, 1)
        if size != self.get_fontsize():
            self.set_fontsize(size)
        super().draw(renderer)


@dataclass(frozen=True)
class Diagram:
    model: Model
    arrows: Sequence[Arrow]
    labels: Labels
    drawing: Drawing

    @property
    def key(self) -> list[tuple[float, float, str]]:
        """Each line of the key with its place, in as many columns as fit below the drawing."""
        if not (lines := self.labels.key if self.drawing.labels else []):
            return []
        left, bottom, right, _ = self.drawing.bounds
        pitch = max(extent(line)[0] for line in lines) + 0.3
        columns = min(max(int((min(right - left, LONGEST_KEY) + 0.3) / pitch), 1), len(lines))
        left = (left + right - columns * pitch + 0.3) / 2
        return [
            (left + place % columns * pitch, bottom - 0.25 - place // columns * 0.21, line)
            for place, line in enumerate(lines)
        ]

    @property
    def bounds(self) -> Floats:
        left, bottom, right, top = self.drawing.bounds
        for x, y, line in self.key:
            left, right, bottom = min(left, x), max(right, x + extent(line)[0]), y - 0.1
        spare = max(NARROWEST - (right - left), 0.1) / 2
        return np.array([left - spare, bottom - 0.05, right + spare, top + 0.05])

    @property
    def scale(self) -> float:
        """The share of its natural size at which it fits a page."""
        width, height = self.bounds[2:] - self.bounds[:2]
        return float(min(1, (style.PAGE_WIDTH - 0.1) / width, TALLEST / height))


def flow_diagram(view: View) -> Page | None:
    if (diagram := diagram_of(*stored_model(view.cube))) is None:
        return None
    width, height = (diagram.bounds[2:] - diagram.bounds[:2]) * diagram.scale
    width = max(width + 0.1, NARROWEST)
    panel = Panel(lambda ax: _draw(ax, diagram))
    return Page([panel], _caption(diagram), panel_width=width, aspect=(height - 0.2) / width)


def diagram_of(model: Model, groups: int) -> Diagram | None:
    """The diagram of a model in so many groups; None if it is too large for a page."""
    model = model.subscripted or model
    if len(model.compartments) > MOST_BOXES or len(arrows := arrows_of(model)) > MOST_ARROWS:
        return None
    labels = Labels(model, arrows, groups)
    ends = [tuple(end.name if end else None for end in (own.source, own.target)) for own in arrows]
    links = [(a, b, own.is_infection) for (a, b), own in zip(ends, arrows, strict=True) if a and b]
    cells = cells_of(model.compartments, links, model.infected)
    sizes = {name: _box_size(labels, name) for name in model.compartments}

    def attempt(rates: Sequence[Size | None]) -> Diagram:
        requests = [Request(a, b, size) for (a, b), size in zip(ends, rates, strict=True)]
        return Diagram(model, arrows, labels, arranged(cells, sizes, requests))

    if len(arrows) <= MOST_LABELS:
        diagram = attempt([extent(rate) for rate in labels.rates])
        if not diagram.drawing.clashes and diagram.scale >= LEAST_SCALE:
            return diagram
    return attempt([None] * len(arrows))


def _box_size(labels: Labels, name: str) -> Size:
    width, height = max(extent(labels.boxes[name], NAME_SIZE)[0] + 0.18, BOX[0]), BOX[1]
    if name in labels.stages:
        width = max(width, extent(labels.stages[name], STAGES_SIZE)[0] + 0.12) + 2 * STACK
        height += 0.08 + 2 * STACK
    return width, height


def _caption(diagram: Diagram) -> str:
    arrows, sentences = diagram.arrows, ["The model's compartments and the flows between them."]
    if diagram.drawing.labels:
        sentences.append("An arrow that leaves a compartment has its rate per head")
        whole = any(arrow.source and not arrow.per_head for arrow in arrows)
        sentences[-1] += ", or in square brackets the whole flow." if whole else "."
        if any(arrow.source is None for arrow in arrows):
            sentences.append("One from outside has the whole inflow.")
        if any(r"\ast" in text for text in (*diagram.labels.rates, *diagram.labels.key)):
            sentences.append("The sign ∗ is convolution with a delay's kernel.")
    elif arrows:
        sentences.append("The rates are left out for lack of room.")
    if any(a.source and a.target and a.source.name == a.target.name for a in arrows):
        sentences.append("A loop is a move to another group.")
    if any(arrow.only_feeds for arrow in arrows):
        sentences.append("A dotted arrow adds to its target, and takes nothing from its source.")
    if diagram.labels.stages:
        sentences.append("Stacked boxes are the stages of one wait, whose mean they do not change.")
    if any(arrow.is_inferred for arrow in arrows):
        which = "The" if all(arrow.is_inferred for arrow in arrows) else "Some"
        sentences.append(
            f"{which} arrows are inferred from the equations: a solid one joins two compartments "
            "only where one gains just what the other loses."
        )
    if diagram.model.events:
        sentences.append("Events are not drawn.")
    return " ".join(sentences)


def _draw(ax: Axes, diagram: Diagram) -> Keys:
    left, bottom, right, top = diagram.bounds
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    for name in diagram.model.compartments:
        _draw_box(ax, diagram, name)
    for number, arrow in enumerate(diagram.arrows):
        look = INFECTION if arrow.is_infection else TRANSITION
        look = look | (FEEDING if arrow.only_feeds else {})
        _draw_arrow(ax, diagram.drawing.courses[number], look, diagram.scale)
        if (box := diagram.drawing.labels.get(number)) is not None:
            ax.add_artist(_Scaled((box[:2] + box[2:]) / 2, diagram.labels.rates[number], RATE_SIZE))
    for x, y, line in diagram.key:
        ax.add_artist(_Scaled((x, y), line, RATE_SIZE, ha="left"))
    keys: Keys = [style.swatch(INFECTED, "infected")]
    if () in diagram.model.over.values():
        look = {"facecolor": "white", "edgecolor": style.INK, "linewidth": 0.8, **SHARED}
        keys.append(Patch(label="shared by all groups", **look))
    if any(arrow.is_infection for arrow in diagram.arrows):
        keys.append(style.key("new infection", **INFECTION))
    if any(arrow.only_feeds for arrow in diagram.arrows):
        keys.append(style.key("feeds", **TRANSITION, **FEEDING))
    return keys


def _draw_box(ax: Axes, diagram: Diagram, name: str) -> None:
    model, labels, box = diagram.model, diagram.labels, diagram.drawing.boxes[name]
    behind = 2 * (name in labels.stages)
    size = box[2:] - box[:2] - behind * STACK
    look: style.Look = {"edgecolor": style.INK, "linewidth": 0.8 * diagram.scale}
    look["facecolor"] = INFECTED if name in model.infected else UNINFECTED
    if model.over.get(name) == ():
        look |= SHARED
    for layer in range(behind, -1, -1):
        x, y = box[:2] + layer * STACK
        ax.add_artist(FancyBboxPatch((x, y), size[0], size[1], ROUNDED, **look))
    x, y = box[:2] + size / 2
    ax.add_artist(_Scaled((x, y + 0.03 * behind), labels.boxes[name], NAME_SIZE))
    if behind:
        ax.add_artist(_Scaled((x, y - 0.13), labels.stages[name], STAGES_SIZE))


def _draw_arrow(ax: Axes, course: Floats, look: style.Look, scale: float) -> None:
    length, tip = 0.06 + 0.022 * look["linewidth"], course[-1]
    shaft = course[: np.flatnonzero(np.hypot(*(course - tip).T) >= length)[-1] + 1]
    back = (shaft[-1] - tip) * length / np.hypot(*(shaft[-1] - tip))
    across = 0.36 * np.array([-back[1], back[0]])
    line = np.vstack([shaft, tip + 0.8 * back])
    ax.plot(*line.T, solid_capstyle="butt", **look | {"linewidth": look["linewidth"] * scale})
    head = [tip, tip + back + across, tip + back - across]
    ax.add_artist(Polygon(head, facecolor=look["color"], linewidth=0, zorder=2))
