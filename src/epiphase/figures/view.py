"""A cube as figures see it: its axes, the slices to draw, and reading in bounded memory."""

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

from epiphase.arrays import Floats, Integers
from epiphase.cube.opening import open_cube
from epiphase.figures import wording
from epiphase.figures.axis import Axis, spread
from epiphase.outcomes import Outcome
from epiphase.study.figure_settings import FigureSettings

#: Dimension: one index, which drops the dimension, or several. Others are read whole.
Where = Mapping[str, int | Integers]

#: Numbers in one read (16 MB), so that memory grows with neither the grid nor the groups.
MOST_VALUES = 2_000_000
#: Points that stand for the whole sweep in scatter plots: more would only overlap.
SURVEY_POINTS = 2500
MOST_STARTS = 4
PERSISTENT = (Outcome.ENDEMIC, Outcome.PERIODIC, Outcome.IRREGULAR)


@dataclass(frozen=True)
class Run:
    """One start at one point, by index, with what happened there."""

    point: Mapping[str, int]
    start: int
    outcome: int
    R0: float


@contextmanager
def opened(results_dir: Path, settings: FigureSettings | None) -> Iterator[View]:
    # zarr would decode ten chunks at once, and each of its threads keeps the memory that it used.
    with zarr.config.set({"async.concurrency": 1}), open_cube(results_dir) as cube:
        yield View(cube, settings)


def stored_study(cube: xr.Dataset) -> dict[str, Any]:
    return _parsed(cube.attrs["study"])


#: A study holds its contact matrix, which can take a second to parse.
_parsed = lru_cache(maxsize=1)(json.loads)


def stored_settings(cube: xr.Dataset) -> FigureSettings:
    return FigureSettings.model_validate(stored_study(cube).get("figures") or {})


def flag_names(variable: xr.DataArray) -> dict[int, str]:
    meanings = variable.attrs["flag_meanings"].split()
    return dict(zip(map(int, variable.attrs["flag_values"]), meanings, strict=True))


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


