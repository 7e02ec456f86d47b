"""Reading parts of a cube, or of any selection from one, in bounded memory."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.model.indices.sets import Grouping, IndexSets, Sets

#: Dimension: one index, which drops the dimension, or several. Others are read whole.
Where = Mapping[str, int | Integers]

#: Numbers in one read (16 MB), so that memory grows with neither the grid nor the groups.
MOST_VALUES = 2_000_000
#: What figures take as the verdict of a run at a point where R0 is suspect. No cube stores it.
SUSPECT = "R0_suspect"


class Reader:
    """The numeric axes of a grid are put in rising order."""

    def __init__(self, cube: xr.Dataset) -> None:
        self.swept: list[str] = json.loads(cube.attrs["sweep_dimensions"])
        self.sampled: list[str] = json.loads(cube.attrs["sample_coordinates"])
        #: Those of the sweep's dimensions that a selection has left.
        self.dimensions = [name for name in self.swept if name in cube.dims]
        self.is_sample = bool(self.sampled and self.dimensions)
        self.cube = cube if self.is_sample else _sorted(cube, self.dimensions)
        self.infected: list[str] = json.loads(cube.attrs["infected"])
        self.compartments = self.labels("compartment")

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

    def read(self, name: str, where: Where, order: Sequence[str] = ()) -> NDArray[Any]:
        """Part of a variable, with the dimensions `order`, repeated along any that it lacks.

        A compartment is 0 in the groups that do not have it, so that totals are right. So that no
        figure shows a false finding, the verdict is `SUSPECT` wherever R0 is, and `multistable`
        leaves out the starts that mislead.
        """
        if name == "multistable" and "robustly_multistable" in self:
            name = "robustly_multistable"
        part = self.cube[name].variable.isel(where, missing_dims="ignore").compute()
        if (present := self._present(name)) is not None:
            part = part.where(present.isel(where, missing_dims="ignore"), 0.0)
        if name == "verdict" and SUSPECT in self:
            suspect = self.cube[SUSPECT].variable.isel(where, missing_dims="ignore").compute()
            part = part.where(suspect == 0, np.int8(self.verdict_code(SUSPECT)))
        sizes = {
            dimension: np.size(where[dimension]) if dimension in where else self.size(dimension)
            for dimension in order
        }
        return part.set_dims(sizes).values

    def suspect(self, where: Where, order: Sequence[str] = ()) -> Booleans:
        """Return where a vanishingly small seed did not do what R0 says."""
        return self._has_flag(SUSPECT, True, where, order)

    def misleading(self, where: Where, order: Sequence[str] = ()) -> Booleans:
        """Return the runs whose start lies on an unstable invariant face or symmetry."""
        return self._has_flag("start_note", "misleading", where, order)

    def _has_flag(
        self, name: str, flag: str | bool, where: Where, order: Sequence[str]
    ) -> Booleans:
        """A cube of an earlier version may lack the variable, and then no run has the flag."""
        if name not in self:
            sizes = (np.size(where[d]) if d in where else self.size(d) for d in order)
            return np.zeros(tuple(sizes), np.bool_)
        code = self.code(name, flag) if isinstance(flag, str) else flag
        return np.asarray(self.read(name, where, order) == code)

    def groups_of(self, compartment: str) -> Integers:
        """The places of the groups that have a compartment."""
        kept = self._kept.get(compartment, self.labels("group"))
        return np.flatnonzero(np.isin(self.labels("group"), kept))

    def is_shared(self, compartment: str) -> bool:
        return self.sets_of(compartment) == ()

    def sets_of(self, name: str) -> Sets | None:
        """The index sets of a compartment or parameter; None if it simply has the groups."""
        sets = self._index_sets.get("over", {}).get(name)
        return None if sets is None else tuple(sets)

    @cached_property
    def grouping(self) -> Grouping | None:
        if not (members := self._index_sets.get("members")):
            return None
        return Grouping(IndexSets((), tuple(map(tuple, self._index_sets["blocks"]))), members)

    def cells_over(self, sets: Sets | None, dimension: str = "group") -> tuple[Integers, list[str]]:
        """The places of the groups that keep a value over some sets, and its entries' labels.

        A value over age alone is kept in "young, low risk", but its label is "young".
        """
        labels = self.labels(dimension)
        if self.grouping is None or not sets:
            return np.arange(len(labels)), labels
        own = Grouping(IndexSets((), (sets,)), self.grouping.members)
        keepers = (self.grouping.labels[k] for k in self.grouping.groups_of(sets).ravel())
        named = dict(zip(keepers, own.labels, strict=True))
        places = [place for place, label in enumerate(labels) if label in named]
        return np.array(places, dtype=np.int64), [named[labels[place]] for place in places]

    def labels_of(self, compartment: str) -> list[str]:
        """The label of a compartment's value in each of `groups_of`."""
        named = dict(zip(*self.cells_over(self.sets_of(compartment)), strict=True))
        return [named[place] for place in self.groups_of(compartment)]

    @cached_property
    def _index_sets(self) -> dict[str, Any]:
        return dict(json.loads(self.cube.attrs.get("index_sets", "{}")))

    @property
    def _kept(self) -> dict[str, list[str]]:
        return dict(self._index_sets.get("kept", {}))

    def _present(self, name: str) -> xr.Variable | None:
        """Where a variable of states has values; None if that is everywhere."""
        if not self._kept or "group" not in self.cube[name].dims:
            return None
        stored = json.loads(self.cube.attrs["trajectory_variables"])
        groups = self.labels("group")
        for compartment in (own for own in stored if stored[own] == name):
            return xr.Variable("group", np.isin(groups, self._kept[compartment]))
        if "compartment" not in self.cube[name].dims:
            return None
        rows = [np.isin(groups, self._kept[compartment]) for compartment in self.compartments]
        return xr.Variable(("compartment", "group"), np.array(rows))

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

    def flag_names(self, name: str) -> dict[int, str]:
        """Return the meaning of each value that `read` can give for a variable of flags."""
        attributes = self.cube[name].attrs
        meanings = attributes["flag_meanings"].split()
        names = dict(zip(map(int, attributes["flag_values"]), meanings, strict=True))
        return names | ({max(names) + 1: SUSPECT} if name == "verdict" else {})

    def code(self, name: str, meaning: str) -> int:
        return next(code for code, flag in self.flag_names(name).items() if flag == meaning)

    def verdict_code(self, meaning: str) -> int:
        return self.code("verdict", meaning)

    def count_flags(self, name: str) -> dict[str, int]:
        """How many runs have each flag that occurs, in the slices that are drawn or not."""
        names = self.flag_names(name)
        counts = np.zeros(max(names) + 1, dtype=np.int64)
        for slab in self.slabs(name):
            counts += np.bincount(slab.ravel(), minlength=len(counts))
        return {flag: int(counts[code]) for code, flag in names.items() if counts[code]}


def _sorted(cube: xr.Dataset, dimensions: Sequence[str]) -> xr.Dataset:
    for name in dimensions:
        if cube[name].attrs.get("scale") != "cases" and (np.diff(cube[name].values) < 0).any():
            cube = cube.isel({name: np.argsort(cube[name].values)})
    return cube
