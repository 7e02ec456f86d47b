"""A cube as figures see it: its axes, and the slices and runs to draw."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from epiphase.base.arrays import Integers
from epiphase.base.outcomes import MOVING, Outcome
from epiphase.cube.opening import open_cube
from epiphase.figures import wording
from epiphase.figures.axis import PlotAxis, spread
from epiphase.figures.reader import Reader
from epiphase.model.description import Model
from epiphase.model.indices.sets import Sets
from epiphase.study.figure_settings import FigureSettings
from epiphase.study.load import load_study

#: Points that stand for the whole sweep in scatter plots: more would only overlap.
SURVEY_POINTS = 4096
MOST_STARTS = 4
PERSISTENT = (Outcome.ENDEMIC, *MOVING)


@dataclass(frozen=True)
class Run:
    """One start at one point, by index, with what happened there."""

    point: Mapping[str, int]
    start: int
    outcome: int
    R0: float
    suspect: bool = False

    @property
    def R0_words(self) -> str:
        return wording.R0_equals(self.R0, self.suspect)


@contextmanager
def opened(results_dir: Path, settings: FigureSettings | None) -> Iterator[View]:
    # zarr would decode ten chunks at once, and each of its threads keeps the memory that it used.
    with zarr.config.set({"async.concurrency": 1}), open_cube(results_dir) as cube:
        yield View(cube, settings)


def stored_study(cube: xr.Dataset) -> dict[str, Any]:
    return _parsed(cube.attrs["study"])


#: A study holds its contact matrix, which can take a second to parse.
_parsed = lru_cache(maxsize=1)(json.loads)


def stored_model(cube: xr.Dataset) -> tuple[Model, int]:
    """The model, with the study's own functions, and the number of its groups."""
    return _model(cube.attrs["study"])


@lru_cache(maxsize=1)
def _model(text: str) -> tuple[Model, int]:
    study = _parsed(text)
    if sample := study.get("sample"):
        # The equations do not depend on the points, and drawing those again can take seconds.
        study = study | {"sample": sample | {"method": "random", "points": 1}, "analyses": {}}
    loaded = load_study(study)
    return loaded.model, len(loaded.groups)


def stored_settings(cube: xr.Dataset) -> FigureSettings:
    return FigureSettings.model_validate(stored_study(cube).get("figures") or {})


def thinned(lengths: Mapping[str, int], most: int) -> dict[str, Integers]:
    """Evenly spaced indices along each dimension, making at most `most` points in all."""
    indices = {}
    for done, name in enumerate(sorted(lengths, key=lengths.__getitem__)):
        share = math.floor(most ** (1 / (len(lengths) - done)) + 1e-9)
        indices[name] = spread(lengths[name], share)
        most //= len(indices[name])
    return {name: indices[name] for name in lengths}


def point_of(grid: Mapping[str, Integers], flat: int) -> dict[str, int]:
    """The indices of the point that comes at this place in a thinned grid."""
    at = np.unravel_index(flat, [len(indices) for indices in grid.values()])
    return {name: int(grid[name][index]) for name, index in zip(grid, at, strict=True)}