class View:
    """A whole cube, or any selection from one, with the settings of its figures."""

    def __init__(self, cube: xr.Dataset, settings: FigureSettings | None = None) -> None:
        self.settings = stored_settings(cube) if settings is None else settings
        swept = json.loads(cube.attrs["sweep_dimensions"])
        self.dimensions: list[str] = [name for name in swept if name in cube.dims]
        sampled = json.loads(cube.attrs.get("sample_coordinates", "[]"))
        self.is_sample = bool(sampled and self.dimensions)
        self.cube = cube if self.is_sample else _sorted(cube, self.dimensions)
        everything = [self._axis(name, bool(sampled)) for name in sampled or swept]
        self.axes = [axis for axis in everything if self.cube[axis.name].ndim]
        self.infected: list[str] = json.loads(cube.attrs["infected"])
        self.compartments = self.labels("compartment")
        self._check(everything)

    def _axis(self, name: str, sampled: bool) -> Axis:
        attributes = self.cube[name].attrs
        parameter = attributes.get("parameter", name)
        described = attributes.get("long_name", parameter)
        words = "" if described in (parameter, name) else described
        return Axis(
            name,
            parameter,
            np.atleast_1d(self.cube[name].values),
            attributes.get("scale", "linear"),
            self.settings.labels.get(parameter, words),
            self.settings.units.get(parameter, attributes.get("units", "")),
            sampled,
        )

    def _check(self, axes: Sequence[Axis]) -> None:
        # A selection may have dropped the cases and starts that the stored settings name.
        stored = stored_settings(self.cube)
        cases = {a.parameter: None if a.numeric else [str(v) for v in a.values] for a in axes}
        compartments = json.loads(self.cube.attrs["compartments"])
        for keys, error in self.settings.problems(cases, self.labels("start"), compartments):
            if getattr(self.settings, keys[0]) != getattr(stored, keys[0]):
                raise error

    def __contains__(self, name: str) -> bool:
        return name in self.results

    @cached_property
    def results(self) -> list[str]:
        """The variables other than trajectories, whose names are the user's own."""
        trajectories = json.loads(self.cube.attrs["trajectory_variables"]).values()
        return [name for name in map(str, self.cube.data_vars) if name not in trajectories]

    def family(self, prefix: str) -> list[str]:
        """The results that are stored once for each parameter or condition."""
        return [name for name in self.results if name.startswith(prefix)]

    @cached_property
    def infected_indices(self) -> Integers:
        return np.flatnonzero(np.isin(self.compartments, self.infected))

    def size(self, dimension: str) -> int:
        return self.cube.sizes.get(dimension, 1)

    def labels(self, dimension: str) -> list[str]:
        return [str(label) for label in np.atleast_1d(self.cube[dimension].values)]

    def label_axis(self, dimension: str) -> Axis:
        """The starts, groups or the like, as an axis of cases."""
        return Axis(dimension, dimension, np.array(self.labels(dimension), dtype=object), "cases")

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
    def plane(self) -> tuple[Axis | None, Axis | None]:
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

    def _weight(self, axis: Axis) -> float:
        """How much an axis has to show: its length, or in a sample how closely R0 follows it."""
        if not self.is_sample:
            return len(axis)
        R0 = self.surveyed("R0")
        values = axis.values[self.survey["sample"]]
        ranks = [np.argsort(np.argsort(series)) for series in (R0, values)]
        return abs(float(np.asarray(np.corrcoef(ranks))[0, 1]))

    def read(self, name: str, where: Where, order: Sequence[str] = ()) -> NDArray[Any]:
        """Part of a variable, with the dimensions `order`, repeated along any that it lacks."""
        part = self.cube[name].variable.isel(where, missing_dims="ignore").compute()
        sizes = {
            dimension: np.size(where[dimension]) if dimension in where else self.size(dimension)
            for dimension in order
        }
        return part.set_dims(sizes).values

    def read_total(self, name: str, where: Where, order: Sequence[str]) -> Floats:
        """Like `read`, summed over the groups, a slab of the first of `order` at a time."""
        first = order[0]
        indices = np.atleast_1d(where.get(first, np.arange(self.size(first))))
        each = math.prod(np.size(where[d]) if d in where else self.size(d) for d in order[1:])
        step = max(MOST_VALUES // (each * self.size("group")), 1)
        return np.concatenate(
            [
                self.read(name, {**where, first: indices[i : i + step]}, [*order, "group"]).sum(-1)
                for i in range(0, len(indices), step)
            ]
        )

    def read_prevalence(self, name: str, where: Where, order: Sequence[str]) -> Floats:
        """The sum of the infected compartments of a stored state."""
        where = {**where, "compartment": self.infected_indices}
        return self.read_total(name, where, [*order, "compartment"]).sum(-1)

    def slabs(self, name: str) -> Iterator[NDArray[Any]]:
        """A variable of every run, piece by piece, with the dimensions (*sweep, start)."""
        order = [*self.dimensions, "start"]
        step = max(MOST_VALUES // math.prod(map(self.size, order[1:])), 1)
        for first in range(0, self.size(order[0]), step):
            where = {order[0]: np.arange(first, min(first + step, self.size(order[0])))}
            yield self.read(name, where, order)

    def verdict_code(self, meaning: str) -> int:
        return next(k for k, name in flag_names(self.cube["verdict"]).items() if name == meaning)

    def count_flags(self, name: str) -> dict[str, int]:
        """How many runs have each flag that occurs, in the slices that are drawn or not."""
        names = flag_names(self.cube[name])
        counts = np.zeros(max(names) + 1, dtype=np.int64)
        for slab in self.slabs(name):
            counts += np.bincount(slab.ravel(), minlength=len(counts))
        return {flag: int(counts[code]) for code, flag in names.items() if counts[code]}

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

        It is the one of median R0, from the first start that has such runs.
        """
        where = self.candidates(SURVEY_POINTS) | {"start": self.starts}
        order = list(where)
        outcome, predicted, R0 = (
            self.read(name, where, order) for name in ("outcome", "predicted", "R0")
        )
        kinds = (outcome.astype(np.int64) * len(Outcome) + predicted).ravel()
        runs = []
        for kind in np.unique(kinds):
            members = np.flatnonzero(kinds == kind)
            starts = members % len(self.starts)
            members = members[starts == starts.min()]
            median = members[np.argsort(R0.ravel()[members], kind="stable")[len(members) // 2]]
            point = point_of(where, median)
            start = point.pop("start")
            runs.append(Run(point, start, outcome.item(median), R0.item(median)))
        return sorted(runs, key=lambda run: (math.isnan(run.R0), run.R0))

    @cached_property
    def typical(self) -> Run:
        """The run for figures of a single point: one above the threshold, if there is any."""
        return max(
            self.examples,
            key=lambda run: (run.outcome in PERSISTENT, run.outcome != Outcome.PENDING, run.R0 > 1),
        )

    def describe(self, point: Mapping[str, int], *, plain: bool = False) -> str:
        """Such as 'β = 0.3, γ = 1', for the axes that `point` fixes."""
        return ", ".join(self.settings_at(point, plain=plain))

    def settings_at(self, point: Mapping[str, int], *, plain: bool = False) -> list[str]:
        indices = [
            (axis, point.get("sample" if self.is_sample else axis.name)) for axis in self.axes
        ]
        return [axis.setting(index, plain=plain) for axis, index in indices if index is not None]

    def compartment_label(self, name: str) -> str:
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


def _sorted(cube: xr.Dataset, dimensions: Sequence[str]) -> xr.Dataset:
    for name in dimensions:
        if cube[name].attrs.get("scale") != "cases" and (np.diff(cube[name].values) < 0).any():
            cube = cube.isel({name: np.argsort(cube[name].values)})
    return cube
