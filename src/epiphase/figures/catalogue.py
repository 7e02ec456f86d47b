"""Every figure by name, and saving those that suit a cube."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from epiphase.base.errors import InputError, suggest
from epiphase.figures import CAPTIONS_FILE, style, wording
from epiphase.figures.charts import (
    bifurcation,
    groups,
    maps,
    phase,
    regions,
    scatter,
    sensitivity,
    trajectories,
)
from epiphase.figures.diagram.figure import flow_diagram
from epiphase.figures.page import Page, compose, draw_on
from epiphase.figures.reader import SUSPECT
from epiphase.figures.view import View, stored_settings
from epiphase.files.document import Document
from epiphase.files.settings import validate
from epiphase.study.figure_settings import FigureSettings

#: Images within a PDF, in dots an inch: what journals ask for.
PRINT_RESOLUTION = 300


def _phase_diagram(view: View) -> Page:
    return scatter.sample_diagram(view) if view.is_sample else phase.phase_diagram(view)


#: In the report's order. Each gives None if the cube has nothing for it.
FIGURES: dict[str, Callable[[View], Page | None]] = {
    "phase_diagram": _phase_diagram,
    "flow_diagram": flow_diagram,
    "surviving_compartments": regions.surviving_compartments,
    "surviving_groups": regions.surviving_groups,
    "conditions": regions.conditions,
    "bifurcation": bifurcation.bifurcation,
    "prevalence": scatter.prevalence,
    "infected_share": bifurcation.infected_share,
    "groups": groups.by_group,
    "trajectories": trajectories.trajectories,
    "transients": trajectories.transients,
    "basins": maps.basins,
    "lyapunov": trajectories.lyapunov,
    "elasticities": sensitivity.elasticities,
    "type_reproduction": sensitivity.type_reproduction,
    "critical_values": maps.critical_values,
    "outbreak": maps.outbreak,
    "sobol": sensitivity.sobol,
}

#: These show R0, or what is derived from it, with no mark on the points where it is suspect.
_FROM_R0 = ("elasticities", "type_reproduction", "critical_values", "sobol")


def _pages(view: View) -> Iterator[tuple[str, Page]]:
    """Yield the figures that a run writes."""
    suspect = view.count_flags("verdict").get(SUSPECT, 0) // view.size("start")
    for name, plan in FIGURES.items():
        if name == "infected_share" and not _population_may_change(view):
            continue
        if (page := plan(view)) is None:
            continue
        if suspect and name in _FROM_R0:
            caution = f" R₀ is suspect at {wording.counted(suspect, 'point')}, and so is this."
            page = replace(page, caption=page.caption + caution)
        yield name, page


def _population_may_change(view: View) -> bool:
    """Return whether some run has an infected share that its prevalence does not show."""
    if "infected_share" not in view:
        return False
    share, prevalence = (view.surveyed(n, per_start=True) for n in ("infected_share", "prevalence"))
    return bool(((share > 0) & ~((prevalence > 0) & np.isfinite(prevalence))).any())


def plot(
    cube: xr.Dataset, name: str, ax: Axes | Iterable[Axes] | None, changes: dict[str, Any]
) -> Figure:
    """Draw one figure for a notebook, with `changes` to the cube's own settings."""
    if name not in FIGURES:
        fix = suggest(name, FIGURES) or f"The figures are: {', '.join(FIGURES)}."
        raise InputError(f"there is no figure '{name}'", fix=fix)
    stored = stored_settings(cube).model_dump()
    if changes.keys() & {"x", "y"}:
        stored |= {"x": None, "y": None}
    view = View(cube, validate(FigureSettings, Document(stored | changes, "plot()")))
    if (page := FIGURES[name](view)) is None:
        suitable = ", ".join(other for other, plan in FIGURES.items() if plan(view))
        raise InputError(f"this cube has nothing for the figure '{name}'", fix=f"Try: {suitable}.")
    if ax is not None:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        draw_on(page, axes)
        return axes[0].figure
    import matplotlib.pyplot as plt  # chooses a backend, which saving to files does not need

    with style.journal():
        figure = plt.figure()
        compose(page, figure)
    return figure


def save_all(view: View, folder: Path) -> list[Path]:
    """Write each figure as PNG and PDF, and their captions, over any earlier ones."""
    folder.mkdir(exist_ok=True)
    written, captions = [], {}
    with style.journal():
        for name, page in _pages(view):
            written += save_page(page, folder / name)
            captions[name] = page.caption
    listing = folder / CAPTIONS_FILE
    listing.write_text(json.dumps(captions, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    return [*written, listing]


def save_page(page: Page, stem: Path) -> list[Path]:
    """Write a page as PNG and PDF. Call this within `style.journal()`."""
    figure = Figure(dpi=style.DOTS_PER_INCH)
    FigureCanvasAgg(figure)
    compose(page, figure)
    png, pdf = stem.with_suffix(".png"), stem.with_suffix(".pdf")
    figure.savefig(png, dpi=style.DOTS_PER_INCH)
    # Without a date, the same cube gives the same file.
    figure.savefig(pdf, dpi=PRINT_RESOLUTION, metadata={"CreationDate": None})
    return [png, pdf]