class View(Reader):
    """A whole cube, or any selection from one, with the settings of its figures."""

    def __init__(self, cube: xr.Dataset, settings: FigureSettings | None = None) -> None:
        super().__init__(cube)
        self.settings = stored_settings(cube) if settings is None else settings
        everything = [self._axis(name, bool(self.sampled)) for name in self.sampled or self.swept]
        self.axes = [axis for axis in everything if self.cube[axis.name].ndim]
        self._check(everything)

    def _axis(self, name: str, sampled: bool) -> PlotAxis:
        attributes = self.cube[name].attrs
        parameter = attributes.get("parameter", name)
        described = attributes.get("long_name", parameter)
        words = "" if described in (parameter, name) else described
        return PlotAxis(
            name,
            parameter,
            np.atleast_1d(self.cube[name].values),
            attributes.get("scale", "linear"),
            self.settings.labels.get(parameter, words),
            self.settings.units.get(parameter, attributes.get("units", "")),
            sampled,
        )

    def _check(self, axes: Sequence[PlotAxis]) -> None:
        # A selection may have dropped the cases and starts that the stored settings name.
        stored = stored_settings(self.cube)
        cases = {a.parameter: None if a.numeric else [str(v) for v in a.values] for a in axes}
        compartments = json.loads(self.cube.attrs["compartments"])
        for keys, error in self.settings.problems(cases, self.labels("start"), compartments):
            if getattr(self.settings, keys[0]) != getattr(stored, keys[0]):
                raise error

    def label_axis(self, dimension: str) -> PlotAxis:
        """The starts, groups or the like, as an axis of cases."""
        labels = np.array(self.labels(dimension), dtype=object)
        return PlotAxis(dimension, dimension, labels, "cases")

    def group_axis(self, sets: Sets | None, dimension: str = "group") -> tuple[Integers, PlotAxis]:
        """The groups that keep a value over some index sets, and its entries as an axis."""
        places, labels = self.cells_over(sets, dimension)
        words = ", ".join(sets or ["group"])
        return places, PlotAxis("group", words, np.array(labels, dtype=object), "cases")

    @cached_property
    def starts(self) -> Integers:
        """The starts to draw."""
        labels = self.labels("start")
        chosen = [labels.index(name) for name in self.settings.starts if name in labels]
        return np.array(chosen or range(min(len(labels), MOST_STARTS)))

    @cached_property
    def held(self) -> dict[str, int]:
        """The axes that the settings hold at one value. A sample has no slices."""
        at = self.settings.at
        return {
            axis.name: axis.nearest(at[axis.parameter])
            for axis in self.axes
            if axis.parameter in at
            and not self.is_sample
            and (axis.numeric or at[axis.parameter] in axis.values)
        }

    @cached_property
    def plane_axes(self) -> tuple[PlotAxis | None, PlotAxis | None]:
        """The axes that run across and up. Long numeric axes are the best candidates."""
        named = {axis.parameter: axis for axis in self.axes}
        x, y = named.get(self.settings.x or ""), named.get(self.settings.y or "")
        free = [axis for axis in self.axes if axis not in (x, y) and len(axis) > 1]
        ranked = sorted(free, key=lambda a: (a.name in self.held, not a.numeric, -self._weight(a)))
        best = ranked[: (x is None) + (y is None)]
        best.sort(key=lambda axis: (axis.spacing == "steps", self.axes.index(axis)))
        x = x or (best.pop(0) if best else None)
        y = y or (best.pop(0) if best else None)
        return (y, None) if x is None else (x, y)

    def _weight(self, axis: PlotAxis) -> float:
        """How much an axis has to show: its length, or in a sample how closely R0 follows it."""
        if not self.is_sample:
            return len(axis)
        R0 = self.surveyed("R0")
        values = axis.values[self.survey["sample"]]
        ranks = [np.argsort(np.argsort(series)) for series in (R0, values)]
        return abs(float(np.asarray(np.corrcoef(ranks))[0, 1]))

    @cached_property
    def survey(self) -> dict[str, Integers]:
        """A grid small enough to scatter that spans the whole sweep."""
        return thinned({name: self.size(name) for name in self.dimensions}, SURVEY_POINTS)

    def surveyed(self, name: str, *, per_start: bool = False) -> NDArray[Any]:
        """A variable at the survey's points, in one row; or in one column for each start."""
        if not per_start:
            return self.read(name, self.survey, self.dimensions).ravel()
        where = {**self.survey, "start": self.starts}
        return self.read(name, where, list(where)).reshape(-1, len(self.starts))

    def candidates(self, most: int) -> dict[str, Integers]:
        """A small grid, within what the settings hold fixed, from which to choose a point."""
        free = {name: self.size(name) for name in self.dimensions if name not in self.held}
        return {name: np.array([index]) for name, index in self.held.items()} | thinned(free, most)

    @cached_property
    def examples(self) -> list[Run]:
        """A run for each pair of observed and predicted outcome, by rising R0.

        It is the one of median R0, from the first start that has such runs. Its R0 is suspect
        only if that of every such run is.
        """
        where = self.candidates(SURVEY_POINTS) | {"start": self.starts}
        order = list(where)
        outcome, predicted, R0 = (
            self.read(name, where, order) for name in ("outcome", "predicted", "R0")
        )
        kinds = (outcome.astype(np.int64) * len(Outcome) + predicted).ravel()
        suspect, runs = self.suspect(where, order).ravel(), []
        for kind in np.unique(kinds):
            members = np.flatnonzero(kinds == kind)
            members = members[suspect[members] == suspect[members].min()]
            starts = members % len(self.starts)
            members = members[starts == starts.min()]
            median = members[np.argsort(R0.ravel()[members], kind="stable")[len(members) // 2]]
            point = point_of(where, median)
            start = point.pop("start")
            runs.append(Run(point, start, *(each.item(median) for each in (outcome, R0, suspect))))
        return sorted(runs, key=lambda run: (math.isnan(run.R0), run.R0))

    @cached_property
    def typical(self) -> Run:
        """The run for figures of a single point: one above the threshold, if there is any."""
        return max(
            self.examples,
            key=lambda run: (
                run.outcome in PERSISTENT,
                run.outcome != Outcome.PENDING,
                not run.suspect,
                run.R0 > 1,
            ),
        )

    def describe(self, point: Mapping[str, int], *, plain: bool = False) -> str:
        """Such as 'β = 0.3, γ = 1', for the axes that `point` fixes."""
        return ", ".join(self.settings_at(point, plain=plain))

    def settings_at(self, point: Mapping[str, int], *, plain: bool = False) -> list[str]:
        indices = [
            (axis, point.get("sample" if self.is_sample else axis.name)) for axis in self.axes
        ]
        return [axis.setting(index, plain=plain) for axis, index in indices if index is not None]

    def settings_besides_R0(self, point: Mapping[str, int]) -> list[str]:
        """For a title that gives R0 anyway, which may itself be swept."""
        return [part for part in self.settings_at(point) if not part.startswith("$R_{0}$ =")]

    def label(self, name: str) -> str:
        """For an axis that shows a parameter or a compartment."""
        if swept := next((axis for axis in self.axes if axis.parameter == name), None):
            return swept.label()
        words, unit = self.settings.labels.get(name, ""), self.settings.units.get(name, "")
        return wording.quantity(name, words, unit)

    @cached_property
    def trajectory_variables(self) -> dict[str, str]:
        """The variable of each compartment to draw; none if the cube has no trajectories."""
        stored = json.loads(self.cube.attrs["trajectory_variables"])
        if self.size("time") < 2:
            return {}
        chosen = self.settings.compartments or self.infected
        return {name: stored[name] for name in chosen if stored.get(name) in self.cube}

    @property
    def time_unit(self) -> str:
        """Empty where the study names none."""
        unit = (stored_study(self.cube).get("time") or {}).get("unit")
        return str(unit or "")

    def time_label(self, words: str = "time", name: str = "t") -> str:
        return wording.quantity(name, words, self.time_unit)
