"""The papers' numerical figures, with their panels and numbers. The time windows are ours."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from epiphase.app.papers.examples import ABOVE, BELOW, Example
from epiphase.base.arrays import Floats
from epiphase.figures import style
from epiphase.figures.axis import ROUND_STEPS
from epiphase.figures.catalogue import save_page
from epiphase.figures.page import Keys, Page, Panel

#: Dark, middling and light, since the dashes are taken by the groups.
COMPARTMENT_COLOURS = ("#0b2f5a", "#d55e00", "#74c3ef")


@dataclass(frozen=True)
class _Run:
    example: Example
    point: int
    until: float = np.inf
    group_label: str = "group $k$"

    @property
    def times(self) -> Floats:
        times = self.example.study.times
        return times[times <= self.until]

    @property
    def time_label(self) -> str:
        unit = self.example.study.time_unit
        return f"time ({unit})" if unit else "time"

    @property
    def title(self) -> str:
        R0 = self.example.values["R0"][self.point]
        outcome = self.example.flag("outcome", self.point).replace("_", "-")
        return f"$R_0$ = {round(R0, 4):g}: {outcome}"

    def path(self, compartment: str) -> Floats:
        return self.example.path(compartment, self.point)[: len(self.times)]

    def panel(self, draw: Callable[..., Keys], titled: bool = True, **more: Any) -> Panel:
        return Panel(partial(draw, run=self, **more), self.title if titled else "")


def _lines(ax: Axes, run: _Run, compartments: str = "I", label: str = "infectious") -> Keys:
    keys: Keys = []
    for colour, name in zip(COMPARTMENT_COLOURS, compartments, strict=False):
        for group, values in enumerate(run.path(name).T):
            shade = colour if len(compartments) > 1 else style.SERIES_COLOURS[group]
            look = {"color": shade, "linestyle": style.DASHES[group]}
            keys += ax.plot(run.times, values, label=f"${name}_{group + 1}$", **look)
    ax.set(xlabel=run.time_label, ylabel=label, xlim=(0, run.times[-1]), ylim=(0, None))
    return keys


def _total(ax: Axes, run: _Run) -> Keys:
    ax.plot(run.times, run.path("I").sum(axis=1), color=style.SERIES_COLOURS[0])
    ax.set(xlabel=run.time_label, ylabel=r"total infectious $\Sigma_k\, I_k$")
    ax.set(xlim=(0, run.times[-1]), ylim=(0, None))
    ax.locator_params(steps=ROUND_STEPS)
    return []


def _heat_map(ax: Axes, run: _Run) -> Keys:
    infectious = run.path("I")
    extent = (0, run.times[-1], 0.5, infectious.shape[1] + 0.5)
    look: style.Look = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}
    image = ax.imshow(infectious.T, style.SEQUENTIAL, extent=extent, vmin=0, **look)
    style.colour_bar(ax, image, "infectious $I_k$")
    ax.set(xlabel=run.time_label, ylabel=run.group_label)
    return []


def _surface(ax: Axes, run: _Run, first: int = 0) -> Keys:
    infectious = run.path("I")[first:]
    power = int(np.floor(np.log10(infectious.max())))
    groups, times = np.meshgrid(np.arange(1, infectious.shape[1] + 1), run.times[first:])
    ax.set_axis_off()
    solid: Any = ax.inset_axes((0.03, 0, 0.8, 1), projection="3d")
    solid.set_in_layout(False)
    solid.patch.set_visible(False)
    look = {"cmap": style.SEQUENTIAL, "linewidth": 0, "antialiased": False, "rasterized": True}
    heights = infectious / 10.0**power
    look |= {"vmin": 0, "vmax": heights.max(), "rstride": 1 + len(times) // 400, "cstride": 1}
    solid.plot_surface(times, groups, heights, **look)
    solid.set(xlabel=run.time_label, ylabel=run.group_label, zlabel=f"$I_k\\,/\\,10^{{{power}}}$")
    for ruler in (solid.xaxis, solid.yaxis, solid.zaxis):
        ruler.set_major_locator(MaxNLocator(5, steps=ROUND_STEPS))
        ruler.labelpad = -3
    # The last group's label would run into that of the neighbouring axis.
    solid.yaxis.get_major_locator().set_params(prune="upper")
    solid.tick_params(pad=-2)
    solid.set(xlim=(0, run.times[-1]), ylim=(1, infectious.shape[1]))
    # A surface is seen from its lower end, or else it would hide itself.
    totals = infectious.sum(axis=1)
    solid.view_init(elev=28, azim=-38 if totals[-1] < totals.max() / 2 else 142)
    return []


def _growth(examples: Mapping[str, Example]) -> list[Panel]:
    fractions, counts = _Run(examples["growing_fractions"], 0), _Run(examples["growing_counts"], 0)
    return [
        fractions.panel(_lines, label="infectious share of the population"),
        Panel(partial(_lines, run=counts, label="infectious people"), "the same run in counts"),
    ]


def pages(examples: Mapping[str, Example]) -> Iterator[tuple[str, list[Panel]]]:
    def pair(name: str, until: tuple[float, float], label: str = "group $k$") -> list[_Run]:
        return [_Run(examples[name], point, until[point], label) for point in (BELOW, ABOVE)]

    yield "kuniya_muroya_1", [run.panel(_lines) for run in pair("sis_two_sex", (20, 300))]
    for number, run in enumerate(pair("sis_geographic", (40, 400), "region $k$"), 2):
        yield f"kuniya_muroya_{number}", [run.panel(_surface), run.panel(_heat_map, False)]
    for number, run in enumerate(pair("sis_age", (20, 200), "age $k$"), 4):
        # The seed is all of one age, and its spike at t = 0 would flatten everything else.
        ages = Panel(partial(_surface, run=run, first=1), f"by age, from $t$ = {run.times[1]:g}")
        yield f"kuniya_muroya_{number}", [run.panel(_total), ages]
    everyone = {"compartments": "SEI", "label": "population"}
    for number, name in enumerate(("seir_nonmonotone", "seir_quadratic"), 1):
        runs = pair(name, (np.inf, np.inf))
        yield f"sun_shi_{number}", [run.panel(_lines, True, **everyone) for run in runs]
    yield "cui_1", [run.panel(_lines) for run in pair("movement_two_cities", (3000, 3000))]
    for number, run in enumerate(pair("movement_geographic", (300, 800), "region $k$"), 2):
        yield f"cui_{number}", [run.panel(_surface), run.panel(_heat_map, False)]
    yield "guo_li_shuai_growth", _growth(examples)


def draw(examples: Mapping[str, Example], folder: Path) -> None:
    with style.journal():
        for name, panels in pages(examples):
            save_page(Page(panels, "", columns=2, aspect=0.8), folder / name)
